"""Line-by-line absorption on a fixed axis, in time and memory linear in lines and in points.

The axis is cut into tiles, and a work list pairs each tile with the lines that reach it. A
line's core gets the exact profile and its wings a cheap rational one. Which of the two applies
depends on the line and the point alone, so a point's value does not depend on the band.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ntjax._core.checks import require_positive, vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit
from ntjax._core.linelist import LineList, no_lines_in
from ntjax.physics._lines import Lines, Widths, require_all_cover, strengths, unpack, widths
from ntjax.physics._lineshape import far_wing, speed_dependent_voigt, voigt
from ntjax.physics._partition import PartitionFunction

LINESHAPES = ("voigt", "sdvoigt")
_WING_TILE, _WING_LINES = 128, 8
_CORE_TILE, _CORE_LINES = 32, 1
_VALUES_PER_PASS = 2**16
_CORE_DOPPLER_WIDTHS = 30  # at 296 K, so ten standard deviations at 3700 K
_CORE_PER_ATM = {"voigt": 0.05, "sdvoigt": 1.0}  # cm⁻¹, for the shift and for Γ₂


class _WorkList(NamedTuple):
    tile: np.ndarray  # passes × pairs; padding points one past the last tile
    first_line: np.ndarray


def _work_list(
    wavenumber: np.ndarray, centres: np.ndarray, reach: float, tile: int, lines: int
) -> _WorkList:
    starts = np.arange(0, wavenumber.size, tile)
    first = np.searchsorted(centres, wavenumber[starts] - reach)
    ends = wavenumber[np.minimum(starts + tile, wavenumber.size) - 1]
    counts = -(-(np.searchsorted(centres, ends + reach, "right") - first) // lines)
    total = int(counts.sum())
    require_within_limit("line-point pairs", total * tile * lines, "narrow the band or the wings")
    tiles = np.repeat(np.arange(starts.size, dtype=np.int32), counts)
    offset = np.repeat((first - lines * (np.cumsum(counts) - counts)).astype(np.int32), counts)
    pairs = _VALUES_PER_PASS // tile
    padding = (0, -total % pairs if total else pairs)
    return _WorkList(
        np.pad(tiles, padding, constant_values=starts.size).reshape(-1, pairs),
        np.pad(offset + lines * np.arange(total, dtype=np.int32), padding).reshape(-1, pairs),
    )


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["offset", "centre", "lines", "partitions", "core", "wing", "cores", "wings"],
    meta_fields=["lineshape"],
)
@dataclasses.dataclass(frozen=True)
class Band:
    """Lines prepared for one axis by `prepare_band`. A pytree; `absorbance` is differentiable."""

    # Both are counted from a round number, so that float32 too resolves a line.
    offset: Float[Any, " points"]
    centre: Float[Any, " lines"]
    lines: Lines
    partitions: PartitionFunction
    core: Float[Any, " lines"]
    wing: Any
    cores: _WorkList
    wings: _WorkList
    lineshape: str

    def absorbance(
        self,
        temperature: Float[ArrayLike, " segments"],
        mole_fraction: Float[ArrayLike, "#segments"],
        length_cm: Float[ArrayLike, "#segments"],
        pressure_atm: ArrayLike,
    ) -> Float[Array, " points"]:
        """−ln of the transmittance through uniform segments, by Beer's law."""
        require_all_cover(self.partitions, temperature)
        return _absorbance(self, temperature, mole_fraction, length_cm, pressure_atm)


def sum_lines(band: Band, area: Float[Array, " lines"], shape: Widths) -> Float[Array, " points"]:
    """The spectrum of lines with these areas (cm⁻¹) and widths."""
    speed_dependent = band.lineshape == "sdvoigt"
    lorentz2 = jnp.minimum(shape.lorentz2, shape.lorentz / 1.5) * speed_dependent
    columns = [band.centre, area, band.core, shape.shift, shape.doppler, shape.lorentz, lorentz2]
    table = jnp.pad(jnp.stack(columns), ((0, 0), (0, _WING_LINES)), "edge")
    table = table.at[1, -_WING_LINES:].set(0)

    def core(distance: Array, line: Array) -> Array:
        _, area, radius, shift, *widths = line
        if speed_dependent:
            profile = speed_dependent_voigt(distance - shift, *widths)
        else:
            profile = voigt(distance - shift, *widths[:2])
        return jnp.where(abs(distance) <= jnp.minimum(radius, band.wing), area * profile, 0)

    def wing(distance: Array, line: Array) -> Array:
        _, area, radius, shift, *widths = line
        inside = (abs(distance) > radius) & (abs(distance) <= band.wing)
        detuning = jnp.where(inside, distance - shift, 1e3)
        return jnp.where(inside, area * far_wing(detuning, *widths), 0)

    cores = _add_up(band.offset, core, table, band.cores, _CORE_TILE, _CORE_LINES)
    return cores + _add_up(band.offset, wing, table, band.wings, _WING_TILE, _WING_LINES)


def _add_up(
    offset: Array, profile: Callable, table: Array, work: _WorkList, tile: int, lines: int
) -> Array:
    tiles = jnp.pad(offset, (0, -offset.size % tile), "edge").reshape(-1, tile)

    @jax.checkpoint
    def add_pass(total: Array, pairs: _WorkList) -> tuple[Array, None]:
        points = tiles.at[pairs.tile].get(mode="clip")
        block = table[:, pairs.first_line + np.arange(lines)[:, None], None]
        # Without the barrier XLA gathers anew for each point, and cannot vectorise.
        points, block = lax.optimization_barrier((points, block))
        values = sum(profile(points - block[0, i], block[:, i]) for i in range(lines))
        return total.at[pairs.tile].add(lax.optimization_barrier(values), mode="drop"), None

    return lax.scan(add_pass, jnp.zeros_like(tiles), work)[0].ravel()[: offset.size]


@jax.jit
def _absorbance(
    band: Band, temperature: Array, mole_fraction: Array, length_cm: Array, pressure_atm: Array
) -> Array:
    @jax.checkpoint
    def add_segment(total: Array, segment: Array) -> tuple[Array, None]:
        kelvin, fraction, length = segment
        area = pressure_atm * fraction * length * strengths(band.lines, band.partitions, kelvin)
        shape = widths(band.lines, kelvin, pressure_atm, fraction)
        return total + sum_lines(band, area, shape), None

    values = (
        jnp.atleast_1d(jnp.asarray(v, float)) for v in (temperature, mole_fraction, length_cm)
    )
    segments = jnp.stack(jnp.broadcast_arrays(*values), 1)
    return lax.scan(add_segment, jnp.zeros(band.offset.size), segments)[0]


def default_wing(pressure_atm: float) -> float:
    """About fifty half widths of a broad line, cm⁻¹."""
    return float(np.clip(5 * pressure_atm, 1, 100))


def prepare_band(
    lines: LineList,
    wavenumber: ArrayLike,
    pressure_atm: float,
    *,
    lineshape: str = "voigt",
    wing: float | None = None,
) -> Band:
    """Prepare lines for a rising axis (cm⁻¹), at pressures up to about `pressure_atm`.

    Lines are cut off `wing` cm⁻¹ from their unshifted centres; by default 5 per atm, at least 1.
    """
    require_choice("lineshape", lineshape, LINESHAPES)
    require_positive("the pressure", pressure_atm)
    require_within_limit("points in a spectrum", np.size(wavenumber), "split the band")
    axis = vector("the spectral axis", wavenumber)
    if axis.size == 0 or np.any(np.diff(axis) < 0):
        raise InputError("the spectral axis must rise; sort it")
    wing = default_wing(pressure_atm) if wing is None else wing
    require_positive("the wing", wing)
    if axis[-1] < lines.wavenumber[0] - wing or axis[0] > lines.wavenumber[-1] + wing:
        raise no_lines_in(lines, axis[0], axis[-1])
    # An axis in a gap of the list is simply clear; the nearest line gives the arrays a shape.
    distance = np.maximum(axis[0] - lines.wavenumber, lines.wavenumber - axis[-1])
    numbers, partitions = unpack(lines.select(distance <= max(wing, distance.min())))
    core = _CORE_DOPPLER_WIDTHS * numbers.doppler + _CORE_PER_ATM[lineshape] * pressure_atm
    origin = np.round(axis.mean())
    return Band(
        offset=axis - origin,
        centre=numbers.wavenumber - origin,
        lines=numbers,
        partitions=partitions,
        core=core,
        wing=np.float64(wing),
        cores=_work_list(axis, numbers.wavenumber, min(core.max(), wing), _CORE_TILE, _CORE_LINES),
        wings=_work_list(axis, numbers.wavenumber, wing, _WING_TILE, _WING_LINES),
        lineshape=lineshape,
    )
