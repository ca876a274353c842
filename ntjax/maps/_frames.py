"""Solve frames in blocks, judge each, and say how they are stored."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.programs import Program
from ntjax._core.spectrum import SpectrumStack
from ntjax.maps._field import total_variation
from ntjax.maps._geometry import Geometry
from ntjax.maps._problem import MapProblem
from ntjax.maps._solver import Field, Regularizer, solve_field
from ntjax.spectra import BeamReducer, Beams

_FEWEST_CROSSING, _FEWEST_DIRECTIONS = 4, 3
_POOR_MISFIT = 2.5  # of the median beam
_COPIES_OF_SLOPES = 8


def solve_fields(regularizer: Regularizer, *arguments: Any) -> Field:
    def solve(geometry: Geometry, t_range: Any, beams: Beams) -> Field:
        return solve_field(MapProblem(geometry, t_range, beams), regularizer)

    return over_block(solve, *arguments)


@functools.lru_cache(8)
def _runner(regularizer: Regularizer) -> BlockRunner:
    identity = bool(regularizer) if regularizer in (None, total_variation) else None
    program = Program(functools.partial(solve_fields, regularizer), identity, purpose="the map")
    return BlockRunner(
        program, BlockLayout(1, 1), lambda fixed, _: _COPIES_OF_SLOPES * 7 * fixed[0].weights.nbytes
    )


def stored_layout(geometry: Geometry) -> tuple[dict[str, Any], dict[str, Any]]:
    """The coordinates of an output; and each variable's dimensions, units and meaning."""
    place = ("radius",) if geometry.grid.ndim == 1 else ("y", "x")
    described = {
        "temperature": (place, "K", "temperature"),
        "lower": (place, "K", "lower end of the temperature's 90% interval"),
        "upper": (place, "K", "upper end of the temperature's 90% interval"),
        "mole_fraction": (place, "1", "mole fraction"),
        "mole_fraction_lower": (place, "1", "lower end of the mole fraction's 90% interval"),
        "mole_fraction_upper": (place, "1", "upper end of the mole fraction's 90% interval"),
        "outside_temperature": ((), "K", "temperature beyond the radius"),
        "outside_mole_fraction": ((), "1", "mole fraction beyond the radius"),
        "axis_shift": ((), "cm", "the offset at which the axis was found"),
        "beam_misfit": (("beam",), "1", "chi-square a number, against the other beams"),
        "beam_used": (("beam",), "1", "whether the beam counted"),
    }
    fields = {
        n: (dims, {"units": u, "long_name": text}) for n, (dims, u, text) in described.items()
    }
    return {name: (name, geometry.axis, {"units": "cm"}) for name in place}, fields


class FrameSolver:
    """From whole frames' spectra, end to end, to what an output stores."""

    def __init__(
        self, reducer: BeamReducer, geometry: Geometry, beams: tuple, regularizer: Regularizer
    ) -> None:
        """`beams` are their names, offsets and angles."""
        self._reducer, self._geometry, self._regularizer = reducer, geometry, regularizer
        self._names, self._offset, self._angle = beams
        self.functions = [regularizer] if regularizer else []

    def problems(self, stack: SpectrumStack) -> MapProblem:
        """Its `beams` run over frames."""
        shape, beams = (-1, len(self._names)), self._reducer(stack)
        beams = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), beams)
        return MapProblem(self._geometry, self._reducer.t_range, beams)

    def __call__(self, stack: SpectrumStack) -> dict[str, np.ndarray]:
        *fixed, beams = self.problems(stack)
        rows = np.arange(len(beams.used))
        found = _runner(self._regularizer)(tuple(fixed), (beams,), rows)
        frames = [take_rows(found, row) for row in rows]
        refusals = [self._refusal(frame) for frame in frames]
        is_ok = np.array([not refusal for refusal in refusals])
        numbers = [*found.temperature.swapaxes(0, 1), *found.mole_fraction.swapaxes(0, 1)]
        numbers += [*found.outside.T, found.axis_shift, found.misfit]
        numbers = [np.where(is_ok, values.T, np.nan).T for values in numbers]
        notes = [
            refusal or "; ".join(self._warnings(frame, reduced))
            for refusal, frame, reduced in zip(refusals, frames, beams.used, strict=True)
        ]
        names = stored_layout(self._geometry)[1]
        return {
            "status": np.where(is_ok, "ok", "too_few_beams"),
            "warnings": np.array(notes),
        } | dict(zip(names, [*numbers, found.used], strict=True))

    def _refusal(self, field: Field) -> str:
        crosses = field.used & (abs(self._offset) < self._geometry.axis[-1])
        if (
            np.unique(abs(self._offset[crosses])).size
            < _FEWEST_CROSSING - 2 * (self._angle is not None)
            or crosses.sum() < _FEWEST_CROSSING
        ):
            return f"{crosses.sum()} usable beams cross the circle, too few or too alike for a map"
        if self._angle is not None:
            directions = np.unique(np.round(np.degrees(self._angle[crosses])) % 180).size
            if directions < _FEWEST_DIRECTIONS:
                return f"a plane needs usable beams in {_FEWEST_DIRECTIONS} directions or more"
        return "" if np.isfinite(field.temperature).all() else "the beams show too little gas"

    def _warnings(self, field: Field, is_reduced: np.ndarray) -> Iterator[str]:
        for where, cause in [
            (~is_reduced, "dark, missing or unlike the list"),
            (is_reduced & ~field.used, "at odds with the other beams"),
        ]:
            if where.any():
                yield f"left out as {cause}: beam {', '.join(map(str, self._names[where]))}"
        if (misfit := np.median(field.misfit[field.used])) > _POOR_MISFIT:
            is_two_sided = self._angle is None and self._offset.min() < 0 < self._offset.max()
            cause = "the two sides of the axis disagree" if is_two_sided else "poor fit"
            yield f"{cause}: the beams miss the field by {misfit**0.5:.1f}σ, so it may be wrong"
        if not field.is_settled:
            yield "the fit of the field did not settle, so it may be wrong"
