"""The solvers' parts, for research: pure JAX functions of a `Problem`.

They need float64; call them inside `with jax.enable_x64():`.
"""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
