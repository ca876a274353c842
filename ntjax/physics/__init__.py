"""The forward model: pure JAX functions, fit for `jit`, `vmap` and `grad`.

They compute in the precision in force; use `with jax.enable_x64():` for float64.
"""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
