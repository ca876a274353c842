"""A first look, on the host: where a list's lines lie in a raw signal, and how blurred they are.

It compares the signal with sketches, in which all lines of a gas have one shape.
"""

from collections.abc import Iterator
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

_FURTHEST_OFFSET = 6.0  # cm⁻¹ searched, so that a refusal can say how far off the axis is
_USUAL_OFFSET = 0.3  # cm⁻¹; a match further off, or a bent one, must be a quarter better
_STEEPEST_BEND = 0.03  # cm⁻¹ per cm⁻¹
BROAD = 150  # half widths; a shorter window is a laser's, with too few lines to trace a bend by
_PIECES = 24
_SHAPES_TRIED = ("gaussian", "sinc", "norton-beer-medium", "happ-genzel")
_LEAST_LIKENESS = 0.7  # of a perfect match; a list of another gas reaches about a half
_COARSEST_RESOLUTION = 8.0  # cm⁻¹


class Alignment(NamedTuple):
    likeness: float  # from 0 to 1
    sign: int  # 1 if lines peak, −1 if they dip
    displacement: Float[np.ndarray, " terms"]  # the signal's axis less the list's


def on_even_axis(survey: Survey, values: np.ndarray) -> np.ndarray:
    even, usable = np.linspace(survey.axis[0], survey.axis[-1], values.size), np.isfinite(values)
    return np.interp(even, survey.axis[usable], values[usable]) if usable.any() else 0 * even


def _sketches(survey: Survey) -> Iterator[np.ndarray]:
    """The absorbance of each gas at a few temperatures, on the even axis."""
    count, step, setup = survey.axis.size, survey.mean_step, survey.setup
    size, atm = next_fast_len(count + count // 4, real=True), pressure_of(setup)
    path_cm, kelvins = rfftfreq(size, step), gas_kelvin(survey.t_range)
    for lines, strength, _ in survey.gases:
        place = (lines.wavenumber + atm * lines.by_air.delta - survey.axis[0]) / step
        inside = (place >= 0) & (place < count - 1)
        below, share = np.divmod(place[inside], 1)
        places = np.r_[below, below + 1].astype(int)
        for area, kelvin in zip(strength[inside].T[3::2], kelvins[3::2], strict=True):
            sticks = rfft(np.bincount(places, np.r_[area * (1 - share), area * share], size))
            doppler, lorentz = typical_widths(lines, kelvin, atm, mole_fraction_of(setup))
            gaussian = (np.pi * path_cm * np.hypot(doppler, survey.resolution / 2)) ** 2 / np.log(2)
            yield irfft(sticks * np.exp(-2 * np.pi * lorentz * path_cm - gaussian), size)[:count]


def _lines_of(values: np.ndarray, window: int) -> np.ndarray:
    """Less what is smooth over this many points. Twice, which takes out a curved baseline too."""
    x = np.linspace(-1, 1, values.shape[-1])
    values = values - legendre.legval(x, legendre.legfit(x, values.T, 3))  # a ramp, for its ends
    for _ in range(2):
        values = values - uniform_filter1d(values, window, mode="nearest")
    return values


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)


def align(survey: Survey, signal: np.ndarray, sign: int = 0) -> Alignment:
    """Where the list best matches a window's signal. `sign` is 1 for peaks, −1 for dips, or 0."""
    values = on_even_axis(survey, average(signal.astype(float), survey.averaged))
    step = survey.mean_step
    window = int(12 * survey.half_width / step) + 5
    if survey.half_width > 1.5 * step:
        values = median_filter(values, 3)  # resolved lines survive this, and spikes do not
    lines = _lines_of(values, window)
    # Even out loud and quiet parts of the band, so that no single feature decides.
    level = uniform_filter1d(abs(lines), 8 * window)
    lines = _unit(lines / (level + 0.3 * np.median(level) + 1e-300))
    models = _unit(_lines_of(np.sqrt(np.maximum(list(_sketches(survey)), 0)), window))

    reach = min(int(_FURTHEST_OFFSET / step) + 1, values.size // 4)
    piece = -(-values.size // _PIECES)
    padding, size = piece * _PIECES - values.size, next_fast_len(piece + 2 * reach, real=True)
    around = sliding_window_view(np.pad(lines, (reach, reach + padding)), piece + 2 * reach)
    pieces = np.pad(models, ((0, 0), (0, padding))).reshape(len(models), _PIECES, piece)
    lags, matches = np.arange(-reach, reach + 1), []
    by_lag = irfft(rfft(around[::piece], size) * rfft(pieces, size).conj(), size)[..., : lags.size]
    handicap = 1 + np.tanh(abs(lags) * step / _USUAL_OFFSET) / 4
    for trial in (sign,) if sign else (1, -1):
        scores = (trial * by_lag.sum(1)).max(0) / handicap
        matches.append((scores.max(), trial, [lags[scores.argmax()]]))
        if np.ptp(survey.axis) > BROAD * survey.half_width:
            score, terms = _bent(trial * by_lag, piece, values.size)
            matches.append((score / 1.25, trial, terms))
    likeness, sign, terms = max(matches)
    return Alignment(likeness, sign, step * np.pad(terms, (0, AXIS_TERMS - len(terms))))


def _bent(by_lag: Float[np.ndarray, "rows pieces lags"], points: int, count: int) -> tuple:
    """The best smooth path through the lags of pieces of `points`: its score and Legendre terms."""
    scores, stride = by_lag[np.argmax(by_lag.max(2).sum(1))], int(_STEEPEST_BEND * points) + 1
    totals = [scores[0]]
    for piece in scores[1:]:  # Viterbi's algorithm, with at most `stride` lags between pieces
        totals.append(piece + maximum_filter1d(totals[-1], 2 * stride + 1))
    path = [int(np.argmax(totals[-1]))]
    for total in totals[-2::-1]:
        first = max(path[0] - stride, 0)
        path.insert(0, first + int(np.argmax(total[first : path[0] + stride + 1])))
    centre, pieces = scores.shape[1] // 2, np.arange(_PIECES)
    lag, trust = np.array(path) - centre, np.sqrt(np.maximum(scores[pieces, path], 1e-300))

    def smoothed(degree: int) -> tuple[float, list]:
        basis, weight = legendre.legvander((2 * pieces + 1) * points / count - 1, degree), trust
        for _ in range(4):  # a piece with no strong line strays, and loses its say
            terms = np.linalg.lstsq(basis * weight[:, None], lag * weight)[0]
            miss = abs(basis @ terms - lag)
            weight = trust / (1 + (miss / (2 * np.median(miss) + 1)) ** 2)
        on_path = np.clip(np.round(basis @ terms).astype(int) + centre, 0, 2 * centre)
        return scores[pieces, on_path].sum() * 0.99**degree, terms.tolist()  # the lowest that does

    return max(map(smoothed, range(1, AXIS_TERMS)))


def likeliest_instruments(survey: Survey, absorbance: np.ndarray) -> list[Instrument]:
    """For each of a few shapes, the width that makes the list most like the spectrum.

    There are none if the list is no more like it for being blurred.
    """
    step, size = survey.mean_step, next_fast_len(2 * survey.axis.size, True)
    window = max(int(12 * survey.half_width / step), survey.axis.size // 20) + 5
    models = rfft(_lines_of(np.array(list(_sketches(survey))), window), size)
    cross = _unit(rfft(_lines_of(on_even_axis(survey, absorbance), window), size)) * models.conj()
    ends = max(survey.half_width, step), min(_COARSEST_RESOLUTION, np.ptp(survey.axis) / 10)
    path_cm = rfftfreq(size, step)
    widths = np.exp(np.arange(np.log(ends[0]), np.log(ends[1]), 0.03))
    # Blurred lines match at a lag of their own, which a sharp sketch may have missed.
    lags = np.arange(-(near := min(int(1 / step) + 1, survey.axis.size // 4)), near + 1)
    by_lag = irfft(_unit(cross * transfer("gaussian", 3 * ends[0] * path_cm)), size)[:, lags]
    cross = np.real(cross * np.exp(2j * np.pi * path_cm * step * lags[by_lag.max(0).argmax()]))

    def likeness(shape: str, width: float) -> float:
        passed = transfer(shape, width * path_cm)
        return np.max(cross @ passed / np.sqrt(abs(models) ** 2 @ passed**2 + 1e-300))

    best = [max(((likeness(s, w), w, s) for w in widths), default=(0, 0, s)) for s in _SHAPES_TRIED]
    least = max(likeness("gaussian", 0), _LEAST_LIKENESS)
    return [Instrument(float(width), shape) for like, width, shape in best if like > least]
