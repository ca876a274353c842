"""A shape that is not the list's, which would otherwise be read as a Doppler temperature.

The parameters are a relative error of the Doppler width, Dicke narrowing in units of the
pressure width, and speed dependence. Where collisions set the width, the last acts as a loss
of 3 ln2 · Γ₂² from the Doppler width squared; elsewhere it looks like narrowing.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ntjax.spectra.blocks._block import Block, LinesInGas, about_zero

_DOPPLER_ERROR = 0.03  # a laser's line width, or an error in the scale of its scan
_NARROWING = 0.4  # diffusion constants give 0.2 to 0.5 for small molecules in air
_SPEED_DEPENDENCE = 0.03  # Γ₂/Γ₀ is about 0.12


def _reshaped(value: Array, lines: LinesInGas) -> LinesInGas:
    doppler_error, narrowing, speed_dependence = value
    shape = lines.shape
    squared = ((1 + doppler_error) * shape.doppler) ** 2 - speed_dependence * shape.lorentz**2
    stated = 0 if shape.narrowing is None else shape.narrowing
    shape = shape._replace(doppler=jnp.sqrt(squared), narrowing=stated + narrowing * shape.lorentz)
    return lines._replace(shape=shape)


LINE_SHAPE = Block(
    "line_shape",
    lambda *_: about_zero(_DOPPLER_ERROR, _NARROWING, _SPEED_DEPENDENCE),
    on_lines=_reshaped,
)
