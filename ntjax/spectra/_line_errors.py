"""How wrong each line of a list may be, and which lines matter in each segment."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ntjax._core.constants import C2_CM_KELVIN, HITRAN_KELVIN
from ntjax.physics._lines import strengths_at_each, unpack, widths
from ntjax.physics._lineshape import voigt_half_width
from ntjax.spectra._kernel import GRID, Absorber, Adjustment
from ntjax.spectra._segments import Segments
from ntjax.spectra._setup import pressure_of

# 1σ for HITRAN's uncertainty codes 0–9: the middle of each class. Codes 0–2 state no size.
_RELATIVE_ERROR = np.array([np.nan, 0.2, 0.15, 0.3, 0.15, 0.075, 0.035, 0.015, 0.007, 0.007])
_ABSOLUTE_ERROR = np.array([np.nan, 0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6, 3e-7, 3e-8, 3e-9])  # cm⁻¹
_UNSTATED_STRENGTH, _UNSTATED_WIDTH, _UNSTATED_POSITION = 0.05, 0.1, 1e-3
_SHIFT_ERROR_PER_ATM = 3e-3  # cm⁻¹; few lists say how shifts change with temperature
# Errors that lines share do not average away. These are 1σ of Legendre terms in the strengths:
# the first three in E″, over the six kT that a spectrum can see, then two in wavenumber.
TREND_ERRORS = (0.003, 0.012, 0.002, 0.01, 0.01)
ENERGY_TRENDS = slice(4, 7)  # among the common parameters
_ENERGY_SPAN_KT = 6
_CANDIDATES_PER_SLOT = 3
_REACH_HALF_WIDTHS = 15


class LineTerms(NamedTuple):
    """The lines whose errors are marginalised, in cm⁻¹. Kinds are area, width and position."""

    offset: Float[Any, "segments lines"]  # from the segment's first point
    area: Float[Any, "segments lines"]
    doppler: Float[Any, "segments lines"]
    lorentz: Float[Any, "segments lines"]
    error: Float[Any, "segments kinds lines"]  # 1σ; relative for the area
    shared: Float[Any, "segments parameters kinds lines"]  # change per common parameter


class Candidates:
    """For each segment, the lines that could matter at some temperature."""

    def __init__(self, absorber: Absorber, segments: Segments) -> None:
        self._absorber = absorber
        all_lines, half_width = absorber.setup.lines, absorber.half_width
        ends = absorber.axis[segments.points[:, [0, -1]]]
        crowded = np.median(ends[:, 1] - ends[:, 0]) > 120 * half_width
        self._slots = 28 if crowded else 16
        chosen = np.zeros((len(ends), _CANDIDATES_PER_SLOT * self._slots), int)
        self._nearness = np.zeros(chosen.shape)
        reach = _REACH_HALF_WIDTHS * half_width * np.array([-1, 1])
        for row, (low, high) in enumerate(ends):
            near = np.arange(*np.searchsorted(all_lines.wavenumber, ends[row] + reach))
            outside = np.maximum(
                low - all_lines.wavenumber[near], all_lines.wavenumber[near] - high
            )
            nearness = (1 + np.maximum(outside, 0) / half_width) ** -1.5
            best = np.argsort(-absorber.importance[near] * nearness)[: chosen.shape[1]]
            chosen[row, : best.size], self._nearness[row, : best.size] = near[best], nearness[best]

        unique, where = np.unique(chosen, return_inverse=True)
        self._where, self._starts = where.reshape(chosen.shape), ends[:, :1]
        self.lines = all_lines.select(unique)
        self._numbers, partitions = unpack(self.lines)
        room = absorber.setup.room_air
        self._kelvin = np.append(absorber.kelvin(GRID), room.temperature if room else HITRAN_KELVIN)
        self._room_column = room.length_cm * room.pressure_atm * room.mole_fraction if room else 0
        self._strength = strengths_at_each(self._numbers, partitions, self._kelvin)

    def terms(self, density: np.ndarray, adjustment: Adjustment) -> tuple[LineTerms, np.ndarray]:
        """The strongest candidates in gas with this column at each point of `GRID`, and which."""
        pressure, fraction = pressure_of(self._absorber.setup), adjustment.mole_fraction
        density = np.append(density, self._room_column)
        area = self._strength @ density
        rank = np.argsort(-area[self._where] * self._nearness, axis=1)[:, : self._slots]
        which = np.take_along_axis(self._where, rank, 1)
        present = np.take_along_axis(self._nearness, rank, 1) > 0
        # A line has about the shape that it would have at the mean temperature of its absorbers.
        kelvin = (self._strength @ (density * self._kelvin) + 1e-300 * HITRAN_KELVIN) / (
            area + 1e-300
        )
        kelvin, numbers = kelvin[which], jax.tree.map(lambda column: column[which], self._numbers)
        shape, air, own = (widths(numbers, kelvin, pressure, x) for x in (fraction, 0.0, 1.0))
        factor, zero = np.exp(adjustment.log_width), np.zeros(which.shape)
        lorentz = factor * shape.lorentz
        error = self._errors(
            which, factor * (1 - fraction) * air.lorentz, factor * fraction * own.lorentz
        )

        slope = self._absorber.shift_at(numbers.wavenumber, Adjustment(0, 0, 0, 1))
        mean_kelvin = (density @ self._kelvin + 1e-300) / (density.sum() + 1e-300)
        energy_span = _ENERGY_SPAN_KT * mean_kelvin / C2_CM_KELVIN
        energy = np.clip(2 * numbers.elower / energy_span - 1, -1, 1.3)
        trends = [energy, 1.5 * energy**2 - 0.5, 2.5 * energy**3 - 1.5 * energy]
        trends += [slope, 1.5 * slope**2 - 0.5]
        shared = [
            [zero, lorentz, zero],
            [zero, factor * (own.lorentz - air.lorentz), own.shift - air.shift],
            [zero, zero, zero + 1],
            [zero, zero, slope],
            *([trend, zero, zero] for trend in trends),
        ]
        centre = (
            numbers.wavenumber
            + shape.shift
            + self._absorber.shift_at(numbers.wavenumber, adjustment)
        )
        terms = LineTerms(
            centre - self._starts,
            area[which] * present,
            np.hypot(shape.doppler, self._absorber.resolution / 2),
            lorentz,
            error,
            np.moveaxis(np.array(shared), 2, 0),
        )
        return terms, which

    def _errors(
        self, which: np.ndarray, air_width: np.ndarray, self_width: np.ndarray
    ) -> np.ndarray:
        position, strength, air, own, _, _ = np.moveaxis(self.lines.codes[which], -1, 0)
        area = np.nan_to_num(_RELATIVE_ERROR[strength], nan=_UNSTATED_STRENGTH)
        area = np.where(self.lines.elower_known[which], area, 3.0)
        air, own = (
            np.nan_to_num(_RELATIVE_ERROR[code], nan=_UNSTATED_WIDTH) for code in (air, own)
        )
        half_width, pressure = self._absorber.half_width, pressure_of(self._absorber.setup)
        # The last term stands for the exponent's error, and for a shape that is not quite Voigt.
        width = np.sqrt((air * air_width) ** 2 + (own * self_width) ** 2 + (0.03 * half_width) ** 2)
        width = np.where(self.lines.by_air.gamma[which] > 0, width, half_width)
        position = np.nan_to_num(_ABSOLUTE_ERROR[position], nan=_UNSTATED_POSITION)
        position = np.hypot(np.minimum(position, half_width), _SHIFT_ERROR_PER_ATM * pressure)
        return np.stack([area, width, np.hypot(position, 0.01 * half_width)], axis=1)


def relative_change(terms: LineTerms, step: np.ndarray) -> float:
    """How far a step of the `Adjustment` moves the strong lines, in their own half widths."""
    moves = np.einsum("spkl,p->ksl", terms.shared[:, : len(step), 1:], step)
    change = (moves**2).sum(0) / voigt_half_width(terms.doppler, terms.lorentz) ** 2
    return float(np.sqrt(np.sum(terms.area * change) / (terms.area.sum() + 1e-300)))
