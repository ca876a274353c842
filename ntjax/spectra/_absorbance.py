"""Stage 1: from a raw signal to absorbance, plus an unknown baseline."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax.spectra._model import LIGHT, Readout
from ntjax.spectra._survey import average

LEAST_USABLE = 0.25  # of a band's points
_CLIPPED_POINTS = 3
_COARSE_DIGITS = 0.05  # if more neighbours than this are equal, that is no sign of clipping


class Absorbance(NamedTuple):
    values: Float[Array, "segments width"]  # zero where not present
    present: Bool[Array, "segments width"]  # not dark, clipped or missing


def _unclipped(signal: Array, usable: Array) -> Array:
    equal = jnp.sum(signal[1:] == signal[:-1], dtype=jnp.float32)
    extremes = jnp.where(usable, signal, jnp.inf).min(), jnp.where(usable, signal, -jnp.inf).max()
    for extreme in extremes:
        is_flat = jnp.sum(signal == extreme, dtype=jnp.float32) >= _CLIPPED_POINTS
        is_clipped = is_flat & (equal < _COARSE_DIGITS * signal.size)
        usable &= signal != jnp.where(is_clipped, extreme, jnp.nan)
    return usable


def to_absorbance(readout: Readout, signal: Float[Array, " all_points"]) -> Absorbance:
    """In the precision of the signal."""
    signal, is_light = signal[slice(*readout.points)], readout.quantity in LIGHT
    usable = jnp.isfinite(signal) & (signal > (0 if is_light else -jnp.inf))
    if is_light:  # about its own level, where a logarithm in float32 is finest
        level = lax.stop_gradient(jnp.sum(jnp.where(usable, signal, 0)) / signal.size)
        values = -jnp.log(jnp.where(usable, signal / jnp.where(level > 0, level, 1), 1))
    else:
        values = signal * (float(np.log(10)) if readout.quantity == "absorbance10" else 1)
    values = jnp.where(_unclipped(lax.stop_gradient(signal), usable), values, jnp.nan)
    if readout.averaged > 1:
        values = average(values, readout.averaged)
    # The barriers keep the gather apart, so that the rest is vectorised.
    values = lax.optimization_barrier(readout.segments.split(lax.optimization_barrier(values)))
    present = ~jnp.isnan(values) & readout.segments.valid
    return Absorbance(jnp.where(present, values, 0), present)


def host_absorbance(signal: np.ndarray, quantity: str) -> np.ndarray:
    """For a first look. NaN where a point is dark or missing."""
    if quantity in LIGHT:
        return -np.log(np.where(np.isfinite(signal) & (signal > 0), signal, np.nan))
    factor = np.log(10) if quantity == "absorbance10" else 1
    return np.where(np.isfinite(signal), signal * factor, np.nan)
