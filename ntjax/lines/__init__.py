"""Find, fetch, extract and cache line lists. The public names are exported by `ntjax`."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
