"""From a spectrum to a `Result`, in stages that docs/architecture.md lists."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
