"""A window's own: light that did not cross the gas, such as its glow or a detector's offset.

The first parameter is g, that light over the beam's, and two more let it vary along the window.
Weak lines are lowered by 1 + g, just as by less gas, so only deep lines show it. A lone window is
therefore fitted in the apparent column, and the true one follows from `column_factor`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax.spectra.effects.parameters import Own, Parameters, as_own, legendre_series

_LOWEST, _HIGHEST = (-0.2, -1, -1), (1.5, 1, 1)
_SIGMAS_TO_BELIEVE, _SIGMAS_TO_KEEP = 3.5, 3.0
_LEAST_LIGHT = 1e-6


def prior(sigma: Any, variation: Any, offset: Any) -> dict[str, Parameters]:
    sigmas, spacing, reach = [sigma, variation, variation], (0.02, 0.25, 0.25), (0.05, 0.25, 0.25)
    return {
        "stray_light": Parameters(sigmas, 0, spacing, reach, _LOWEST, _HIGHEST),
        "offset": Parameters(offset * sigma),
    }


def column_factor(own: Own, is_lone: Any) -> Any:
    """The true column over the one that is fitted."""
    return 1 + is_lone * own.stray_light[..., 0]


def with_stray_light(own: Own, absorbance: Array, across_window: Array, dimness: Array) -> Array:
    """`dimness` is the mean power over that at each point.

    An offset makes lines shallower where the beam is dim. On a short scan that changes the ratio
    of two lines just as a temperature would.
    """
    stray = own.stray_light[0] * legendre_series([1, *own.stray_light[1:]], across_window)
    seen = -jnp.log1p(jnp.maximum(jnp.expm1(-absorbance) / (1 + stray), _LEAST_LIGHT - 1))
    return seen - own.offset[0] * (dimness - 1) * jnp.expm1(seen)


def believed(estimate: Array, sigma: Array, guess: Array, is_near: Array) -> Array:
    """Of a window's own parameters. Most have no stray light, and noise would spoil a column.

    So would a guess of the gas that is still far off.
    """
    share, error, so_far = (as_own(vector).stray_light[0] for vector in (estimate, sigma, guess))
    least = jnp.where(so_far == 0, _SIGMAS_TO_BELIEVE, _SIGMAS_TO_KEEP) * error
    # A change of sign stops at zero: from the negative side, deep lines make the steps too short.
    is_seen = (abs(share) > least) & (share * so_far >= 0) & (is_near | (so_far != 0))
    places = as_own(np.arange(estimate.size)).stray_light
    return estimate.at[places].multiply(is_seen)
