"""The lines that could matter in each segment, and how wrong the list may be about each."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ntjax._core import polynomial
from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.linelist import LineList
from ntjax.physics import Lines, unpack
from ntjax.spectra._setup import room_fractions_of
from ntjax.spectra._survey import Gas, Survey
from ntjax.spectra.blocks import cell_modes

# 1σ for HITRAN's uncertainty codes 0–9: the middle of each class. Codes 0–2 state no size.
_RELATIVE_ERROR = np.array([np.nan, 0.2, 0.15, 0.3, 0.15, 0.075, 0.035, 0.015, 0.007, 0.007])
_ABSOLUTE_ERROR = np.array([np.nan, 0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6, 3e-7, 3e-8, 3e-9])  # cm⁻¹
_UNSTATED_STRENGTH, _UNSTATED_WIDTH, _UNSTATED_POSITION = 0.05, 0.1, 1e-3
_STRENGTH_WITHOUT_ENERGY = 3.0
_WIDTH_FLOOR, _WIDTH_FLOOR_AFTER_CELL = 0.03, 0.003
# The errors of lines without a slot count as noise. These keep that below a typical noise.
_SLOTS, _FROM_STRONG_LINES = np.array([16, 28, 44, 64]), np.array([30, 80, 180])
# Where the instrument sets the width, weak lines blend with strong ones and pass their errors on.
# In simulations of an FTIR these lower the error of the mean temperature by an eighth.
_SLOTS_FOR_BLENDS = 16
_STRONG = 0.03  # of the band's strongest line
_CANDIDATES_PER_SLOT = 3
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
    shared: Float[Any, "*lines modes"]


class Candidates(NamedTuple):
    lines: Lines
    gas: Int[Any, "segments candidates"]
    number: Int[Any, "segments candidates"]  # among the surveyed lines of that gas
    nearness: Float[Any, "segments candidates"]  # 1 inside the segment; 0 for padding
    strength: Float[Any, "segments candidates nodes"]
    room_area: Float[Any, "segments candidates"]  # cm⁻¹
    errors: ListErrors


def list_errors(lines: LineList, modes: int = 0) -> ListErrors:
    """What a cell left, or else what the list's codes state."""

    def learnt(name: str, otherwise: Any) -> np.ndarray:
        values = (lines.extras or {}).get(f"cell_{name}", np.full(len(lines), np.nan))
        return np.where(np.isnan(values), otherwise, values)

    position, strength, air, own, _, _ = lines.codes.T
    area = learnt("strength_uc", np.nan_to_num(_RELATIVE_ERROR[strength], nan=_UNSTATED_STRENGTH))
    return ListErrors(
        np.where(lines.elower_known, area, _STRENGTH_WITHOUT_ENERGY),
        learnt("width_uc", np.nan_to_num(_RELATIVE_ERROR[air], nan=_UNSTATED_WIDTH)),
        learnt("width_uc", np.nan_to_num(_RELATIVE_ERROR[own], nan=_UNSTATED_WIDTH)),
        np.nan_to_num(_ABSOLUTE_ERROR[position], nan=_UNSTATED_POSITION),
        np.where(learnt("exponent_uc", 0) > 0, _WIDTH_FLOOR_AFTER_CELL, _WIDTH_FLOOR),
        learnt("exponent_uc", 0.0),
        learnt("width_known_at", HITRAN_KELVIN),
        np.nan_to_num((lines.extras or {}).get("cell_shared_uc", np.zeros((len(lines), modes)))),
    )


def slot_count(survey: Survey, ends: Float[np.ndarray, "segments 2"]) -> int:
    """How many lines of a segment get errors of their own."""
    strong = np.sort(np.hstack([g.lines.wavenumber[g.importance > _STRONG] for g in survey.gases]))
    in_segment = np.mean(np.diff(np.searchsorted(strong, ends)))
    further = _SLOTS_FOR_BLENDS * (survey.resolution > survey.half_width)
    return int(_SLOTS[np.searchsorted(_FROM_STRONG_LINES, in_segment)] + further)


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


def choose_candidates(survey: Survey, ends: Float[np.ndarray, "segments 2"], slots: int) -> Any:
    """`ends` are true wavenumbers."""
    room, parts = survey.setup.room_air, []
    in_room = np.zeros(polynomial.TERMS)
    if room is not None:
        unit = 2 * np.log(room.temperature / survey.t_range[0]) / np.ptp(np.log(survey.t_range)) - 1
        in_room = (
            room.length_cm * room.pressure_atm * polynomial.mean_node_weights(np.array([unit]))
        )
    for index, gas in enumerate(survey.gases):
        number, nearness = _nearest(gas, ends, survey.half_width, _CANDIDATES_PER_SLOT * slots)
        numbers = unpack(gas.lines, survey.setup.lineshape)[0]._replace(collisions=None)
        errors = list_errors(gas.lines, cell_modes(survey.setup))
        lines, errors = jax.tree.map(lambda v, n=number: v[n], (numbers, errors))
        strength = gas.strength[number]
        room_area = room_fractions_of(survey.setup)[index] * np.maximum(strength @ in_room, 0)
        which = np.full(number.shape, index)
        parts.append(Candidates(lines, which, number, nearness, strength, room_area, errors))
    return jax.tree.map(lambda *columns: np.concatenate(columns, axis=1), *parts)
