"""Spectra of synthetic lines from SciPy, NumPy and HAPI alone, with the faults of real ones."""

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import voigt_profile

import ntjax
from experiments.hapi_reference import quiet_hapi
from tests.support import AXIS, C2, kernel

MASS = {1: 18.010565, 5: 27.994915}
NOISE = 2e-4


def rough(lines, seed=0, strength=0.02, width=0.03):
    """The lines as nature has them, each a little off the list."""
    rng = np.random.default_rng(seed)
    by_air = lines.by_air._replace(gamma=lines.by_air.gamma * rng.normal(1, width, len(lines)))
    factors = rng.normal(1, strength, len(lines))
    return replace(lines, strength=lines.strength * factors, by_air=by_air)


def absorbance(
    lines, kelvin, atm=1.0, fraction=0.05, cm=100.0, axis=AXIS, narrowing=0.0, wing=None
):
    """Of equal segments at these temperatures. `narrowing` is in units of the pressure width."""
    total, air, own = np.zeros(axis.size), lines.by_air, lines.by_self
    for t, count in zip(*np.unique(kelvin, return_counts=True), strict=True):
        emission = np.expm1(-C2 * lines.wavenumber / t) / np.expm1(-C2 * lines.wavenumber / 296)
        per_atm = lines.strength * 2.47937e19 * kernel(lines.elower, [t], 296, lines.molecule)[:, 0]
        area = per_atm * emission * atm * fraction * cm * count / np.size(kelvin)
        doppler = 3.581163e-7 * lines.wavenumber * np.sqrt(t / MASS[lines.molecule])
        lorentz = atm * (1 - fraction) * air.gamma * (296 / t) ** air.n
        lorentz += atm * fraction * own.gamma * (296 / t) ** own.n
        centre, wing = lines.wavenumber + atm * (1 - fraction) * air.delta, wing or max(5 * atm, 1)
        for i in range(len(lines)):
            near = slice(*np.searchsorted(axis, lines.wavenumber[i] + np.array([-wing, wing])))
            shape = _profile(axis[near], centre[i], doppler[i], lorentz[i], narrowing)
            total[near] += area[i] * shape
    return total


def _profile(axis, centre, doppler, lorentz, narrowing):
    if not narrowing or not axis.size:
        return voigt_profile(axis - centre, doppler / np.sqrt(2 * np.log(2)), lorentz)
    with quiet_hapi() as hapi:
        arguments = centre, doppler, lorentz, 0.1 * lorentz, 0, 0, narrowing * lorentz, 0
        return hapi.pcqsdhc(*arguments, axis)[0]


def light(absorbed, seed=0, axis=AXIS, noise=NOISE):
    """With a curved baseline and a detector's noise."""
    noisy = np.exp(-absorbed) + np.random.default_rng(seed).normal(0, noise, axis.size)
    return noisy * (2 + np.sin(axis / 9))


def measured(lines, kelvin, seed=0, **gas):
    return ntjax.Spectrum(AXIS, light(absorbance(lines, kelvin, **gas), seed), "intensity")


def through_ftir(absorbed, max_opd_cm, window):
    """By way of the interferogram. `window` is a function of the path over its maximum."""
    path = np.fft.rfftfreq(2 * AXIS.size, AXIS[1] - AXIS[0]) / max_opd_cm
    interferogram = np.fft.rfft(-np.expm1(-absorbed), 2 * AXIS.size) * window(path) * (path <= 1)
    return -np.log1p(-np.fft.irfft(interferogram)[: AXIS.size])


def blurred(absorbed, response):
    return -np.log1p(fftconvolve(np.expm1(-absorbed), response / response.sum(), "same"))


def inside(result, truth):
    return np.mean((np.asarray(result.lower) <= truth) & (truth <= np.asarray(result.upper)))
