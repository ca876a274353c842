"""An instrument function that is not quite as stated, or that is too slight to have been."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax.spectra._optics import Blur
from ntjax.spectra._setup import Setup
from ntjax.spectra.blocks._block import Beam, Block, BlockPrior, Scale, about_zero

_RESOLUTION_ERROR = 0.05
_APERTURE_VARIANCE = 0.05  # in resolutions squared; an aperture as wide as the resolution has 1/12
_MOST_LOG_NARROWING = 1.0
_SLIGHT_VARIANCE = 0.1  # in half widths squared


def _prior(setup: Setup, scale: Scale) -> BlockPrior | None:
    if setup.instrument and setup.instrument.learnt:
        return BlockPrior(*np.array(setup.instrument.learnt))
    return about_zero(_RESOLUTION_ERROR, _APERTURE_VARIANCE) if setup.instrument else None


def _refined(value: Array, blur: Blur) -> Blur:
    """The logarithm of a factor on the width, and the variance that the aperture adds."""
    return Blur(blur.width * jnp.exp(value[0]), blur.variance + value[1] * blur.width**2)


def _slightly_blurred(variance: Array, absorbance: Array, beam: Beam) -> Array:
    in_points = variance[0] * jnp.maximum(beam.scale.points_per_half_width, 1) ** 2
    return absorbance + in_points / 2 * jnp.pad(jnp.diff(absorbance, 2), 1)


INSTRUMENT = Block(
    "instrument",
    _prior,
    on_instrument=_refined,
    reach=np.inf,
    allowed=lambda value, *_: jnp.clip(value, np.array([-_MOST_LOG_NARROWING, 0]), 1),
)
SLIGHT_BLUR = Block(
    "slight_blur",
    lambda setup, _: None if setup.instrument else about_zero(_SLIGHT_VARIANCE),
    on_detector=_slightly_blurred,
)
