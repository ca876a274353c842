"""A fitted window point by point, on the host: for figures, and to find what the model lacks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, percentile_filter

from ntjax.physics import voigt_half_width
from ntjax.spectra.layout.alignment import on_even_axis
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.reduce.residual import Parts, about_guess, decompose, noise_growth

LEAST_UNLISTED = 0.05  # of the strongest listed line
_PEAK_SIGMAS, _OVER_LISTED = 5.0, 2.0
_SIGMA_PER_MEDIAN = 1.4826
_NEAR, _NOISE_WINDOW = 3, 100  # half widths
_SHOULDER = 0.4  # of its height, that a line keeps half a half width away and a spike does not


class Inspection(NamedTuple):
    parts: Parts
    state: Float[np.ndarray, " state"]  # the best for this window alone, less the guess
    gas: Float[np.ndarray, "segments width"]  # its absorbance
    sigma: Float[np.ndarray, "segments width"]
    present: Bool[np.ndarray, "segments width"]
    good: Bool[np.ndarray, "segments width"]


def inspect(layout: Layout, frame: Frame, signal: np.ndarray) -> Inspection:
    points, absorbance = frame.points, layout.absorbance(signal).astype(np.float32)
    present = layout.window.valid & np.isfinite(absorbance)
    parts = decompose(frame, about_guess(points, absorbance, present))
    state = frame.rows.gain @ parts.rows
    gas = points.shown + points.kernel @ state[: frame.guess.gas.size].astype(np.float32)
    sigma = frame.local.errors.noise[:, None] * noise_growth(layout.window, gas)
    return Inspection(parts, state, gas, sigma, present, present & (points.weight > 0))


def find_unlisted(layout: Layout, frame: Frame, signal: np.ndarray) -> Float[np.ndarray, "peaks 2"]:
    """The span of each peak that the list lacks, on the stated axis, cm⁻¹.

    A fit would spread a modest one over its neighbours' errors and the noise, so the spectrum is
    compared with the plain gas of the guess, through a filter matched to a line.
    """
    survey, lines, join = layout.survey, frame.lines, layout.segments.join
    widths = voigt_half_width(np.hypot(lines.doppler, survey.resolution / 2), lines.lorentz)
    half_width = np.average(widths, weights=lines.area**2 + 1e-300)
    listed = join(frame.points.shown.astype(float))
    excess = np.where(join(frame.points.judged), join(layout.absorbance(signal)) - listed, np.nan)
    if not (np.isfinite(excess).any() and np.isfinite(half_width)):
        return np.empty((0, 2))
    (excess, step), (listed, _) = (on_even_axis(survey.axis, v) for v in (excess, listed))
    points = max(half_width / step, 1)
    near, aside = int(_NEAR * points), max(round(points / 2), 1)

    def peaked(values: np.ndarray) -> np.ndarray:
        narrow, wide = (gaussian_filter1d(values, size * points) for size in (0.5, 2))
        return narrow - wide

    found, expected = peaked(excess), abs(peaked(listed))
    coarse = abs(found[:: int(points)])
    noise = percentile_filter(coarse, 50, min(_NOISE_WINDOW, coarse.size)).repeat(int(points))
    is_peak = (
        (found == maximum_filter1d(found, 2 * near + 1))
        & (found > _PEAK_SIGMAS * _SIGMA_PER_MEDIAN * noise[: found.size])
        & (found > _OVER_LISTED * maximum_filter1d(expected, 2 * near + 1))
        & (found > LEAST_UNLISTED * expected.max())
    )
    peaks = near + np.flatnonzero(is_peak[near:-near])
    above = excess - gaussian_filter1d(excess, 2 * near)
    shoulder = np.minimum(above[peaks - aside], above[peaks + aside])
    peaks = peaks[shoulder > _SHOULDER * above[peaks]]
    return survey.axis[0] + step * (peaks[:, None] + np.array([-near, near]))
