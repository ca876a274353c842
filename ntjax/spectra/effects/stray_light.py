"""Light that did not cross the gas, such as its glow or a detector's offset.

Its size g is that light over the beam's: a part that is common to all windows, and one of each
window's own. Two more terms let it vary along the window. Weak lines are lowered by 1 + g, just
as by less gas, so only deep lines show it. The gas is therefore fitted as it appears behind the
common part, and `column_factor` gives the true column.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ntjax.spectra.effects.parameters import Own, Parameters, legendre_series
from ntjax.spectra.effects.priors import Priors

_SHARES = -0.2, 1.5  # the least and the most
_SIGMAS_TO_BELIEVE = 3.5


def common_prior(priors: Priors) -> dict[str, Parameters]:
    return {"common_stray_light": Parameters(priors.common_stray_light, 0, 0.1, *_SHARES)}


def prior(priors: Priors) -> dict[str, Parameters]:
    usual, variation = priors.own_stray_light, priors.stray_light_variation
    return {
        "stray_light": Parameters(
            (usual, variation, variation),
            reach=(0.05, 0.3, 0.3),
            lowest=(_SHARES[0], -1, -1),
            highest=(_SHARES[1], 1, 1),
            wide=(priors.own_stray_light_if_seen, 0, 0),
            odds=50,
        ),
        "offset": Parameters(priors.offset, reach=0.1),
    }


def shortening(deepest: Array) -> Array:
    """Of those reaches. The less light a line leaves, the sooner stray light acts nonlinearly."""
    return jnp.exp(-deepest.clip(0, 3))


def column_factor(common: Any, sigma: Any) -> Any:
    """The true column over the fitted one. Most beams have no stray light, so noise is not any."""
    return 1 + common * (abs(common) > _SIGMAS_TO_BELIEVE * sigma)


def with_stray_light(
    common: Array, own: Own, absorbance: Array, across_window: Array, dimness: Array
) -> Array:
    """`dimness` is the mean power over that at each point.

    An offset makes lines shallower where the beam is dim. On a short scan that changes the ratio
    of two lines just as a temperature would.
    """
    size, *variation = own.stray_light
    stray = (common + size) * legendre_series([1, *variation], across_window)
    light = 1 + jnp.expm1(-absorbance) / jnp.maximum(1 + stray, 0.1)
    light += own.offset[0] * (dimness - 1) * (1 - light)
    return -jnp.log(jnp.maximum(light, 1e-4))
