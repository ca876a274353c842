"""What a unit column of each gas absorbs, on a fine axis, for every state that a fit may reach.

The states are Chebyshev's nodes in three coordinates: ln T, ln P, and the logarithm of the factor
by which the gas broadens its own lines. A fit then only interpolates.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from ntjax._core import polynomial
from ntjax._core.arrays import aligned_zeros, take_rows
from ntjax._core.linalg import in_full_precision
from ntjax._core.programs import MANY_SMALL_STEPS, Program
from ntjax.physics import Lines, collisional_profile, far_wing, unpack, widths
from ntjax.spectra.effects.broadening import WIDEST_FACTOR
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.effects.room_air import room_of
from ntjax.spectra.layout.survey import Gas, Survey, longest_wing
from ntjax.spectra.setup.bath import in_bath
from ntjax.spectra.setup.conditions import mole_fractions_of

TILE = 128  # fine points, that each line is computed on or not
_SHAPE_NODES = 8  # temperatures; a line's shape changes far less than its area
_TOLERANCE = 5e-4  # of a line's depth, in interpolating over its width
LEAST_BROADENING = 0.88  # below 1, so that a fit may come back from a negative mole fraction
_FAINTEST_WING = 2e-6  # of the deepest line
_LINES_IN_GROUP, _GROUPS_AT_ONCE = 8, 32


class Table(NamedTuple):
    absorbance: Float[Any, "gases nodes pressures fractions fine"]  # of 1 atm·cm
    room: Float[Any, "gases fine"]  # the absorbance of the room air
    ends: Float[Any, "2 gases 2"]  # the lower and the upper, of the last two coordinates
    self_broadening: Float[Any, "gases 1"]  # what the pure gas adds to a width in air, relative

    def weights(
        self, log_pressure: Float[Array, " gases"], fraction: Float[Array, "gases nodes"]
    ) -> Float[Array, "gases nodes pressures fractions"]:
        broadening = jnp.log(jnp.maximum(1 + self.self_broadening * fraction, LEAST_BROADENING))
        (low, high), (_, _, pressures, fractions, _) = self.ends[:, :, None], self.absorbance.shape
        state = jnp.stack(jnp.broadcast_arrays(log_pressure[:, None], broadening), -1)
        unit = 2 * (state - low) / (high - low) - 1
        of_pressure = polynomial.node_weights(unit[..., 0], pressures)
        return of_pressure[..., None] * polynomial.node_weights(unit[..., None, 1], fractions)


def _on_tile(
    is_near: bool, is_voigt: bool, fixed: tuple, lines: Lines, start: Array, area: Array
) -> Float[Array, "nodes states points"]:
    """`start` is the tile's first point, from each line's unshifted centre."""
    step, wing, kelvin, pressure, fraction = (jnp.asarray(each) for each in fixed)
    lines = jax.tree.map(lambda v: v[:, None], lines)
    kelvin = kelvin[:, None, None]  # the axes are temperatures, lines and states
    shape = widths(lines, kelvin, pressure, fraction)
    in_air = widths(lines, kelvin, pressure, 0.0).lorentz
    lorentz = jnp.maximum(shape.lorentz, in_air / 5)  # a mole fraction may be below zero
    shape = shape._replace(lorentz=lorentz, lorentz2=None if is_voigt else shape.lorentz2)
    distance = start[:, None, None] + step * np.arange(TILE)
    to_nodes = polynomial.node_weights(chebyshev.chebpts1(GAS_NODES), _SHAPE_NODES)
    mixture = to_nodes[..., None] * area.T[:, None]
    given = distance, take_rows(shape, np.s_[..., None]), mixture
    distance, shape, mixture = lax.optimization_barrier(jax.tree.map(jnp.float32, given))
    detuning = distance - shape.shift
    if is_near:
        profile = collisional_profile(detuning, *shape[1:])
    else:
        profile = far_wing(detuning, shape.doppler, shape.lorentz, shape.lorentz2, shape.mixing)
    profile = lax.optimization_barrier(jnp.where(abs(distance) <= jnp.float32(wing), profile, 0))
    return jnp.tensordot(mixture, profile, 2)


@in_full_precision
def on_tiles(is_near: bool, is_voigt: bool, fixed: tuple, groups: tuple) -> Array:
    return lax.map(lambda group: _on_tile(is_near, is_voigt, fixed, *group), groups)


@functools.cache
def _program(is_near: bool, is_voigt: bool) -> Program:
    function = functools.partial(on_tiles, is_near, is_voigt)
    return Program(function, (is_near, is_voigt), MANY_SMALL_STEPS, "the absorption of the lines")


def _groups(tile: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From pairs to each group's tile and its lines; −1 is padding."""
    order = np.argsort(tile, kind="stable")
    tile, line = tile[order], line[order]
    place = (np.arange(tile.size) - np.searchsorted(tile, tile)) % _LINES_IN_GROUP
    lines = np.full((np.sum(place == 0), _LINES_IN_GROUP), -1)
    lines[np.cumsum(place == 0) - 1, place] = line
    return tile[place == 0], lines


def _add_lines(
    table: np.ndarray, survey: Survey, gas: Gas, fine: np.ndarray, *states: np.ndarray
) -> None:
    """`states` are pressures and mole fractions. The deeper a line, the further its wings reach."""
    setup, centre, step = survey.setup, gas.lines.wavenumber, fine[1] - fine[0]
    numbers, wing = unpack(gas.lines, setup.lineshape)[0], longest_wing(setup)
    hot, usual = widths(numbers, survey.t_range[1], 0.0, 0.0), np.median(states[0])
    lorentz = widths(numbers, 600.0, usual, np.median(states[1])).lorentz
    core = 6 * hot.doppler + abs(numbers.by_air.delta) * states[0].max()
    core += 5 * numbers.by_air.sd * lorentz * (setup.lineshape != "voigt")
    reach = np.sqrt(gas.importance * lorentz * (lorentz + hot.doppler) / _FAINTEST_WING)
    reach = np.minimum(np.maximum(reach, core), wing)
    starts = fine[::TILE]
    first = np.searchsorted(starts + TILE * step, centre - reach)
    counts = np.searchsorted(starts, centre + reach) - first
    line = np.repeat(np.arange(centre.size), counts)
    tile = np.arange(line.size) + np.repeat(first + counts - counts.cumsum(), counts)
    is_near = abs(starts[tile] + TILE * step / 2 - centre[line]) < core[line] + TILE * step / 2

    kelvin = polynomial.to_kelvin(chebyshev.chebpts1(_SHAPE_NODES), survey.t_range)
    fixed = step, setup.wing or np.inf, kelvin, *states
    for near in (True, False):
        tiles, groups = _groups(tile[is_near == near], line[is_near == near])
        for begin in range(0, tiles.size, _GROUPS_AT_ONCE):
            rows = np.arange(begin, begin + _GROUPS_AT_ONCE).clip(None, tiles.size - 1)
            lines, area = groups[rows], gas.strength[groups[rows]] * (groups[rows] >= 0)[..., None]
            block = take_rows(numbers, lines), starts[tiles[rows], None] - centre[lines], area
            found = _program(near, setup.lineshape == "voigt")(fixed, block)
            for at, values in zip(TILE * tiles[begin : begin + rows.size], found, strict=False):
                table[..., at : at + TILE] += values


def _self_broadening(gases: Sequence[Gas]) -> float:
    """Of one gas in each window. Narrow lines change most, so one of those sets the coordinate."""
    own, air = (
        np.hstack([widths(unpack(gas.lines)[0], 1000.0, 1.0, x).lorentz for gas in gases])
        for x in (1, 0)
    )
    importance = np.hstack([gas.importance for gas in gases]).clip(None, 1)
    ratios, weights = own / (air + 1e-4), importance + 1e-300
    return np.quantile(ratios, 0.85, weights=weights, method="inverted_cdf").clip(1.5, 20) - 1


def tabulate(
    surveys: Sequence[Survey], axes: Sequence[np.ndarray], pressures: np.ndarray, points: int
) -> Table:
    """The windows' fine `axes` lie end to end, among `points`. `pressures` is a range, atm."""
    setup, t_range, room = surveys[0].setup, surveys[0].t_range, room_of(surveys[0].setup)
    own = np.array(list(map(_self_broadening, zip(*(each.gases for each in surveys), strict=True))))
    most = 1 + own * (3 * mole_fractions_of(setup)).clip(0.45, 1)  # flames stay below the first
    low, high = pressures * [1 / WIDEST_FACTOR, WIDEST_FACTOR]
    ends = np.log([[[low, LEAST_BROADENING]] * own.size, [[high, each] for each in most]])
    # In ln γ a Lorentzian has poles at ±iπ/2, and they set what each further node gains.
    gain = np.arcsinh(np.pi / np.ptp(ends, axis=0).max(0))
    counts = np.ceil(-np.log(_TOLERANCE) / gain).astype(int).tolist()
    units = np.reshape(np.meshgrid(*map(chebyshev.chebpts1, counts), indexing="ij"), (2, -1))
    table = aligned_zeros((own.size, GAS_NODES, units.shape[1], points), np.float32)
    in_room = np.zeros((own.size, GAS_NODES, 1, points), np.float32)
    for index, (low, high) in enumerate(ends.swapaxes(0, 1)[..., None]):
        pressure, broadening = np.exp(low + (high - low) * (units + 1) / 2)
        of_gas = pressure, (broadening - 1) / own[index]
        of_room = room.pressure_atm[None], room.mole_fraction[index, None]
        for survey, fine, at in zip(surveys, axes, np.cumsum([0, *map(len, axes)]), strict=False):
            _add_lines(table[index, ..., at:], survey, gas := survey.gases[index], fine, *of_gas)
            if room.column[index] > 0:
                in_air = gas._replace(lines=in_bath(gas.lines, {"air": 1}))
                _add_lines(in_room[index, ..., at:], survey, in_air, fine, *of_room)
    weights = polynomial.node_weights(polynomial.to_unit(room.kelvin, t_range), GAS_NODES)
    absorbed = np.float32(room.column[:, None] * (weights @ in_room[:, :, 0]))
    return Table(table.reshape(own.size, GAS_NODES, *counts, points), absorbed, ends, own[:, None])
