"""A first look, on the host: where a list's lines lie in a raw signal, and how blurred.

It compares the signal with sketches, in which all lines of a gas have one shape.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ntjax.physics import transfer
from ntjax.spectra.effects.parameters import AXIS_TERMS
from ntjax.spectra.layout.absorbance import average
from ntjax.spectra.layout.survey import Survey, gas_kelvin
from ntjax.spectra.setup.conditions import mole_fraction_of, pressure_of, typical_widths
from ntjax.spectra.setup.instrument import Instrument

_SKETCHED_NODES = np.array([3, 6, 8, 10, 12, 15])
_FURTHEST_OFFSET = 6.0  # cm⁻¹ searched, so that a refusal can say how far off the axis is
_USUAL_OFFSET, _UNUSUAL_PENALTY = 0.3, 0.25  # among near-equal matches the least offset wins
_LARGEST_STEP_ERROR = 0.005
_FURTHEST_BEND, _STEEPEST_BEND = 1.0, 0.03  # cm⁻¹, and cm⁻¹ per cm⁻¹
_BENDS_FROM_HALF_WIDTHS = 150  # a shorter scan has too few lines to trace a bend by
_PIECES = 24
_CLEARLY_BETTER = 1.1
_WINDOW_HALF_WIDTHS = 12
_SHAPES_TRIED = ("gaussian", "sinc", "norton-beer-medium", "happ-genzel")
_LEAST_LIKENESS = 0.7  # of a perfect match; a list of another gas reaches about a half
_COARSEST_RESOLUTION = 8.0  # cm⁻¹
_LEAST_WINDOW = 5
_RESOLVED_POINTS = 2.2  # in a half width; a median of three leaves such a line
_LEVEL_WINDOWS, _LEVEL_FLOOR = 8, 0.3  # over which loudness is evened out, but for quiet parts
_PER_DEGREE = 0.99  # a bend of higher degree must match this much better
_WINDOWS_IN_BAND = 20  # at most, where the lines' width is not known
_WIDTH_STEP, _WIDTHS_PER_LAG_SEARCH = 0.03, 12


class Alignment(NamedTuple):
    displacement: Float[np.ndarray, " terms"]  # the signal's axis less the list's
    sign: int  # 1 if lines peak, −1 if they dip


def on_even_axis(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    even, step = np.linspace(axis[0], axis[-1], axis.size, retstep=True)
    if not (usable := np.isfinite(values)).any():
        return np.zeros(even.size), float(step)
    return np.interp(even, axis[usable], values[usable]), float(step)


def sketches(survey: Survey, resolution: float) -> Float[np.ndarray, "gases temperatures points"]:
    """The absorbance of a unit column at `_SKETCHED_NODES`, on the even axis."""
    count, step = survey.axis.size, np.ptp(survey.axis) / (survey.axis.size - 1)
    size = next_fast_len(count + count // 4, real=True)
    path_cm, rows = rfftfreq(size, step), []
    kelvin, atm = gas_kelvin(survey.t_range), pressure_of(survey.setup)
    for gas in survey.gases:
        place = (gas.lines.wavenumber + atm * gas.lines.by_air.delta - survey.axis[0]) / step
        inside = (place >= 0) & (place < count - 1)
        below, above_share = np.divmod(place[inside], 1)
        index = np.append(below, below + 1).astype(int)
        for node in _SKETCHED_NODES:
            areas = np.outer([1, 0], 1 - above_share) + np.outer([0, 1], above_share)
            sticks = np.bincount(index, (areas * gas.strength[inside, node]).ravel(), size) / step
            doppler, lorentz = typical_widths(
                gas.lines, kelvin[node], atm, mole_fraction_of(survey.setup)
            )
            gaussian = (np.pi * path_cm * np.hypot(doppler, resolution / 2)) ** 2 / np.log(2)
            transfer = np.exp(-2 * np.pi * lorentz * path_cm - gaussian)
            rows.append(irfft(rfft(sticks) * transfer, size)[:count])
    return np.reshape(rows, (len(survey.gases), len(_SKETCHED_NODES), count))


def _window(survey: Survey) -> int:
    """Points over which a baseline is smooth and a line is not."""
    return (
        int(_WINDOW_HALF_WIDTHS * survey.half_width * survey.axis.size / np.ptp(survey.axis))
        + _LEAST_WINDOW
    )


def _features(values: np.ndarray, window: int) -> np.ndarray:
    """Twice over, which takes out a curved baseline too."""
    for _ in range(2):
        values = values - uniform_filter1d(values, window, mode="nearest")
    return values


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)


def _without_trend(values: np.ndarray) -> np.ndarray:
    """A steep ramp would leave features at both ends."""
    x = np.linspace(-1, 1, values.size)
    return values - legendre.legval(x, legendre.legfit(x, values, 3))


def _correlations_by_piece(
    signal: Float[np.ndarray, " points"], models: Float[np.ndarray, "rows points"], reach: int
) -> Float[np.ndarray, "pieces rows lags"]:
    """At lags of the signal from −`reach` to `reach` points."""
    piece = -(-signal.size // _PIECES)
    padding = piece * _PIECES - signal.size
    windows = sliding_window_view(np.pad(signal, (reach, reach + padding)), piece + 2 * reach)
    pieces = np.pad(models, ((0, 0), (0, padding))).reshape(len(models), _PIECES, piece)
    size = next_fast_len(piece + 2 * reach, real=True)
    product = rfft(windows[::piece], size) * rfft(pieces, size).conj()
    return irfft(product, size)[..., : 2 * reach + 1].swapaxes(0, 1)


def align(survey: Survey, signal: np.ndarray, sign: int) -> Alignment:
    """Where the list best matches a signal. `sign` is 1 for peaks, −1 for dips, 0 for either."""
    signal = average(np.where(np.isfinite(signal), signal, np.nan), survey.averaged)
    values, step = on_even_axis(survey.axis, signal)
    window = _window(survey)
    if survey.half_width / step > _RESOLVED_POINTS:
        values = median_filter(values, 3)  # well-resolved lines survive this, and spikes do not
    lines = _features(_without_trend(values), window)
    # Even out loud and quiet parts of the band, so that no single feature decides.
    level = uniform_filter1d(abs(lines), _LEVEL_WINDOWS * window)
    lines = lines / (level + _LEVEL_FLOOR * np.median(level) + 1e-300)
    drawn = sketches(survey, survey.resolution).reshape(-1, values.size)
    models = _unit_rows(_features(np.sqrt(np.maximum(drawn, 0)), window))

    furthest = min(int(_FURTHEST_OFFSET / step) + 1, values.size // 4)
    lags = np.arange(-furthest, furthest + 1)
    spacing = max(survey.half_width / step, 1)  # between the stretches tried, in points
    tries = min(int(_LARGEST_STEP_ERROR * values.size / 2 / spacing), 2 * _PIECES)
    reach = furthest + int(tries * spacing) + 1
    correlations = _correlations_by_piece(lines, models, reach)
    piece = -(-values.size // _PIECES)
    middles = 2 * piece * (np.arange(_PIECES) + 0.5) / values.size - 1
    penalty = 1 + _UNUSUAL_PENALTY * np.tanh(abs(lags) * step / _USUAL_OFFSET)

    def straight(stretch: float) -> tuple[float, int, list[float]]:
        starts = np.round(reach - furthest + stretch * middles.clip(-1, 1)).astype(int)
        pieces = zip(correlations, starts, strict=True)
        total = np.sum([piece[:, start : start + lags.size] for piece, start in pieces], 0)
        score = (sign * total if sign else abs(total)) / penalty
        row, lag = np.unravel_index(np.argmax(score), score.shape)
        found = sign or int(np.sign(total[row, lag]))
        return score[row, lag] / (_CLEARLY_BETTER if stretch else 1), found, [lags[lag], stretch]

    matches = [max(straight(spacing * index) for index in range(-tries, tries + 1))]
    if np.ptp(survey.axis) > _BENDS_FROM_HALF_WIDTHS * survey.half_width:
        near = min(int(_FURTHEST_BEND / step) + 1, furthest)
        central = correlations[..., reach - near : reach + near + 1]
        for trial in (sign,) if sign else (1, -1):
            score, terms = _bent(trial * central, middles, int(_STEEPEST_BEND * piece) + 1)
            matches.append((score / _CLEARLY_BETTER**2, trial, terms))
    _, sign, terms = max(matches)
    return Alignment(step * np.pad(terms, (0, AXIS_TERMS - len(terms))), sign)


def _bent(
    correlations: Float[np.ndarray, "pieces rows lags"], middles: np.ndarray, stride: int
) -> tuple[float, list[float]]:
    """The best smooth path through the pieces' lags: its score and its Legendre terms."""
    scores = correlations[:, np.argmax(correlations.max(2).sum(0))]
    totals = [scores[0]]
    for piece in scores[1:]:  # Viterbi's algorithm, with at most `stride` lags between pieces
        totals.append(piece + maximum_filter1d(totals[-1], 2 * stride + 1))
    path = [int(np.argmax(totals[-1]))]
    for total in totals[-2::-1]:
        first = max(path[0] - stride, 0)
        path.insert(0, first + int(np.argmax(total[first : path[0] + stride + 1])))
    centre, pieces = scores.shape[1] // 2, np.arange(len(scores))
    lag, trust = np.array(path) - centre, np.sqrt(np.maximum(scores[pieces, path], 1e-300))

    def smoothed(degree: int) -> tuple[float, list[float]]:
        basis, weight = legendre.legvander(middles, degree), trust
        for _ in range(4):  # a piece with no strong line strays, and loses its say
            terms = np.linalg.lstsq(basis * weight[:, None], lag * weight)[0]
            miss = abs(basis @ terms - lag)
            weight = trust / (1 + (miss / (2 * np.median(miss) + 1)) ** 2)
        on_path = np.clip(np.round(basis @ terms).astype(int) + centre, 0, 2 * centre)
        return scores[pieces, on_path].sum() * _PER_DEGREE**degree, terms.tolist()

    return max(map(smoothed, range(2, AXIS_TERMS)))


class Comparison:
    """How like the list a signal is, from 0 to 1, through any instrument function."""

    def __init__(self, survey: Survey) -> None:
        count = survey.axis.size
        self.survey, self._size = survey, next_fast_len(2 * count, True)
        self._window = max(_window(survey), count // _WINDOWS_IN_BAND)
        self._step = np.ptp(survey.axis) / (count - 1)
        drawn = _features(sketches(survey, survey.resolution), self._window).reshape(-1, count)
        self._models, self._path_cm = rfft(drawn, self._size), rfftfreq(self._size, self._step)
        self._power = abs(self._models) ** 2

    def _cross(self, signal: np.ndarray) -> np.ndarray:
        values = _without_trend(on_even_axis(self.survey.axis, signal)[0])
        lines = rfft(_features(values, self._window), self._size)
        return lines * self._models.conj() / (np.linalg.norm(lines) + 1e-300)

    def _at_best_lag(self, cross: np.ndarray, width: float) -> tuple[float, int]:
        near = min(int(_FURTHEST_BEND / self._step) + 1, self.survey.axis.size // 4)
        passed = transfer("gaussian", width * self._path_cm)
        lags = np.roll(irfft(cross * passed, self._size), near, -1)[:, : 2 * near + 1]
        likeness = (abs(lags) / np.sqrt(self._power @ passed**2 + 1e-300)[:, None]).max(0)
        return likeness.max() * self._size / 2, int(likeness.argmax()) - near

    def likeness(self, signal: np.ndarray) -> float:
        return self._at_best_lag(self._cross(signal), 0)[0]

    def likeliest_instruments(self, signal: np.ndarray) -> list[Instrument]:
        """For each of a few shapes, the width that makes the list most like the signal.

        The best come first. There are none if the list is no more like it for being blurred.
        """
        survey, cross, path_cm = self.survey, self._cross(signal), self._path_cm
        ends = (
            max(survey.half_width, self._step),
            min(_COARSEST_RESOLUTION, np.ptp(survey.axis) / 10),
        )
        widths = np.exp(np.arange(np.log(ends[0]), np.log(ends[1]), _WIDTH_STEP))
        lag = max(self._at_best_lag(cross, w) for w in [0, *widths[::_WIDTHS_PER_LAG_SEARCH]])[1]
        aligned = (cross * np.exp(2j * np.pi * path_cm * self._step * lag)).real

        def likeness(shape: str, width: float) -> float:
            passed = transfer(shape, width * path_cm)
            return np.max(abs(aligned @ passed) / np.sqrt(self._power @ passed**2 + 1e-300))

        best = [
            max(((likeness(s, w), w, s) for w in widths), default=(0, 0, s)) for s in _SHAPES_TRIED
        ]
        least = max(likeness("gaussian", 0), _LEAST_LIKENESS)
        return [
            Instrument(float(w), s) for like, w, s in sorted(best, reverse=True) if like > least
        ]
