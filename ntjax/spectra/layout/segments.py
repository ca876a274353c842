"""Cut a band into short segments, each with a baseline and uncertain lines of its own.

Marginalising thousands of line errors at once would cost the cube of their number. Lines far
apart do not interact, so many small systems do the same work at a cost linear in the band.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre

from ntjax._core.arrays import size_class
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.survey import Survey

MOST_ETALONS = 3
_HALF_WIDTHS_PER_SEGMENT = 52  # at least; a class of size has up to half as many more
_WIDEST_SEGMENT = 16384  # points
_STEEP = 0.4  # change of ln(power) along a segment past which a cubic does not hold it
_FEW_SEGMENTS = 4  # in so few, the errors of a cubic baseline do not average out
_DIMMEST = 10
_CLEAREST_SHARE = 0.2  # of a segment's points, which set its level


def segment_width(survey: Survey) -> int:
    wanted = _HALF_WIDTHS_PER_SEGMENT * survey.points_per_half_width
    return size_class(min(wanted, _WIDEST_SEGMENT, survey.axis.size), 48)


def _crowding(survey: Survey, true_axis: np.ndarray) -> np.ndarray:
    """About how much the lines absorb near each point, at the temperature that suits each."""
    inside = [
        np.histogram(gas.lines.wavenumber, true_axis, weights=gas.importance)[0]
        for gas in survey.gases
    ]
    reach = np.arange(-(count := int(15 * survey.points_per_half_width) + 1), count + 1)
    profile = 1 / (1 + (reach / (2 * survey.points_per_half_width)) ** 2)
    return np.convolve(np.sum(inside, 0), profile)[count:]


def cut_into_segments(
    survey: Survey, true_axis: np.ndarray, width: int
) -> tuple[Int[np.ndarray, "segments width"], Bool[np.ndarray, "segments width"]]:
    """Each segment's points, and which are no padding.

    Cuts fall in the gaps between lines, so that no strong line is counted in two segments.
    """
    count, crowding, edges = survey.axis.size, _crowding(survey, np.sort(true_axis)), [0]
    while (left := count - edges[-1]) > width:
        # The last two segments share what is left, so that neither is a stub.
        earliest = max(left - width, width // 2) if left < 1.5 * width else width * 3 // 4
        latest = min(width, left - width // 2)
        edges.append(
            edges[-1] + earliest + int(np.argmin(crowding[edges[-1] :][earliest : latest + 1]))
        )
    index, ends = np.add.outer(edges, np.arange(width)), np.array([*edges[1:], count])[:, None]
    return np.minimum(index, ends - 1), index < ends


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
            for _ in range(8):  # lines only darken, so the fit rises between them
                smooth = basis @ np.linalg.lstsq(basis * weight[:, None], power * weight)[0]
                weight = (weight > 0) * np.where(power < smooth, 0.2, 1.0)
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
    priors: Priors,
) -> Float[np.ndarray, "segments terms width"]:
    """A cubic, and room for the waves of `MOST_ETALONS`, so that finding one compiles nothing anew.

    Each term is scaled by its prior σ. A short or steep scan gets terms of higher degree too. For
    power that changes q-fold in a straight line, that of degree n is 2ρⁿ/n with ρ = tanh(¼ ln q).
    A diode's falls faster near threshold, so ρ = tanh(⅓ ln q) is allowed for, twice over.
    """
    degree = 4 + np.arange(priors.short_baseline.size)
    of_ramp = 4 * np.tanh(np.ptp(ramps, axis=1, keepdims=True) / 3) ** degree / degree
    further = np.hypot(of_ramp, priors.short_baseline * (len(axis) <= _FEW_SEGMENTS))
    sigma = np.hstack([np.full((len(axis), 4), priors.baseline), further])
    smooth = legendre.legvander(_across_segment(axis), sigma.shape[1] - 1).swapaxes(1, 2)
    return np.pad(smooth * sigma[..., None], ((0, 0), (0, 2 * MOST_ETALONS), (0, 0)))
