"""Line-by-line absorption on a fixed axis, in time and memory linear in lines and in points.

The axis is cut into tiles, and each tile is paired with the groups of lines that reach it. A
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

from ntjax._core.arrays import namespace
from ntjax._core.checks import require_positive, vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit
from ntjax._core.linelist import LineList, no_lines_in
from ntjax.physics._lines import Lines, Widths, require_all_cover, strengths, unpack, widths
from ntjax.physics._lineshape import collisional_profile, far_wing
from ntjax.physics._partition import PartitionFunction

LINESHAPES = ("voigt", "sdvoigt")
_WING_TILE, _WING_LINES = 128, 8
_CORE_TILE, _CORE_LINES = 32, 1
_VALUES_PER_PASS_ON_CPU, _VALUES_PER_PASS = 2**16, 2**20  # to stay in the cache; to fill a GPU
_PAIRS_PER_TILE = 8
_EXTRA_REACH = 1e-3  # cm⁻¹; float32 may find a line within reach that float64 does not
_CORE_DOPPLER_WIDTHS = 30  # at 296 K, so ten standard deviations at 3700 K
_CORE_PER_ATM = {"voigt": 0.05, "sdvoigt": 1.0}  # cm⁻¹, for the shift and for Γ₂
_WING_PER_ATM, _WING_RANGE = 5.0, (1, 100)  # cm⁻¹


def _values_per_pass() -> int:
    return _VALUES_PER_PASS_ON_CPU if jax.default_backend() == "cpu" else _VALUES_PER_PASS


def _lines_of_tiles(offset: Any, centre: Any, reach: Any, tile: int, lines: int) -> tuple[Any, Any]:
    """The first line that reaches each tile, and how many groups of lines do. NumPy or JAX."""
    starts = np.arange(0, offset.size, tile)
    first = centre.searchsorted(offset[starts] - reach)
    ends = offset[np.minimum(starts + tile, offset.size) - 1]
    return first, -(-(centre.searchsorted(ends + reach, "right") - first) // lines)


def _passes(offset: np.ndarray, centre: np.ndarray, reach: float, tile: int, lines: int) -> int:
    pairs = int(_lines_of_tiles(offset, centre, reach, tile, lines)[1].sum())
    require_within_limit("line-point pairs", pairs * tile * lines, "narrow the band or the wings")
    return pairs * tile // _values_per_pass() + 1


class WorkList(NamedTuple):
    """Pairs of a tile of points and a group of lines. Padding points one past the last tile."""

    tile: np.ndarray  # passes × pairs
    first_line: np.ndarray


def _pairs(first: Any, counts: Any, pair: Any, lines: int) -> tuple[Any, Any]:
    """The tile and the first line of each numbered pair. NumPy or JAX."""
    ends, take = counts.cumsum(), namespace(counts, pair).take
    tile = ends.searchsorted(pair, "right")
    return tile, take(first + lines * (counts - ends), tile, mode="clip") + lines * pair


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["offset", "centre", "lines", "partitions", "core", "wing"],
    meta_fields=["lineshape", "passes"],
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
    lineshape: str
    # Over the cores and the wings. With None the device counts them, so that the axis and the
    # reach may be traced, but there is no reverse-mode gradient.
    passes: tuple[int | None, int | None]

    def _work_list(self, reach: float, tile: int, lines: int) -> WorkList:
        offset, centre = np.asarray(self.offset), np.asarray(self.centre)
        first, counts = _lines_of_tiles(offset, centre, reach, tile, lines)
        pairs = _values_per_pass() // tile
        pair = np.arange(max(-(-counts.sum() // pairs), 1) * pairs).reshape(-1, pairs)
        tiles, first_line = _pairs(first, counts, pair, lines)
        first_line *= tiles < first.size
        return WorkList(tiles.astype(np.int32), first_line.astype(np.int32))

    @property
    def cores(self) -> WorkList:
        """Where the exact profile is computed."""
        return self._work_list(min(np.max(self.core), self.wing), _CORE_TILE, _CORE_LINES)

    @property
    def wings(self) -> WorkList:
        """Where the wings are computed."""
        return self._work_list(float(self.wing), _WING_TILE, _WING_LINES)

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
    is_voigt = band.lineshape == "voigt"
    lorentz2 = None if is_voigt else jnp.minimum(shape.lorentz2, shape.lorentz / 1.5)
    columns, layout = jax.tree.flatten((area, band.core, shape._replace(lorentz2=lorentz2)))
    table = jnp.pad(jnp.stack([band.centre, *columns]), ((0, 0), (0, _WING_LINES)), "edge")
    table = table.at[1, -_WING_LINES:].set(0)

    def core(distance: Array, line: Array) -> Array:
        area, radius, shape = jax.tree.unflatten(layout, line)
        profile = collisional_profile(distance - shape.shift, *shape[1:])
        return jnp.where(abs(distance) <= jnp.minimum(radius, band.wing), area * profile, 0)

    def wing(distance: Array, line: Array) -> Array:
        area, radius, shape = jax.tree.unflatten(layout, line)
        inside = (abs(distance) > radius) & (abs(distance) <= band.wing)
        detuning = jnp.where(inside, distance - shape.shift, 1e3)
        profile = far_wing(detuning, shape.doppler, shape.lorentz, shape.lorentz2, shape.mixing)
        return jnp.where(inside, area * profile, 0)

    core_reach = jnp.minimum(jnp.max(band.core), band.wing)
    cores = _add_up(band.offset, core, table, core_reach, band.passes[0], _CORE_TILE, _CORE_LINES)
    wings = _add_up(band.offset, wing, table, band.wing, band.passes[1], _WING_TILE, _WING_LINES)
    return cores + wings


def _add_up(
    offset: Array,
    profile: Callable,
    table: Array,
    reach: Array,
    passes: int | None,
    tile: int,
    lines: int,
) -> Array:
    tiles = jnp.pad(offset, (0, -offset.size % tile), "edge").reshape(-1, tile)
    centre = table[0, :-_WING_LINES]
    first, counts = _lines_of_tiles(jnp.asarray(offset), centre, reach, tile, lines)
    pairs = _values_per_pass() // tile
    if passes is None:  # a laser's window has too few pairs to fill a pass
        pairs = min(pairs, _PAIRS_PER_TILE * len(tiles))

    @jax.checkpoint
    def add_pass(index: Array, total: Array) -> Array:
        which, first_line = _pairs(first, counts, index * pairs + jnp.arange(pairs), lines)
        points = tiles.at[which].get(mode="clip")
        block = table.at[:, first_line + np.arange(lines)[:, None], None].get(mode="clip")
        # Without the barrier XLA gathers anew for each point, and cannot vectorise.
        points, block = lax.optimization_barrier((points, block))
        values = sum(profile(points - block[0, i], block[1:, i]) for i in range(lines))
        return total.at[which].add(lax.optimization_barrier(values), mode="drop")

    count = -(-counts.sum() // pairs) if passes is None else passes
    return lax.fori_loop(0, count, add_pass, jnp.zeros_like(tiles)).ravel()[: offset.size]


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

    values = (jnp.array(v, float, ndmin=1) for v in (temperature, mole_fraction, length_cm))
    segments = jnp.stack(jnp.broadcast_arrays(*values), 1)
    return lax.scan(add_segment, jnp.zeros(band.offset.size), segments)[0]


def default_wing(pressure_atm: Any) -> Any:
    """About fifty half widths of a broad line, cm⁻¹. NumPy or JAX."""
    return namespace(pressure_atm).clip(_WING_PER_ATM * pressure_atm, *_WING_RANGE)


def core_radius(lines: Lines, pressure_atm: Any, lineshape: str) -> Any:
    """How far from its centre each line needs the exact profile, cm⁻¹."""
    return _CORE_DOPPLER_WIDTHS * lines.doppler + _CORE_PER_ATM[lineshape] * pressure_atm


def prepare_band(
    lines: LineList,
    wavenumber: ArrayLike,
    pressure_atm: float,
    *,
    lineshape: str = "voigt",
    wing: float | None = None,
) -> Band:
    """Prepare lines for a rising axis (cm⁻¹), at pressures up to about `pressure_atm`.

    Args:
        lineshape: "voigt", or "sdvoigt" for the list's speed dependence.
        wing: How far from their unshifted centres lines are cut off, cm⁻¹; by default 5 per atm,
            and at least 1.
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
    numbers, partitions = unpack(lines.select(distance <= max(wing, distance.min())), lineshape)
    core, origin = core_radius(numbers, pressure_atm, lineshape), np.round(axis.mean())
    offset, centre = axis - origin, numbers.wavenumber - origin
    passes = (
        _passes(offset, centre, min(core.max(), wing) + _EXTRA_REACH, _CORE_TILE, _CORE_LINES),
        _passes(offset, centre, wing + _EXTRA_REACH, _WING_TILE, _WING_LINES),
    )
    return Band(offset, centre, numbers, partitions, core, np.float64(wing), lineshape, passes)
