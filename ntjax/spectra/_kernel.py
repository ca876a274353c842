"""What a unit column of gas absorbs, at each wavenumber and temperature."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.linelist import require_lines_in
from ntjax._core.problem import ROWS
from ntjax._core.programs import Program
from ntjax.physics import Band, prepare_band
from ntjax.physics._band import default_wing, sum_lines
from ntjax.physics._lines import (
    common_range,
    require_all_cover,
    strengths,
    strengths_at_each,
    unpack,
    widths,
)
from ntjax.spectra._blur import Blur
from ntjax.spectra._setup import Setup, pressure_of
from ntjax.spectra._simulate import room_absorbance, typical_half_width

_USUAL_RANGE = (200.0, 3000.0)
_TYPICAL_KELVIN = 600.0
_POINTS_PER_HALF_WIDTH = 3.5
_FAINTEST_LINE = 1e-6  # relative to the band's strongest, at every temperature
GRID = np.linspace(-1, 1, 46)
"""Where, in the polynomials' coordinate, a first estimate may put its gas."""

_GRID_TO_NODES = polynomial.node_weights(GRID)


class Adjustment(NamedTuple):
    """How the whole spectrum differs from the list's."""

    log_width: float  # of a factor on every pressure width
    mole_fraction: float  # for self-broadening
    shift: float  # cm⁻¹
    stretch: float  # further shift at the top of the band, and its opposite at the bottom


class Kernel(NamedTuple):
    """The absorbance of a unit column at the polynomials' nodes is `modesᵀ · weights`.

    `known` is absorbance that is not in proportion to the gas: the room air's, and what an
    instrument function adds to lines that are too deep for it to act linearly.
    """

    modes: Float[np.ndarray, "modes points"]
    weights: Float[np.ndarray, "modes nodes"]
    known: Float[np.ndarray, " points"]


@Program
def _at_nodes(
    band: Band, kelvin: Array, pressure_atm: Array, adjustment: Adjustment, half_span: Array
) -> Float[Array, "nodes points"]:
    def at(temperature: Array) -> Array:
        shape = widths(band.lines, temperature, pressure_atm, adjustment.mole_fraction)
        factor = jnp.exp(adjustment.log_width)
        shape = shape._replace(
            shift=shape.shift + adjustment.shift + adjustment.stretch * band.centre / half_span,
            lorentz=factor * shape.lorentz,
            lorentz2=factor * shape.lorentz2,
        )
        return sum_lines(band, strengths(band.lines, band.partitions, temperature), shape)

    return lax.map(at, kelvin)


class Absorber:
    """The lines that matter on one axis, and the temperatures that they are modelled over."""

    def __init__(self, setup: Setup, axis: np.ndarray, t_range: tuple[float, float] | None) -> None:
        require_lines_in(setup.lines, axis[0], axis[-1])
        pressure = pressure_of(setup)
        wing = setup.wing or default_wing(pressure)
        lines = setup.lines.within(axis[0] - wing, axis[-1] + wing)
        numbers, partitions = unpack(lines)
        covered = common_range(partitions)
        low, high = t_range or np.clip(_USUAL_RANGE, *covered)
        require_all_cover(partitions, np.array([low, high]))
        self.t_range = np.clip([min(low, _USUAL_RANGE[0]), max(high, _USUAL_RANGE[1])], *covered)
        strength = strengths_at_each(numbers, partitions, self.kelvin(GRID[::9]))
        importance = (strength / np.maximum(strength.max(0), 1e-300)).max(1)
        kept = importance >= min(_FAINTEST_LINE, importance.max())
        self.setup = replace(setup, lines=lines.select(kept))
        self.importance = importance[kept]
        self.resolution = setup.instrument.resolution if setup.instrument else 0.0
        self.half_width = typical_half_width(self.setup, _TYPICAL_KELVIN, self.resolution)
        per_half_width = self.half_width / np.median(np.diff(axis))
        self.averaged = max(min(int(per_half_width / _POINTS_PER_HALF_WIDTH), axis.size // 256), 1)
        self._points, self.axis, self.half_span = axis, self.average(axis), np.ptp(axis) / 2
        self._blur, self._line_axis = None, axis
        if setup.instrument:
            low, high = axis[0] - 2 * self.half_width, axis[-1] + 2 * self.half_width
            resolved = typical_half_width(self.setup, _TYPICAL_KELVIN)
            self._blur = Blur(setup.instrument, low, high, resolved)
            self._line_axis = self._blur.fine_axis
        band = prepare_band(
            self.setup.lines, self._line_axis, pressure, lineshape=setup.lineshape, wing=wing
        )
        self._middle = (axis[0] + axis[-1]) / 2
        self._origin = float(self._line_axis[0] - band.offset[0])
        self.shift_allowed = self.half_width if self._blur else 0.3 * float(band.core.min())
        self._band = jax.device_put(band)

    def average(self, values: Float[np.ndarray, "*rows fine"]) -> Float[np.ndarray, "*rows points"]:
        """Average points that are far closer than a line is wide; data and model alike."""
        if self.averaged == 1:
            return values
        usable = values.shape[-1] // self.averaged * self.averaged
        groups = values[..., :usable].reshape(*values.shape[:-1], -1, self.averaged)
        return groups @ np.full(self.averaged, 1 / self.averaged)

    def kelvin(self, unit: np.ndarray) -> np.ndarray:
        inside = self.t_range[0] * (self.t_range[1] / self.t_range[0]) ** ((unit + 1) / 2)
        return np.clip(inside, *self.t_range)

    def shift_at(self, wavenumber: Any, adjustment: Adjustment) -> Any:
        return adjustment.shift + adjustment.stretch * (wavenumber - self._middle) / self.half_span

    def kernel(self, adjustment: Adjustment, density: np.ndarray | None = None) -> Kernel:
        """An instrument function is linearised about gas of this `density` on `GRID`, or none."""
        if self._blur is None:
            nodes, known = self._resolved(adjustment)
        else:
            nodes, room = self._resolved(adjustment._replace(shift=0.0, stretch=0.0))
            at_nodes = np.zeros(len(nodes)) if density is None else _GRID_TO_NODES @ density
            true_axis = self._points - self.shift_at(self._points, adjustment)
            shown, nodes = self._blur.linearised(at_nodes @ nodes + room, nodes, true_axis)
            known = shown - at_nodes @ nodes
        nodes = self.average(nodes)
        # Principal axes of the unit rows, so that cold gas is held as well as hot.
        unit = nodes / np.maximum(np.linalg.norm(nodes, axis=1, keepdims=True), 1e-300)
        modes = np.linalg.svd(unit.T, full_matrices=False)[0].T[:ROWS]
        return Kernel(modes, modes @ nodes.T, self.average(known))

    def _resolved(self, adjustment: Adjustment) -> tuple[np.ndarray, np.ndarray]:
        """The absorbance at each node, and the room air's, before any instrument function."""
        setup, axis = self.setup, self._line_axis
        at_origin = adjustment._replace(shift=self.shift_at(self._origin, adjustment))
        arguments = self.kelvin(polynomial.NODES), pressure_of(setup), at_origin, self.half_span
        nodes = _at_nodes(self._band, *jax.tree.map(np.float64, arguments))
        if setup.room_air is None:
            return nodes, np.zeros_like(axis)
        return nodes, room_absorbance(setup.room_air, setup, axis - self.shift_at(axis, adjustment))
