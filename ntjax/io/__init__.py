"""Readers and writers, one module a format. The public ones are exported by `ntjax`."""

from ntjax.io._result import save_result

__all__ = ["save_result"]
