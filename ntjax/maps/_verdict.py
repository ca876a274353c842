"""Why a frame is refused or doubted, in words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.columns import SEPARATOR, by_kind
from ntjax.maps._axis import Projection
from ntjax.maps._geometry import is_two_sided
from ntjax.maps._problem import MapProblem
from ntjax.maps._solver import Field

_FEWEST_CROSSING, _FEWEST_DIRECTIONS = 4, 3
_POOR_MISFIT = 2.5  # of the median beam
_FAR_SIGMAS, _FAR_RADII = 2.5, 0.015  # from the stated axis to where the beams alone would put it
_AT_ODDS, _UNREAD = "at odds with the other beams", "dark, missing or unlike the list"


class Frame(NamedTuple):
    problem: MapProblem
    centre: float  # the offset of the axis, cm
    offset: np.ndarray  # from it
    angle: Any
    notes: np.ndarray  # each beam's warnings


def _refusal(field: Field, frame: Frame) -> str:
    crosses = field.used & (abs(frame.offset) < frame.problem.geometry.axis[-1])
    is_plane = frame.angle is not None
    distinct = np.unique(abs(frame.offset[crosses])).size + 2 * is_plane
    if min(distinct, crosses.sum()) < _FEWEST_CROSSING:
        return f"{crosses.sum()} usable beams cross the circle, too few or too alike for a map"
    if is_plane and len({*np.degrees(frame.angle[crosses]).round() % 180}) < _FEWEST_DIRECTIONS:
        return f"a plane needs usable beams in {_FEWEST_DIRECTIONS} directions or more"
    return "" if np.isfinite(field.temperature).all() else "the beams show too little gas"


def _of_beams(field: Field, frame: Frame, names: np.ndarray) -> Iterator[str]:
    cause = np.where(frame.problem.beams.used, _AT_ODDS, _UNREAD)
    left_out = np.where(field.used, "", "left out as " + cause)
    for text, beams in by_kind(map(SEPARATOR.join, zip(left_out, frame.notes, strict=True))):
        named = f"beam {', '.join(map(str, names[beams]))}"
        yield f"{text}: {'every beam' if len(beams) == names.size else named}"


def _of_field(field: Field, frame: Frame) -> Iterator[str]:
    if (misfit := np.median(field.misfit[field.used])) > _POOR_MISFIT:
        is_round = frame.angle is None and is_two_sided(frame.offset)
        cause = "the two sides of the axis disagree" if is_round else "poor fit"
        yield f"{cause}: the beams miss the field by {misfit**0.5:.1f}σ, so it may be wrong"
    if field.is_pressed.any():
        yield "the gas is near an end of the partition sums, and may lie beyond what is shown"
    if not field.is_settled:
        yield "the fit of the field did not settle, so it may be wrong"


def _of_axis(field: Field, frame: Frame, is_stated: bool) -> str:
    if frame.angle is None and not is_stated:
        if doubt := Projection.of(frame.problem.beams, frame.offset).doubt_of_zero():
            return doubt
    elif not (is_stated or is_two_sided(frame.offset) or np.ptp(frame.angle) >= np.pi):
        return "all beams pass one side of it"
    geometry, told = frame.problem.geometry, max(field.axis_told, 1e-9)
    least = max(_FAR_SIGMAS * geometry.axis_error / told**0.5, _FAR_RADII * geometry.axis[-1])
    return "the beams pull it aside" if abs(field.axis_shift) / told > least else ""


def verdict(field: Field, frame: Frame, names: np.ndarray, is_stated: bool) -> tuple[str, str]:
    """The status and the warnings. The axis `is_stated` by the user, or not."""
    notes = [refusal := _refusal(field, frame), *_of_beams(field, frame, names)]
    notes += () if refusal else _of_field(field, frame)
    if doubt := _of_axis(field, frame, is_stated):
        notes += [f"the axis was put at {frame.centre:.3g} cm, but {doubt}; check --centre"]
    return "too_few_beams" if refusal else "ok", SEPARATOR.join(filter(None, notes))
