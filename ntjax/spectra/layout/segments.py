"""Cut a band into short segments, each with a baseline and uncertain lines of its own.

Marginalising thousands of line errors at once would cost the cube of their number. Lines far
apart do not interact, so many small systems do the same work at a cost linear in the band.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre
from scipy.ndimage import median_filter, uniform_filter1d

from ntjax._core.arrays import namespace, size_class
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.alignment import on_even_axis, sketches
from ntjax.spectra.layout.survey import Survey

MOST_ETALONS = 3
_HALF_WIDTHS_PER_SEGMENT = 60  # at least; a class of size has up to half as many more
_WIDTH_MULTIPLE = 128
_FEW_SEGMENTS, _MOST_OF_A_FILE = 2, 0.45
_STEEP = 0.4  # change of ln(power) along a segment past which a cubic does not hold it
_DIMMEST = 10
_WITHIN_A_BIN, _SUMMED_PIECES = np.linspace(-0.6, 0.6, 49), 32
_ETALON_PROMINENCE = 40
_WIDEST_SEGMENT = 16384  # points
_ENVELOPE_ROUNDS, _WEIGHT_IN_A_LINE = 8, 0.2
_CLEAREST_SHARE = 0.2  # of a segment's points, which set its level
_SLOWEST_ETALON = 0.3  # cycles in a segment; a cubic holds slower ones
_BACKGROUND_BINS = 201  # of the periodogram


class Segments(NamedTuple):
    points: Int[Any, "segments width"]  # indices into the axis
    valid: Bool[Any, "segments width"]  # False on padding

    def split(self, values: Float[Any, "*rows points"]) -> Float[Any, "*rows segments width"]:
        return namespace(values).take(values, self.points, -1, mode="clip")

    def join(self, values: Float[Any, "segments width"]) -> Float[np.ndarray, " points"]:
        return values[self.valid]


def cut_into_segments(survey: Survey, true_axis: np.ndarray) -> Segments:
    """Cuts fall in the gaps between lines, so that no strong line is counted in two segments."""
    count, per_half_width = survey.axis.size, survey.points_per_half_width
    wanted = min(_HALF_WIDTHS_PER_SEGMENT * per_half_width, _WIDEST_SEGMENT, count)
    width = size_class(wanted, _WIDTH_MULTIPLE)
    drawn = sketches(survey, survey.resolution).reshape(-1, count)
    crowding = (drawn / np.maximum(drawn.max(1, keepdims=True), 1e-300)).max(0)
    crowding = np.interp(true_axis, survey.even_axis, crowding)
    crowding = uniform_filter1d(crowding, int(4 * per_half_width) + 1)
    edges = [0]
    while (left := count - edges[-1]) > width:
        # The last two segments share what is left, so that neither is a stub.
        earliest = max(left - width, width // 2) if left < 1.5 * width else width * 3 // 4
        latest = min(width, left - width // 2)
        edges.append(
            edges[-1] + earliest + int(np.argmin(crowding[edges[-1] :][earliest : latest + 1]))
        )
    # Further segments are padding. Most of a file is padded as all of it, to share its programs.
    share = survey.extent.share if survey.extent.share > _MOST_OF_A_FILE else 1
    edges += [count] * (size_class(round(len(edges) / share)) + 1 - len(edges))
    starts, ends = np.array(edges[:-1])[:, None], np.array(edges[1:])[:, None]
    index = starts + np.arange(width)
    return Segments(np.minimum(index, ends - 1).astype(np.int32), index < ends)


def _across_segment(axis: Float[np.ndarray, "segments width"]) -> np.ndarray:
    return 2 * (axis - axis[:, :1]) / np.maximum(axis[:, -1:] - axis[:, :1], 1e-12) - 1


def power_ramps(
    axis: Float[np.ndarray, "segments width"], darkness: Float[np.ndarray, "segments width"]
) -> Float[np.ndarray, "segments width"]:
    """The smooth part of −ln(power) about its mean, in segments where that is steep."""
    ramps = np.zeros_like(axis)
    for row, (x, y) in enumerate(zip(_across_segment(axis), darkness, strict=True)):
        weight = np.isfinite(y).astype(float)
        if weight.sum() > 0.5 * np.unique(x).size > 1 and np.ptp(y[weight > 0]) > _STEEP:
            basis, power = legendre.legvander(x, 2), np.nan_to_num(np.exp(np.nanmedian(y) - y))
            for _ in range(_ENVELOPE_ROUNDS):  # lines only darken, so the fit rises between them
                smooth = basis @ np.linalg.lstsq(basis * weight[:, None], power * weight)[0]
                weight = (weight > 0) * np.where(power < smooth, _WEIGHT_IN_A_LINE, 1.0)
            smooth = -np.log(np.maximum(smooth, power[weight > 0].min()))
            ramps[row] = (smooth - smooth.mean()) * (np.ptp(smooth) > _STEEP)
    return ramps


def dimness(
    axis: np.ndarray, darkness: np.ndarray, ramps: np.ndarray
) -> Float[np.ndarray, "segments width"]:
    """The mean power over that at each point, from −ln(signal) between the lines."""
    ordered, count = np.sort(darkness - ramps), np.isfinite(darkness).sum(1)  # NaN sorts last
    level, lit = ordered[np.arange(len(axis)), (_CLEAREST_SHARE * count).astype(int)], count > 0
    if not lit.any():
        return np.ones_like(axis)
    smooth = np.interp(axis, axis[lit].mean(1), level[lit])
    smooth = np.where(ramps.any(1, keepdims=True), level[:, None] + ramps, smooth)
    power = np.exp(smooth.min() - smooth)
    return 1 / np.maximum(power / power[np.isfinite(darkness)].mean(), 1 / _DIMMEST)


def baseline_terms(
    axis: Float[np.ndarray, "segments width"],
    ramps: np.ndarray,
    count: int,
    etalons: tuple[float, ...],
    priors: Priors,
) -> Float[np.ndarray, "segments terms width"]:
    """A cubic, and a wave of free amplitude and phase for each etalon (cycles per cm⁻¹).

    Each term is scaled by its prior σ. A short or steep scan gets terms of higher degree too. For
    power that changes q-fold in a straight line, that of degree n is 2ρⁿ/n with ρ = tanh(¼ ln q).
    A diode's falls faster near threshold, so ρ = tanh(⅓ ln q) is allowed for, twice over.
    """
    degree = 4 + np.arange(priors.short_baseline.size)
    of_ramp = 4 * np.tanh(np.ptp(ramps, axis=1, keepdims=True) / 3) ** degree / degree
    further = np.hypot(of_ramp, priors.short_baseline * (count <= _FEW_SEGMENTS))
    sigma = np.hstack([np.full((len(axis), 4), priors.baseline), further])
    smooth = legendre.legvander(_across_segment(axis), sigma.shape[1] - 1).swapaxes(1, 2)
    # There is always room for `MOST_ETALONS`, so that finding one compiles nothing anew.
    waves = np.zeros((len(axis), 2 * MOST_ETALONS, axis.shape[1]))
    for index, frequency in enumerate(etalons):
        phase = 2 * np.pi * frequency * (axis - axis[:, :1])
        waves[:, 2 * index], waves[:, 2 * index + 1] = np.cos(phase), np.sin(phase)
    return np.hstack([smooth * sigma[..., None], priors.baseline * waves])


def _refined_bin(values: np.ndarray, nearest: int) -> float:
    """An etalon's frequency that is half a bin off would leave a wave that looks like misfit."""
    slow = values * np.exp(-2j * np.pi * nearest * np.arange(values.size) / values.size)
    pieces = [piece.sum() for piece in np.array_split(slow, _SUMMED_PIECES)]
    turns = np.outer(_WITHIN_A_BIN, np.arange(_SUMMED_PIECES) / _SUMMED_PIECES)
    return nearest + float(_WITHIN_A_BIN[abs(np.exp(-2j * np.pi * turns) @ pieces).argmax()])


def find_etalons(axis: np.ndarray, segments: Segments, whitened: np.ndarray) -> tuple[float, ...]:
    """The frequencies (cycles per cm⁻¹) that stand out of a residual's periodogram."""
    lowest = _SLOWEST_ETALON / np.median(np.ptp(segments.split(axis), axis=1)[segments.valid[:, 0]])
    values, step = on_even_axis(axis, np.clip(segments.join(whitened), -4, 4))
    power = abs(np.fft.rfft(values)) ** 2
    frequency = np.fft.rfftfreq(values.size, step)
    prominent = power > _ETALON_PROMINENCE * median_filter(power, _BACKGROUND_BINS, mode="reflect")
    power = np.where(prominent & (frequency > lowest), power, 0)
    found: list[float] = []
    while power.any() and len(found) < MOST_ETALONS:
        found.append(float(frequency[1]) * _refined_bin(values, int(power.argmax())))
        power[abs(frequency - found[-1]) < lowest] = 0
    return tuple(found)
