"""The lines that could matter in each segment, and how wrong the list may be about each."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ntjax._core import polynomial
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import LineList
from ntjax.physics import Lines, unpack
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.effects.room_air import room_of
from ntjax.spectra.layout.segments import HALF_WIDTHS_PER_SEGMENT
from ntjax.spectra.layout.survey import Gas, Survey

# 1σ for HITRAN's uncertainty codes 0–9: the middle of each class. Codes 0–2 state no size.
_RELATIVE_ERROR = np.array([np.nan, 0.2, 0.15, 0.3, 0.15, 0.075, 0.035, 0.015, 0.007, 0.007])
_ABSOLUTE_ERROR = np.array([np.nan, 0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6, 3e-7, 3e-8, 3e-9])  # cm⁻¹
STRONG = 0.03  # of the window's strongest line
_CROWDED = 18  # strong lines in a segment
_REACH_HALF_WIDTHS = 15
_FALL_OUTSIDE = -1.5  # a little slower than a line's wing, whose area counts too


class ListErrors(NamedTuple):
    """1σ for each line: relative, but for the position in cm⁻¹."""

    strength: Any
    air_width: Any
    self_width: Any
    position: Any
    width_floor: Any  # in half widths; it stands for the exponent where no cell has measured that
    exponent: Any
    width_known_at: Any  # K


class Candidates(NamedTuple):
    lines: Lines
    gas: Int[Any, "segments candidates"]
    nearness: Float[Any, "segments candidates"]  # 1 inside the segment; 0 for padding
    centre: Float[Any, "segments candidates"]  # unshifted, as `Segments.position` counts
    strength: Float[Any, "segments candidates gases*nodes"]
    room_area: Float[Any, "segments candidates"]  # cm⁻¹
    errors: ListErrors
    # Patterns of relative error in area, each with one unknown in `Shared.modes`. They are what
    # a cell left, or the bins of `ebin`.
    modes: Float[Any, "segments candidates modes"]


def _learnt(lines: LineList, name: str, otherwise: Any) -> np.ndarray:
    values = (lines.extras or {}).get(f"cell_{name}", np.full(len(lines), np.nan))
    return np.where(np.isnan(values), otherwise, values)


def list_errors(lines: LineList, priors: Priors, is_strong: Any = False) -> ListErrors:
    """What a cell left, or else what the user or the list's codes state."""
    position, strength, air, own, _, _ = lines.codes.T
    area = np.nan_to_num(_RELATIVE_ERROR[strength], nan=priors.line_strength)
    known = priors.strong_line_strength
    area = area if np.isnan(known) else np.where(is_strong, known, np.maximum(area, known))
    area, exponent = _learnt(lines, "strength_uc", area), _learnt(lines, "exponent_uc", 0.0)
    by_air, by_self = np.nan_to_num(_RELATIVE_ERROR[[air, own]], nan=priors.line_width)
    return ListErrors(
        np.where(lines.elower_known, area, priors.strength_without_energy),
        _learnt(lines, "width_uc", by_air),
        _learnt(lines, "width_uc", by_self),
        np.nan_to_num(_ABSOLUTE_ERROR[position], nan=priors.line_position),
        np.where(exponent > 0, priors.width_floor_after_cell, priors.width_floor),
        exponent,
        _learnt(lines, "width_known_at", HITRAN_KELVIN),
    )


def is_crowded(survey: Survey) -> bool:
    """Where lines are dense, or an instrument blends them, weak ones pass their errors on."""
    strong = np.hstack([gas.lines.wavenumber[gas.importance > STRONG] for gas in survey.gases])
    inside = np.sum((survey.axis[0] < strong) & (strong < survey.axis[-1]))
    segments = max(np.ptp(survey.axis) / survey.half_width / HALF_WIDTHS_PER_SEGMENT, 1)
    return bool(inside / segments > _CROWDED or survey.resolution > survey.half_width)


def _nearest(gas: Gas, ends: np.ndarray, half_width: float, count: int) -> tuple[Any, Any]:
    number, nearness = np.zeros((len(ends), count), int), np.zeros((len(ends), count))
    wavenumber, reach = gas.lines.wavenumber, _REACH_HALF_WIDTHS * half_width * np.array([-1, 1])
    for row, (low, high) in enumerate(ends):
        near = np.arange(*np.searchsorted(wavenumber, ends[row] + reach))
        outside = np.maximum(low - wavenumber[near], wavenumber[near] - high)
        closeness = (1 + np.maximum(outside, 0) / half_width) ** _FALL_OUTSIDE
        best = np.argsort(-gas.importance[near] * closeness)[:count]
        number[row, : best.size], nearness[row, : best.size] = near[best], closeness[best]
    return number, nearness


def choose_candidates(
    survey: Survey, priors: Priors, ends: np.ndarray, origin: float, count: int, modes: int
) -> Candidates:
    """`count` of each gas in each segment, whose `ends` are true wavenumbers."""
    room, parts = room_of(survey.setup), []
    in_room = polynomial.node_weights(polynomial.to_unit(room.kelvin, survey.t_range), GAS_NODES)
    for index, gas in enumerate(survey.gases):
        number, nearness = _nearest(gas, ends, survey.half_width, count)
        numbers = unpack(gas.lines, survey.setup.lineshape)[0]._replace(collisions=None)
        errors = list_errors(gas.lines, priors, gas.importance > STRONG)
        lines, errors = jax.tree.map(lambda v, n=number: v[n], (numbers, errors))
        strength = gas.strength[number] * (nearness[..., None] > 0)
        patterns = np.zeros((*number.shape, modes), np.float32)
        if (left := (gas.lines.extras or {}).get("cell_shared_uc")) is not None:
            patterns[..., : left.shape[1]] = np.nan_to_num(left[number])
        near = Candidates(
            lines=lines,
            gas=np.full(number.shape, index),
            nearness=nearness,
            centre=lines.wavenumber - origin,
            strength=np.kron(np.eye(len(survey.gases))[index], strength),
            room_area=room.column[index] * np.maximum(strength @ in_room, 0),
            errors=errors,
            modes=patterns,
        )
        parts.append(near)
    return jax.tree.map(lambda *columns: np.concatenate(columns, axis=1), *parts)
