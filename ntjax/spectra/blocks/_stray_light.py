"""Light that did not cross the gas: its own glow, or a detector's offset.

The first parameter is g, that light over the beam's, and the others let it vary along the band.
Weak lines are lowered by 1 + g, just as by less gas, so only deep lines show it. The fit is
therefore made in the apparent column, and the true one follows from `column_factor`.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ntjax.spectra.blocks._block import Beam, Block, about_zero, legendre_series

_SHARE = 0.15  # a third of the signal is g = 0.5, or about 3σ
_VARIATION = 0.3
_ALLOWED = (-0.2, 1.5)
_SIGMAS_TO_BELIEVE, _SIGMAS_TO_KEEP = 3.5, 3.0
_LEAST_LIGHT = 1e-6


def column_factor(value: Any) -> Any:
    """The true column over the apparent one."""
    return 1 + value[..., 0]


def _with_stray_light(value: Array, absorbance: Array, beam: Beam) -> Array:
    stray = value[0] * legendre_series([1, *value[1:]], beam.across_band)
    return -jnp.log1p(jnp.maximum(jnp.expm1(-absorbance) / (1 + stray), _LEAST_LIGHT - 1))


def _believed(value: Array, sigma: Array, so_far: Array) -> Array:
    """Most beams have none, and a share that is only noise would spoil their columns."""
    least = jnp.where(so_far[0] == 0, _SIGMAS_TO_BELIEVE, _SIGMAS_TO_KEEP) * sigma[0]
    within = jnp.append(jnp.clip(value[0], *_ALLOWED), jnp.clip(value[1:], -1, 1))
    # A change of sign stops at zero: from the negative side, deep lines make the steps too short.
    return jnp.where((abs(value[0]) > least) & (value[0] * so_far[0] >= 0), within, 0)


STRAY_LIGHT = Block(
    "stray_light",
    lambda *_: about_zero(_SHARE, _VARIATION, _VARIATION),
    on_path=lambda value, absorbance, _: column_factor(value) * absorbance,
    on_detector=_with_stray_light,
    reach=(0.05, 0.25, 0.25),
    allowed=_believed,
)
