"""The strongest lines of each segment in one state: their shapes, errors and shared changes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ntjax._core import polynomial
from ntjax._core.constants import C2_CM_KELVIN
from ntjax.physics import PartitionFunction, strength_ratio
from ntjax.spectra._candidates import Candidates
from ntjax.spectra._kernel import in_gas
from ntjax.spectra._model import Model
from ntjax.spectra._state import State, Trust, flat, gas_weights, unflat
from ntjax.spectra.blocks import LinesInGas, Values, changed, displacement

KINDS = ("area", "pressure width", "position", "Doppler width squared", "narrowing")
"""The ways in which a line may differ from the list, in the order of `voigt_and_slopes`."""

ENERGY_KNOTS = 10  # for each gas, a kT apart
ENERGY_SPAN_KT = 6  # of E″ that a spectrum can see
_SHIFT_ERROR_PER_ATM = 3e-3  # cm⁻¹; few lists say how shifts change with temperature
_POSITION_FLOOR = 0.01  # in half widths
# Each line's own share of the errors that the block `LINE_SHAPE` gives them all:
_OWN_DOPPLER_ERROR, _SPEED_DEPENDENCE_ERROR, _NARROWING_ERROR = 0.01, 0.01, 0.1
_HIGHEST_ENERGY_IN_TREND = 1.3  # past it, polynomials would grow without bound


class LineErrors(NamedTuple):
    """In cm⁻¹, but for errors of the area, which are relative."""

    candidate: Int[Array, "segments lines"]
    area: Float[Array, "segments lines"]
    centre: Float[Array, "segments lines"]  # on the true axis, from the model's origin
    doppler: Float[Array, "segments lines"]
    lorentz: Float[Array, "segments lines"]
    sigma: Float[Array, "segments kinds lines"]
    stated_share: Float[Array, "segments kinds lines"]  # of the variance; the rest is the typical
    shared: Float[Any, "segments kinds lines parameters"]  # the blocks' slopes, in σ
    mean_widths: Float[Any, "2"]  # of the reported gas by area, in air and in itself
    # Lines of like E″ grow and fade together, so a few knots carry a state's areas over to a
    # spectrum's own. The last knot is the room air.
    knots: Float[Any, "segments lines knots"]
    knot_strength: Float[Any, "gases knots_of_a_gas nodes"]


def _thermal_energy(state: State) -> Float[Array, " gases"]:
    """kT of each gas's warmer half, which sets the E″ that a spectrum can see, cm⁻¹."""
    return jnp.exp(state.gas[:, 1] + state.gas[:, 2] / 2) / C2_CM_KELVIN


def strongest_lines(model: Model, state: State, trust: Trust) -> LineErrors:
    readout, every = model.readout, model.candidates
    weights = gas_weights(state, readout.t_range)
    nodes = polynomial.to_kelvin(polynomial.NODES, readout.t_range)
    by_node = every.strength * weights[every.gas]
    in_gas_alone = jnp.maximum(by_node.sum(-1), 0)
    rank = jnp.argsort(-(in_gas_alone + every.room_area) * every.nearness)[:, : model.slots]
    pick = (np.arange(len(rank))[:, None], rank)
    chosen: Candidates = jax.tree.map(lambda values: values[pick], every)
    area = in_gas_alone[pick] + chosen.room_area + 1e-100
    # A line has about the shape that it would have at the mean temperature of its absorbers.
    heat = by_node[pick] @ nodes + chosen.room_area * (model.room.kelvin if model.room else 0)
    kelvin, pressure = jnp.clip(heat / area, *readout.t_range), jnp.exp(state.log_pressure)

    centre = chosen.lines.wavenumber - model.origin
    energy = chosen.lines.elower / _thermal_energy(state)[chosen.gas]
    listed = in_gas(
        chosen.lines,
        jnp.ones_like(area),
        kelvin,
        pressure,
        gas=chosen.gas,
        across_band=readout.scale.across_band(centre),
        energy=jnp.clip(2 * energy / ENERGY_SPAN_KT - 1, -1, _HIGHEST_ENERGY_IN_TREND),
        shared_uc=chosen.errors.shared,
    )

    def kinds(vector: Array) -> Array:
        return _kinds(model, listed, unflat(vector, state.values), state.values)

    _, lorentz, shift, doppler_squared, _ = kinds(flat(state.values)).swapaxes(0, 1)
    area, air = area * (chosen.nearness > 0), listed.shape.lorentz
    stated = _stated_errors(model, state, chosen, listed, kelvin, lorentz, doppler_squared)
    # Uncertainty codes are coarse and often hopeful, so a part of one size is learnt too.
    say = jnp.sqrt(area)[:, None]
    typical = jnp.exp((say * jnp.log(stated)).sum((0, 2)) / (say.sum() + 1e-300))
    of_line, of_all = (trust.error_scale[0, :, None] * stated) ** 2, trust.error_scale[1] * typical
    variance = of_line + of_all[:, None] ** 2
    sigma = jnp.sqrt(variance * jnp.take_along_axis(trust.inflation, rank[:, None], 2))
    return LineErrors(
        rank,
        area,
        centre + shift,
        jnp.sqrt(doppler_squared),
        lorentz,
        sigma,
        of_line / variance,
        jax.jacfwd(kinds)(flat(state.values)) / sigma[..., None],
        jnp.sum(
            jnp.stack([air, air + listed.by_fraction.lorentz]) * area * (chosen.gas == 0), (1, 2)
        ),
        *_knots(model, state, chosen, in_gas_alone[pick] / (area + 1e-100), nodes),
    )


def _kinds(
    model: Model, listed: LinesInGas, values: Values, current: Values
) -> Float[Array, "segments kinds lines"]:
    """Each line as `values` make it, on the axis that the `current` values take for true."""
    lines = changed("on_lines", values, listed)
    moved, slope = jax.jvp(
        lambda place: displacement(values, place) - displacement(current, place),
        (lines.across_band.clip(-1, 1),),
        (jnp.full_like(lines.across_band, 1 / model.readout.scale.half_span),),
    )
    shape, stretch = lines.shape, 1 + slope
    kinds = [lines.area * stretch, shape.lorentz * stretch, shape.shift + moved]
    return jnp.stack([*kinds, (shape.doppler * stretch) ** 2, shape.narrowing], 1)


def _stated_errors(
    model: Model,
    state: State,
    chosen: Candidates,
    listed: LinesInGas,
    kelvin: Array,
    lorentz: Array,
    doppler_squared: Array,
) -> Float[Array, "segments kinds lines"]:
    errors, half_width = chosen.errors, model.readout.scale.half_width
    resolved = jnp.minimum(half_width, jnp.hypot(lorentz, jnp.sqrt(doppler_squared)) * 2)
    by_air = (1 - state.values["mole_fraction"][chosen.gas]) * listed.shape.lorentz
    by_self = state.values["mole_fraction"][chosen.gas] * (
        listed.shape.lorentz + listed.by_fraction.lorentz
    )
    width = jnp.hypot(errors.air_width * by_air, errors.self_width * by_self)
    width = jnp.hypot(width, errors.exponent * jnp.log(kelvin / errors.width_known_at) * lorentz)
    width = jnp.where(lorentz > 0, jnp.hypot(width, errors.width_floor * resolved), resolved)
    position = jnp.minimum(errors.position, half_width)
    position = jnp.hypot(position, _SHIFT_ERROR_PER_ATM * jnp.exp(state.log_pressure))
    doppler = jnp.hypot(
        2 * _OWN_DOPPLER_ERROR * doppler_squared, _SPEED_DEPENDENCE_ERROR * lorentz**2
    )
    narrowing = _NARROWING_ERROR * lorentz + 1e-12
    position = jnp.hypot(position, _POSITION_FLOOR * half_width)
    return jnp.stack([errors.strength, width, position, doppler, narrowing], 1)


def _knots(
    model: Model, state: State, chosen: Candidates, gas_share: Array, nodes: Array
) -> tuple[Array, Array]:
    spacing = _thermal_energy(state)
    place = jnp.clip(chosen.lines.elower / spacing[chosen.gas], 0, ENERGY_KNOTS - 1)
    index = np.arange(len(model.bands) * ENERGY_KNOTS)
    hats = jnp.maximum(1 - abs((place + ENERGY_KNOTS * chosen.gas)[..., None] - index), 0)
    share = jnp.minimum(gas_share, 1)[..., None]
    strength = [
        strength_ratio(
            step * np.arange(ENERGY_KNOTS),
            nodes,
            nodes[len(nodes) // 2],
            PartitionFunction(*(table[0] for table in band.partitions)),
        )
        for band, step in zip(model.bands, spacing, strict=True)
    ]
    return jnp.concatenate([hats * share, 1 - share], -1), jnp.stack(strength)
