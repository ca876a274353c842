"""Solve frames in blocks, each about its axis, and say how they are stored."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.arrays import stacked, take_rows
from ntjax._core.blocks import BlockRunner
from ntjax._core.columns import SEPARATOR
from ntjax.maps._axis import Projection
from ntjax.maps._field import total_variation
from ntjax.maps._geometry import AXIS_ERROR, Geometry, geometry_of, grid_axis
from ntjax.maps._problem import MapProblem
from ntjax.maps._solver import Field, Regularizer, solve_field
from ntjax.maps._verdict import Frame, verdict
from ntjax.spectra import Beams, Reduced

_COPIES_OF_SLOPES = 8
_OF_A_MAP = {  # over the field's points, unless other dimensions are named
    "temperature": (None, "K", "temperature"),
    "lower": (None, "K", "lower end of the temperature's 90% interval"),
    "upper": (None, "K", "upper end of the temperature's 90% interval"),
    "mole_fraction": (None, "1", "mole fraction"),
    "mole_fraction_lower": (None, "1", "lower end of the mole fraction's 90% interval"),
    "mole_fraction_upper": (None, "1", "upper end of the mole fraction's 90% interval"),
    "outside_temperature": ((), "K", "temperature beyond the radius"),
    "outside_mole_fraction": ((), "1", "mole fraction beyond the radius"),
    "axis_shift": ((), "cm", "the offset at which the axis was found"),
    "beam_misfit": (("beam",), "1", "chi-square a number, against the other beams"),
    "beam_used": (("beam",), "1", "whether the beam counted"),
}


@functools.lru_cache(8)
def _runner(regularizer: Regularizer = None) -> BlockRunner:
    def one_field(geometry: Geometry, t_range: Any, beams: Beams) -> Field:
        return solve_field(MapProblem(geometry, t_range, beams), regularizer)

    def lane_bytes(fixed: tuple, _: int) -> float:
        return _COPIES_OF_SLOPES * 7 * fixed[0].weights.nbytes

    identity = bool(regularizer) if regularizer in (None, total_variation) else None
    return BlockRunner(one_field, lane_bytes, "the map", {}, identity, on_cpu=1)


def stored_layout(radius: float, is_plane: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The coordinates of an output; and each variable's dimensions, units and meaning."""
    place = ("y", "x") if is_plane else ("radius",)
    fields = {
        name: (place if over is None else over, {"units": unit, "long_name": text})
        for name, (over, unit, text) in _OF_A_MAP.items()
    }
    return {name: (name, grid_axis(radius, is_plane), {"units": "cm"}) for name in place}, fields


class Frames(NamedTuple):
    """Whole frames. `measured` holds their beams end to end, and the rest is frames × beams."""

    measured: Any
    offset: np.ndarray  # cm
    angle: np.ndarray | None
    path_length: np.ndarray  # cm
    notes: np.ndarray  # of the files' readers

    def each(self, reduced: Reduced) -> Iterator[tuple[Beams, "Frames"]]:
        for row, own in enumerate(np.arange(self.offset.size).reshape(self.offset.shape)):
            notes = self.notes[row] + SEPARATOR + reduced.warnings[own]
            frame = take_rows(self._replace(measured=None), row)._replace(notes=notes)
            yield take_rows(reduced.beams, own), frame


@functools.lru_cache(16)
def _geometry(offset: tuple, angle: Any, radius: float, length: tuple, error: Any) -> Geometry:
    return geometry_of(np.array(offset), angle and np.array(angle), radius, np.array(length), error)


@dataclasses.dataclass(frozen=True)
class FrameSolver:
    """From whole frames to what an output stores."""

    reducer: Callable[..., Reduced]
    names: np.ndarray  # of the beams
    radius: float
    centre: float  # the axis's offset, unless a frame shows its own
    centre_error: float | None
    is_centre_stated: bool
    functions: list  # the regularizer, if there is one

    def _axis(self, beams: Beams, frame: Frames) -> tuple[float, float | None]:
        """Its offset and its error. A mirror is good to a tenth of the beams' spacing."""
        stated = self.centre_error
        if frame.angle is None and np.isfinite(own := Projection.of(beams, frame.offset).mirror()):
            error, apart = np.median(np.diff(np.unique(frame.offset))) / 10, abs(own - self.centre)
            doubt = AXIS_ERROR[1] * self.radius if stated is None else stated
            if not self.is_centre_stated or max(error, apart / 3) < doubt:
                return self.centre if apart < error / 2 else own, error
        return self.centre, stated

    def reduced(self, frames: Frames, widened: Any = (False, False)) -> Iterator[Frame]:
        reduced = self.reducer(frames.measured, widened)
        for beams, frame in frames.each(reduced):
            centre, error = self._axis(beams, frame)
            offset, angle = frame.offset - centre, frame.angle
            places = tuple(offset), angle if angle is None else tuple(angle)
            geometry = _geometry(*places, self.radius, tuple(frame.path_length), error)
            problem = MapProblem(geometry, reduced.t_range, beams)
            yield Frame(problem, centre, offset, angle, frame.notes)

    def _solved(self, frames: Iterable[Frame]) -> Iterator[tuple[Field, Frame]]:
        """Neighbours of one geometry are one block."""
        for _, group in itertools.groupby(frames, lambda frame: id(frame.problem.geometry)):
            alike = list(group)
            beams = stacked([frame.problem.beams for frame in alike])
            fields = _runner(*self.functions)(alike[0].problem[:2], (beams,), np.arange(len(alike)))
            yield from ((take_rows(fields, row), frame) for row, frame in enumerate(alike))

    def __call__(self, frames: Frames) -> dict[str, np.ndarray]:
        """A frame that is too hot or too cold is solved again, on a wider range."""
        solved = list(self._solved(self.reduced(frames)))
        pressed = np.array([field.is_pressed for field, _ in solved])
        for sides in np.unique(pressed[pressed.any(1)], axis=0):
            wider = list(self.reduced(frames, sides))
            for row in np.flatnonzero(np.all(pressed == sides, 1)):
                (solved[row],) = self._solved([wider[row]])
        verdicts = [verdict(*each, self.names, self.is_centre_stated) for each in solved]
        (status, notes), found = np.transpose(verdicts), stacked([field for field, _ in solved])
        numbers = [*found.temperature.swapaxes(0, 1), *found.mole_fraction.swapaxes(0, 1)]
        centres = found.axis_shift + [frame.centre for _, frame in solved]
        numbers += [*found.outside.T, centres, found.misfit]
        numbers = [np.where(status == "ok", values.T, np.nan).T for values in numbers]
        stored = zip(_OF_A_MAP, [*numbers, found.used], strict=True)
        return {"status": status, "warnings": notes} | dict(stored)
