"""Figures. They are drawn without pyplot, so they need no display and touch no global state."""

from ntjax.plot._result import plot_result

__all__ = ["plot_result"]
