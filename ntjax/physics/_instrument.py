"""The spectrometer's finite resolution."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre, polynomial

Curve = tuple[Float[np.ndarray, " samples"], Float[np.ndarray, " samples"]]
"""Offsets in full widths at half maximum, and the response there."""

CURVE_SAMPLES = 2**14 + 1
_LOBES = 100.5  # of a sinc that are followed; ending between two leaves out least of its area
_QUADRATURE_POINTS = 256


def _cosines(*terms: float) -> Callable[[np.ndarray], Any]:
    return lambda x: sum(term * np.cos(order * np.pi * x) for order, term in enumerate(terms))


def _norton_beer(*terms: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: polynomial.polyval(1 - x**2, terms)


# Functions of the optical path difference over its maximum (Harris 1978; Norton and Beer 1977).
APODIZATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "boxcar": np.ones_like,
    "triangular": lambda x: 1 - x,
    "happ-genzel": _cosines(0.54, 0.46),
    "norton-beer-weak": _norton_beer(0.384093, -0.087577, 0.703484),
    "norton-beer-medium": _norton_beer(0.152442, -0.136176, 0.983734),
    "norton-beer-strong": _norton_beer(0.045335, 0, 0.554883, 0, 0.399782),
    "blackman-harris-3": _cosines(0.42323, 0.49755, 0.07922),
    "blackman-harris-4": _cosines(0.35875, 0.48829, 0.14128, 0.01168),
}
INSTRUMENTS = ("gaussian", "triangle", "sinc", *APODIZATIONS)


def full_width(offset: np.ndarray, response: np.ndarray) -> float:
    """The full width at half maximum of a peak that falls below half on both sides."""
    peak, excess = int(response.argmax()), response - response.max() / 2
    left = np.flatnonzero(excess[:peak] < 0)[-1] + np.array([0, 1])
    right = peak + np.flatnonzero(excess[peak:] < 0)[0] - np.array([0, 1])
    low, high = (np.interp(0, excess[side], offset[side]) for side in (left, right))
    return float(high - low)


@functools.cache
def _transform(apodization: str) -> Curve:
    """For a maximum path difference of 1 cm, with offsets in cm⁻¹."""
    nodes, weights = legendre.leggauss(_QUADRATURE_POINTS)
    path, offset = (nodes + 1) / 2, np.linspace(0, _LOBES / 2, CURVE_SAMPLES // 2 + 1)
    half = np.cos(2 * np.pi * np.outer(offset, path)) @ (weights * APODIZATIONS[apodization](path))
    return np.append(-offset[:0:-1], offset), np.append(half[:0:-1], half)


@functools.cache
def apodized_width(apodization: str) -> float:
    """The full width at half maximum, times the maximum optical path difference."""
    return full_width(*_transform(apodization))


def transfer(shape: str, path: np.ndarray) -> np.ndarray:
    """The Fourier transform of a Gaussian or ringing shape, at path differences times its width."""
    if shape == "gaussian":
        return np.exp(-((np.pi * path) ** 2) / (4 * np.log(2)))
    name = "boxcar" if shape == "sinc" else shape
    share = path / apodized_width(name)
    return np.where(share <= 1, APODIZATIONS[name](np.minimum(share, 1)), 0)


def instrument_curve(shape: str) -> Curve:
    unit = np.linspace(-1, 1, CURVE_SAMPLES)
    if shape == "gaussian":
        return 3 * unit, np.exp(-4 * np.log(2) * (3 * unit) ** 2)
    if shape == "triangle":
        return unit, 1 - abs(unit)
    offset, response = _transform("boxcar" if shape == "sinc" else shape)
    return offset / full_width(offset, response), response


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
