"""Temperature distributions along one laser beam, from its absorption spectrum.

    result = ntjax.invert(ntjax.read("furnace.txt"))
    result.t_max, result.temperature, result.plot()

The public names stand in `__init__.pyi`. Each is imported when first used, so that
`ntjax --help` need not wait for JAX.
"""

from ntjax._core.exports import exports
from ntjax._core.version import __version__ as __version__

__getattr__, __dir__, __all__ = exports(__name__, __file__)
