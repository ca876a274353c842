"""Planning a measurement, and profiles to test with."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
