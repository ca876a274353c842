"""Find the peaks of a spectrum that its list lacks, on the host.

A fit would spread a modest one over its neighbours' errors and the noise, so the spectrum is
compared with the plain gas of the state, through a filter matched to a line.
"""

import jax
import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, percentile_filter

from ntjax.physics import voigt_half_width
from ntjax.spectra._alignment import on_even_axis
from ntjax.spectra._frame import Frame
from ntjax.spectra._model import Model
from ntjax.spectra._residual import LEAST_MISSING_AREA
from ntjax.spectra._survey import Survey

_PEAK_SIGMAS, _OVER_LISTED = 5.0, 2.0
_SIGMA_PER_MEDIAN = 1.4826
_NEAR, _NOISE_WINDOW = 3, 100  # half widths
_SHOULDER = 0.4  # of its height, that a line keeps half a half width away and a spike does not


def find_unlisted(
    survey: Survey, model: Model, frame: Frame, absorbance: Float[np.ndarray, " points"]
) -> Float[np.ndarray, "peaks 2"]:
    """The span of each peak on the stated axis, cm⁻¹."""
    frame = jax.device_get(frame)
    lines, join = frame.lines, model.readout.segments.join
    widths = voigt_half_width(np.hypot(lines.doppler, survey.resolution / 2), lines.lorentz)
    half_width = np.average(widths, weights=lines.area**2 + 1e-300)
    listed = join(frame.points.shown.astype(float))
    excess = np.where(join(frame.points.judged), absorbance - listed, np.nan)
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
        & (found > LEAST_MISSING_AREA * expected.max())
    )
    peaks = near + np.flatnonzero(is_peak[near:-near])
    above = excess - gaussian_filter1d(excess, 2 * near)
    shoulder = np.minimum(above[peaks - aside], above[peaks + aside])
    peaks = peaks[shoulder > _SHOULDER * above[peaks]]
    return survey.axis[0] + step * (peaks[:, None] + np.array([-near, near]))
