"""Cut a window into short segments, each with a baseline and uncertain lines of its own.

Marginalising thousands of line errors at once would cost the cube of their number. Lines far
apart do not interact, so many small systems do the same work at a cost linear in the band.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre

from ntjax._core.arrays import size_class
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.layout.survey import Survey

MOST_ETALONS = 3
HALF_WIDTHS_PER_SEGMENT = 52  # at least; a class of size has up to half as many more
_STEEP = 0.4  # change of ln(power) along a segment past which a cubic does not hold it
FEW_SEGMENTS = 4  # in so few, the errors of a cubic baseline do not average out


class Segments(NamedTuple):
    window: Int[Any, " segments"]
    points: Int[Any, "segments points"]  # among the windows' averaged ones, end to end
    valid: Bool[Any, "segments points"]  # False on padding
    position: Float[Any, "segments points"]  # the stated axis, from the table's start, cm⁻¹
    across: Float[Any, "segments points"]  # from −1 at the bottom of the window to 1 at its top
    dimness: Float[Any, "segments points"]  # the mean power over that at each point
    baseline: Float[Any, "segments terms points"]  # each term times its prior σ


def segment_width(survey: Survey) -> int:
    wanted = HALF_WIDTHS_PER_SEGMENT * survey.half_width / survey.spacing
    return size_class(min(wanted, 16384, survey.axis.size), 48)


def _edges(survey: Survey, width: int) -> list[int]:
    """Cuts fall in the gaps between lines, so that no strong line is counted in two segments."""
    bins, points = np.sort(survey.true_axis), survey.half_width / survey.spacing
    weighed = ((gas.lines.wavenumber, gas.importance) for gas in survey.gases)
    inside: Any = sum(np.histogram(at, bins, weights=weight)[0] for at, weight in weighed)
    reach, edges = int(15 * points) + 1, [0]
    crowding = np.convolve(inside, 1 / (4 + (np.arange(-reach, reach + 1) / points) ** 2))[reach:]
    while (left := survey.axis.size - edges[-1]) > width:
        # The last two segments share what is left, so that neither is a stub.
        earliest = max(left - width, width // 2) if left < 1.5 * width else width * 3 // 4
        allowed = crowding[edges[-1] :][earliest : min(width, left - width // 2) + 1]
        edges.append(edges[-1] + earliest + int(np.argmin(allowed)))
    return [*edges, survey.axis.size]


def _power(basis: Float[np.ndarray, "segments points terms"], darkness: np.ndarray) -> np.ndarray:
    """Between the lines, from −ln(signal). Lines only darken, so the fit rises to their top."""
    is_lit, light = np.isfinite(darkness), np.nan_to_num(np.exp(-darkness))
    light /= np.median(light[is_lit]) if is_lit.any() else 1
    smooth, light = 0 * light, np.minimum(light, 10)
    for _ in range(8):
        rows = basis.mT * (is_lit * np.where(light < smooth, 0.04, 1))[:, None]
        terms = np.linalg.solve(rows @ basis + 1e-6 * np.eye(3), rows @ light[..., None])
        smooth = (basis @ terms)[..., 0]
    return np.maximum(smooth, 0.1)


def cut_into_segments(survey: Survey, signal: np.ndarray, priors: Priors, width: int) -> Segments:
    """As if it were the only window, on a table from 0. `signal` tells how the power varies.

    A baseline is a cubic, with room for the waves of etalons. A short or steep scan gets terms of
    higher degree too. For power that changes q-fold in a straight line, that of degree n is 2ρⁿ/n
    with ρ = tanh(¼ ln q). A diode's falls faster near threshold, so ρ = tanh(⅓ ln q) is allowed
    for, twice over.
    """
    edges = np.array(_edges(survey, width))[:, None]
    valid = edges[:-1] + np.arange(width) < edges[1:]
    points = np.minimum(edges[:-1] + np.arange(width), edges[1:] - 1)
    axis, degree = survey.axis[points], 4 + np.arange(priors.short_baseline.size)
    along = 2 * (axis - axis[:, :1]) / np.maximum(np.ptp(axis, 1, keepdims=True), 1e-12) - 1
    basis = legendre.legvander(along, degree[-1])
    darkness = survey.absorbance(signal)[points] * survey.is_light
    power = _power(basis[..., :3], np.where(valid, darkness, np.nan))
    ramp = np.ptp(np.log(power), 1, keepdims=True)
    further = 4 * np.tanh(ramp * (ramp > _STEEP) / 3) ** degree / degree
    further = np.hypot(further, priors.short_baseline * (len(axis) <= FEW_SEGMENTS))
    sigma = np.hstack([np.full((len(axis), 4), priors.baseline), further])
    baseline = np.pad(basis.mT * sigma[..., None], ((0, 0), (0, 2 * MOST_ETALONS), (0, 0)))
    across, dimness = survey.across[points], power[valid].mean() / power
    return Segments(0 * edges[1:, 0], points, valid, axis, across, dimness, np.float32(baseline))
