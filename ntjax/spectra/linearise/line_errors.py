"""The lines that matter most in each segment: their shapes, their errors, and what moves them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ntjax._core.arrays import namespace
from ntjax._core.constants import C2_CM_KELVIN
from ntjax.physics import Widths, widths
from ntjax.spectra.effects.broadening import broadened, fraction_at, reshaped
from ntjax.spectra.effects.parameters import Shared
from ntjax.spectra.effects.strengths import strength_error
from ntjax.spectra.layout.candidates import Candidates
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.state import State

_WARMER_HALF = 0.87  # its mean ln T, in standard deviations above that of all the gas
_IS_SMALL = np.array([1, 0, 0, 1, 0, 0])  # the table has widths and shifts; narrowing is nonlinear


class ChosenLines(NamedTuple):
    """In cm⁻¹, but for errors of the area and of mixing, which are relative."""

    candidate: Int[Any, "segments lines"]
    area: Float[Any, "segments lines"]
    centre: Float[Any, "segments lines"]  # on the true axis, from the table's start
    doppler: Float[Any, "segments lines"]
    lorentz: Float[Any, "segments lines"]
    narrowing: Float[Any, "segments lines"]
    gas_share: Float[Any, "segments lines"]  # of the area; the rest is room air
    sigma: Float[Any, "segments kinds lines"]
    doubt: Float[Any, "segments kinds lines"]  # the part of `Variances.line_doubt` in that
    stated_share: Float[Any, "segments kinds lines"]  # of the variance; the rest is typical
    moved: Float[Any, "segments kinds lines"]  # by the last of `Shared`, in each line's own σ
    # The table could give those of the widths too. But they must lie among the lines' own errors
    # to the last digit, or the difference would pass for information.
    slopes: Float[Any, "segments shared kinds lines"]


def log_kelvin(kelvin: Any, gas: Any) -> tuple[Any, Any]:
    """The mean and the standard deviation of ln T, by column. NumPy or JAX."""
    gas, log = gas + 1e-100, namespace(kelvin).log(kelvin)
    mean, square = ((gas * log**power).sum(-1) / gas.sum(-1) for power in (1, 2))
    return mean, (abs(square - mean**2) + 1e-6) ** 0.5


def choose_lines(model: Model, state: State) -> ChosenLines:
    every, (gas, shared, _) = model.candidates, model.named(state.unknowns)
    gas = gas * (1 + shared.common_stray_light)
    in_gas = jnp.maximum(every.strength @ gas.ravel(), 0)
    heat = every.strength @ (gas * model.kelvin).ravel() + every.room_area * model.room.kelvin
    rank = (in_gas + every.room_area) * every.nearness * jnp.hypot(every.errors.strength, 0.2)
    chosen = lax.top_k(lax.stop_gradient(rank).astype(jnp.float32), model.chosen_lines)[1]
    # As one array, since each gather would be compiled by itself.
    leaves, tree = jax.tree.flatten((every._replace(strength=None, modes=None), in_gas, heat))
    rows = np.arange(len(chosen))[:, None]
    taken = lax.optimization_barrier(jnp.stack(leaves)[:, rows, chosen])
    own, in_gas, heat = jax.tree.unflatten(tree, map(jnp.astype, taken, (v.dtype for v in leaves)))
    modes = jnp.asarray(every.modes)[rows, chosen]
    area = (in_gas + own.room_area) * (own.nearness > 0) + 1e-30
    # A line has about the shape that it would have at the mean temperature of its absorbers.
    kelvin = jnp.clip(heat / area, *model.t_range)
    in_air, in_itself = lax.optimization_barrier([widths(own.lines, kelvin, 1, x) for x in (0, 1)])
    shape = broadened(shared, in_air, in_itself, own.gas, kelvin)
    mean, spread = log_kelvin(model.kelvin, state.plain_gas)
    energy_kt = own.lines.elower * C2_CM_KELVIN / jnp.exp(mean + _WARMER_HALF * spread)[own.gas]
    across_band = (2 * own.lines.wavenumber - model.ends.sum()) / jnp.diff(model.ends)
    places = slice(int(model.places.shared.log_pressure[0]), model.common)

    def kinds(values: Array) -> tuple[Array, Array]:
        """The beam's unknowns leave the room air as it is."""
        shared = model.named(state.unknowns.at[places].set(values)).shared
        of_area = strength_error(shared, own.gas, energy_kt, across_band) + modes @ shared.modes
        moved = broadened(shared, in_air, in_itself, own.gas, kelvin)
        every = [of_area, moved.lorentz, moved.shift, *reshaped(shared, shape), 0 * area]
        return (jnp.stack(every, 1) * (in_gas / area)[:, None],) * 2

    slopes, changes = jax.jacfwd(kinds, has_aux=True)(state.unknowns[places])
    # An excerpt leaves out lines up to its faintest, and one may lie under any that it has.
    omitted = model.windows.faintest[model.segments.window].clip(max=model.priors.omitted_line)
    hidden = (omitted[:, None] * area.max(1, keepdims=True) / area).clip(max=1)
    own = own._replace(errors=own.errors._replace(strength=jnp.hypot(own.errors.strength, hidden)))
    stated = _stated_errors(model, own, shared, kelvin, shape, in_air)
    # Uncertainty codes are coarse and often hopeful, so a part of one size is learnt too.
    weight, scale = jnp.sqrt(area)[:, None], jnp.exp(state.variances.line_scale)[..., None]
    typical = jnp.exp((weight * jnp.log(stated)).sum((0, 2)) / weight.sum())[:, None]
    variance = scale[0] * stated**2 + scale[1] * typical**2
    doubt = jnp.take_along_axis(state.variances.line_doubt, chosen[:, None], 2)
    sigma = jnp.sqrt(variance * jnp.exp(doubt))
    return ChosenLines(
        candidate=chosen,
        area=area,
        centre=own.centre + shape.shift,
        doppler=shape.doppler,
        lorentz=shape.lorentz,
        narrowing=jnp.maximum(changes[:, 4], -0.7 * shape.lorentz),
        gas_share=jnp.minimum(in_gas / area, 1),
        sigma=sigma,
        doubt=doubt,
        stated_share=scale[0] * stated**2 / variance,
        moved=changes * _IS_SMALL[:, None] / sigma,
        slopes=jnp.moveaxis(slopes / sigma[..., None], -1, 1),
    )


def _stated_errors(
    model: Model, own: Candidates, shared: Shared, kelvin: Array, shape: Widths, at_1_atm: Widths
) -> Float[Array, "segments kinds lines"]:
    """Variances add."""
    errors, priors, (_, doppler, lorentz, *_) = own.errors, model.priors, shape
    half_width = model.windows.half_width[model.segments.window, None]
    pressure = jnp.exp(shared.log_pressure[0])
    resolved = jnp.minimum(half_width**2, 4 * (lorentz**2 + doppler**2))
    in_air = 1 - fraction_at(shared, own.gas, kelvin).clip(0, 1)
    by_air = in_air * pressure * jnp.exp(shared.width[own.gas]) * at_1_atm.lorentz
    width = (errors.air_width * by_air) ** 2 + (errors.self_width * (lorentz - by_air)) ** 2
    width += (errors.exponent * jnp.log(kelvin / errors.width_known_at) * lorentz) ** 2
    position = errors.position.clip(max=half_width) ** 2 + (priors.shift_per_atm * pressure) ** 2
    of_doppler = 2 * priors.line_doppler * doppler**2, priors.line_speed_dependence * lorentz**2
    kinds = [
        errors.strength**2,
        jnp.where(lorentz > 0, width + errors.width_floor**2 * resolved, resolved),
        position + (priors.position_floor * half_width) ** 2,
        of_doppler[0] ** 2 + of_doppler[1] ** 2,
        (priors.line_narrowing * lorentz) ** 2,
        (priors.line_mixing_per_atm * pressure) ** 2 + 0 * width,
    ]
    return lax.optimization_barrier(jnp.sqrt(jnp.stack(kinds, 1) + 1e-24))
