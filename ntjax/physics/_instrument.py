"""The spectrometer's finite resolution."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Each is a function of the offset in full widths at half maximum, and how far it is followed.
INSTRUMENTS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "gaussian": (lambda x: np.exp(-4 * np.log(2) * x**2), 3),
    "triangle": (lambda x: np.maximum(1 - abs(x), 0), 1),
    "sinc": (lambda x: np.sinc(1.20671 * x), 40.5 / 1.20671),
}


@jax.jit
def apply_instrument(
    absorbance: Float[Array, " points"], response: Float[Array, " taps"]
) -> Float[Array, " points-taps+1"]:
    """The absorbance that an instrument shows: it blurs the transmittance, not the absorbance.

    `response` is sampled at the step of the even axis, on any scale. Only the points that have
    all their neighbours are returned.
    """
    absorbed = -jnp.expm1(-absorbance)
    blurred = jax.scipy.signal.fftconvolve(absorbed, response / response.sum(), "valid")
    return -jnp.log1p(-jnp.minimum(blurred, 1 - jnp.finfo(blurred.dtype).eps))
