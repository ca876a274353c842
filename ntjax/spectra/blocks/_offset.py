"""A detector's offset under a power that varies, in units of the mean signal.

It makes lines shallower where the beam is dim. On a short scan that changes the ratio of two
lines just as a temperature would. What it does to all lines alike is `STRAY_LIGHT`'s.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ntjax.spectra.blocks._block import Beam, Block, about_zero

_OFFSET_ERROR = 0.1  # a third of the signal is about 3σ


def _with_offset(offset: Array, absorbance: Array, beam: Beam) -> Array:
    return absorbance - offset[0] * (beam.dimness - 1) * jnp.expm1(absorbance)


OFFSET = Block("offset", lambda *_: about_zero(_OFFSET_ERROR), on_detector=_with_offset)
