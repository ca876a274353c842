"""What a fitted window shows that the model lacks: etalons, and lines that are not in the list."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

from ntjax.spectra.fit.quality import LEAST_UNLISTED
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.layout.segments import MOST_ETALONS
from ntjax.spectra.preparing.alignment import on_even_axis

_ETALON_PROMINENCE = 40  # over the periodogram's running median
_SLOWEST_ETALON = 0.3, 3.5  # cycles in a segment and in a window; the baseline holds slower ones
_PEAK_OVER_MEDIAN, _OVER_LISTED = 7.5, 2.0  # the first is 5σ
_SHOULDER = 0.4  # of its height, that a line keeps half a half width away and a spike does not


def _refined_bin(values: np.ndarray, nearest: int) -> float:
    """An etalon's frequency that is half a bin off would leave a wave that looks like misfit."""
    slow = values * np.exp(-2j * np.pi * nearest * np.arange(values.size) / values.size)
    pieces, within = [piece.sum() for piece in np.array_split(slow, 32)], np.linspace(-0.6, 0.6, 49)
    turns = np.outer(within, np.arange(len(pieces)) / len(pieces))
    return nearest + float(within[abs(np.exp(-2j * np.pi * turns) @ pieces).argmax()])


def find_etalons(layout: Layout, window: int, whitened: np.ndarray) -> tuple[float, ...]:
    """The frequencies (cycles per cm⁻¹) that stand out of a residual's periodogram."""
    survey = layout.surveys[window]
    spans = np.median(np.ptp(layout.model.segments.position, axis=1)), np.ptp(survey.axis)
    lowest, step = np.max(np.divide(_SLOWEST_ETALON, spans)), survey.mean_step
    values = on_even_axis(survey, np.clip(layout.joined(whitened, window), -4, 4))
    power = abs(np.fft.rfft(values)) ** 2
    frequency = np.fft.rfftfreq(values.size, step)
    prominent = power > _ETALON_PROMINENCE * median_filter(power, 201, mode="reflect")
    power = np.where(prominent & (frequency > lowest), power, 0)
    found: list[float] = []
    while power.any() and len(found) < MOST_ETALONS:
        found.append(float(frequency[1]) * _refined_bin(values, int(power.argmax())))
        power[abs(frequency - found[-1]) < lowest] = 0
    return tuple(found)


def find_unlisted(
    layout: Layout, is_searched: np.ndarray, signal: np.ndarray, shown: np.ndarray
) -> np.ndarray:
    """Each peak of those windows that the list lacks, on the stated axis, cm⁻¹.

    A fit would spread a modest one over its neighbours' errors and the noise, so the spectrum is
    compared with what the gas alone has `shown`, through a filter matched to a line.
    """
    found = (_peaks(layout, int(each), signal, shown) for each in np.flatnonzero(is_searched))
    return np.hstack([[], *found])


def _peaks(layout: Layout, window: int, signal: np.ndarray, shown: np.ndarray) -> np.ndarray:
    survey, shown = layout.surveys[window], layout.joined(shown, window)
    excess = on_even_axis(survey, survey.absorbance(signal) - shown)
    listed, step = on_even_axis(survey, shown), survey.mean_step
    points = max(survey.half_width / step, 1)
    near, aside = int(3 * points), max(round(points / 2), 1)

    def peaked(values: np.ndarray) -> np.ndarray:
        narrow, wide = (gaussian_filter1d(values, size * points) for size in (0.5, 2))
        return narrow - wide

    found, expected = peaked(excess), abs(peaked(listed))
    coarse = abs(found[:: int(points)])
    noise = median_filter(coarse, min(100, coarse.size)).repeat(int(points))
    is_peak = (
        (found == maximum_filter1d(found, 2 * near + 1))
        & (found > _PEAK_OVER_MEDIAN * noise[: found.size])
        & (found > _OVER_LISTED * maximum_filter1d(expected, 2 * near + 1))
        & (found > LEAST_UNLISTED * expected.max())
    )
    peaks = near + np.flatnonzero(is_peak[near:-near])
    above = excess - gaussian_filter1d(excess, 2 * near)
    shoulder = np.minimum(above[peaks - aside], above[peaks + aside])
    return survey.axis[0] + step * peaks[shoulder > _SHOULDER * above[peaks]]
