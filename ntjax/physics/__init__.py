"""The forward model: pure JAX functions, fit for `jit`, `vmap` and `grad`.

They compute in the precision in force; use `with jax.enable_x64():` for float64.
"""

from ntjax.physics._band import Band, prepare_band
from ntjax.physics._distribution import cdf, inverse_cdf, tdf, tdf_from_cdf
from ntjax.physics._instrument import apply_instrument
from ntjax.physics._lineshape import speed_dependent_voigt, voigt
from ntjax.physics._linestrength import change_t0, normalized_linestrength, strength_ratio
from ntjax.physics._partition import PartitionFunction, partition_function

__all__ = [
    "Band",
    "PartitionFunction",
    "apply_instrument",
    "cdf",
    "change_t0",
    "inverse_cdf",
    "normalized_linestrength",
    "partition_function",
    "prepare_band",
    "speed_dependent_voigt",
    "strength_ratio",
    "tdf",
    "tdf_from_cdf",
    "voigt",
]
