"""What a unit column of each gas absorbs at each node, and what the detector shows of it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax.physics import Band, Lines, core_radius, default_wing, strengths, sum_lines, widths
from ntjax.spectra._model import Model
from ntjax.spectra._optics import Blur
from ntjax.spectra.blocks import BLOCKS, Beam, LinesInGas, Values, changed, displacement


class Kernel(NamedTuple):
    """Absorbance with the lines resolved."""

    gas: Float[Any, "gases nodes fine"]  # of 1 atm·cm
    room_air: Float[Any, "gases fine"] | None


def kernel_values(model: Model, values: Values) -> Values:
    """The values that a `Kernel` depends on. An instrument samples the axis only later."""
    return {
        block.name: values[block.name]
        for block in BLOCKS
        if block.name in values
        and block.reach is not None
        and (block.on_lines or (block.on_axis and model.optics is None))
    }


def true_offset(model: Model, values: Values) -> Float[Array, " points"]:
    return model.offset - displacement(values, model.readout.scale.across_band(model.offset))


def in_gas(
    lines: Lines, area: Array, kelvin: Array, pressure_atm: Array, **context: Any
) -> LinesInGas:
    """Before any block has acted, and so at a mole fraction of zero."""
    air, own = (widths(lines, kelvin, pressure_atm, fraction) for fraction in (0.0, 1.0))
    return LinesInGas(area, air, jax.tree.map(jnp.subtract, own, air), **context)


def compute_kernel(model: Model, log_pressure: Array, values: Values) -> Kernel:
    """`values` are `kernel_values`."""
    kelvin = polynomial.to_kelvin(polynomial.NODES, model.readout.t_range)
    rows = (kelvin, jnp.full_like(kelvin, jnp.exp(log_pressure)))
    rows_values = jax.tree.map(lambda value: jnp.tile(value, (kelvin.size, 1)), values)
    if (room := model.room) is not None:  # one more row, in which the list is taken as it stands
        stated = jax.tree.map(jnp.zeros_like, values) | {"mole_fraction": room.mole_fraction}
        rows = (jnp.append(rows[0], room.kelvin), jnp.append(rows[1], room.pressure_atm))
        rows_values = jax.tree.map(lambda *both: jnp.vstack(both), rows_values, stated)

    def of_gas(gas: int, band: Band) -> Array:
        offset = true_offset(model, values) if model.optics is None else band.offset

        def at(row: tuple[Array, Array, Values]) -> Array:
            temperature, pressure, values = row
            area = strengths(band.lines, band.partitions, temperature)
            place = {"gas": gas, "across_band": None, "energy": None, "shared_uc": None}
            listed = in_gas(band.lines, area, temperature, pressure, **place)
            lines = changed("on_lines", values, listed)
            wing = jnp.where(jnp.isnan(model.wing), default_wing(pressure), model.wing)
            core = core_radius(band.lines, pressure, band.lineshape)
            reaching = dataclasses.replace(band, offset=offset, core=core, wing=wing)
            return sum_lines(reaching, lines.area, lines.shape)

        return lax.map(at, (*rows, rows_values))

    absorbance = jnp.stack([of_gas(*gas) for gas in enumerate(model.bands)])
    if room is None:
        return Kernel(absorbance, None)
    column = room.length_cm * room.pressure_atm * room.mole_fraction
    return Kernel(absorbance[:, :-1], column[:, None] * absorbance[:, -1])


def _beam(model: Model, room_air: Array | None) -> Beam:
    scale = model.readout.scale
    return Beam(scale, scale.across_band(model.offset), model.dimness, room_air)


def along_path(model: Model, room_air: Array | None, values: Values, gas: Array) -> Array:
    """All that absorbs on the way, from the absorbance of the gas under study."""
    return changed("on_path", values, gas, _beam(model, room_air))


def blur_of(model: Model, values: Values) -> Blur:
    assert model.optics is not None
    return changed("on_instrument", values, model.optics.stated)


def shown(
    model: Model, room_air: Array | None, values: Values, gas: Float[Array, " fine"]
) -> Float[Array, " points"]:
    """The absorbance that the detector shows."""
    absorbance = along_path(model, room_air, values, gas)
    if model.optics is not None:
        positions, blur = true_offset(model, values), blur_of(model, values)
        absorbance = -jnp.log(model.optics.transmittance(blur, absorbance, positions))
    absorbance = changed("on_detector", values, absorbance, _beam(model, room_air))
    if (count := model.readout.averaged) == 1:
        return absorbance
    # The mean over each group of points, to second order in its width.
    return absorbance + (1 - count**-2) / 24 * jnp.pad(jnp.diff(absorbance, 2), 1)


def pressure_terms(kernels: list[Kernel]) -> Float[Array, "terms gases nodes fine"]:
    """From one kernel, itself; from three at even steps of ln P, a parabola in those steps."""
    stack = jnp.stack([kernel.gas for kernel in kernels])
    parabola = np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]])
    return stack if len(kernels) == 1 else jnp.tensordot(parabola, stack, 1)
