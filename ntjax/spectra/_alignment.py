"""Find a list's lines in a raw signal, whose axis may be offset or have a wrong step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter, uniform_filter1d

from ntjax.spectra._cleaning import on_even_axis
from ntjax.spectra._kernel import Absorber, Kernel

_FURTHEST_OFFSET = 6.0  # cm⁻¹ searched, so that a refusal can say how far off the axis is
_LARGEST_STEP_ERROR = 0.005
_PIECES = 16
_CLEARLY_BETTER = 1.1


class Alignment(NamedTuple):
    shift: float  # of the signal from the list at the band's middle, cm⁻¹
    stretch: float  # further shift at the top of the band, and its opposite at the bottom
    sign: int  # 1 if lines peak, −1 if they dip


def _correlations_by_piece(
    signal: Float[np.ndarray, " points"], models: Float[np.ndarray, "nodes points"], reach: int
) -> Float[np.ndarray, "pieces nodes lags"]:
    """At lags of the signal from −`reach` to `reach` points."""
    piece = -(-signal.size // _PIECES)
    padding = piece * _PIECES - signal.size
    windows = sliding_window_view(np.pad(signal, (reach, reach + padding)), piece + 2 * reach)
    pieces = np.pad(models, ((0, 0), (0, padding))).reshape(len(models), _PIECES, piece)
    size = 1 << (piece + 2 * reach).bit_length()
    product = np.fft.rfft(windows[::piece], size) * np.fft.rfft(pieces, size).conj()
    return np.fft.irfft(product, size)[..., : 2 * reach + 1].swapaxes(0, 1)


def align(absorber: Absorber, kernel: Kernel, signal: np.ndarray, sign: int) -> Alignment:
    """Where the list best matches a signal. `sign` is 1 for peaks, −1 for dips, 0 for either."""
    values, step = on_even_axis(absorber.axis, signal)
    window = int(12 * absorber.half_width / step) + 5
    if window > 9 * absorber.half_width / step > 20:
        values = median_filter(values, 3)  # well-resolved lines survive this, and spikes do not

    def features(values: np.ndarray) -> np.ndarray:
        return values - uniform_filter1d(values, window)

    lines = features(values)
    # Even out loud and quiet parts of the band, so that no single feature decides.
    level = uniform_filter1d(abs(lines), 8 * window)
    lines = lines / (level + 0.3 * np.median(level) + 1e-300)
    nodes = [on_even_axis(absorber.axis, node)[0] for node in kernel.weights.T[::4] @ kernel.modes]
    models = features(np.sqrt(np.maximum(nodes, 0)))
    models /= np.linalg.norm(models, axis=1, keepdims=True) + 1e-300

    furthest = min(int(_FURTHEST_OFFSET / step), values.size // 4)
    lags = np.arange(-furthest, furthest + 1)
    spacing = max(absorber.half_width / step, 1)  # between the stretches tried, in points
    tries = min(int(_LARGEST_STEP_ERROR * values.size / 2 / spacing), 2 * _PIECES)
    reach = furthest + int(tries * spacing) + 1
    correlations = _correlations_by_piece(lines, models, reach)

    def best_match(stretch: float) -> tuple[float, Alignment]:
        starts = reach - furthest + stretch * ((2 * np.arange(_PIECES) + 1) / _PIECES - 1)
        pieces = zip(correlations, np.round(starts).astype(int), strict=True)
        total = np.sum([piece[:, start : start + lags.size] for piece, start in pieces], 0)
        # Among the near-equal matches of a regular band, the least offset is the likeliest.
        score = (sign * total if sign else abs(total)) / (1 + 0.1 * np.tanh(abs(lags) * step))
        node, lag = np.unravel_index(np.argmax(score), score.shape)
        found = Alignment(lags[lag] * step, stretch * step, sign or int(np.sign(total[node, lag])))
        return score[node, lag] / (_CLEARLY_BETTER if stretch else 1), found

    return max(best_match(spacing * index) for index in range(-tries, tries + 1))[1]
