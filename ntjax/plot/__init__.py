"""Figures. They are drawn without pyplot, so they need no display and touch no global state."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
