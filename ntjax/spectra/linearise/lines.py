"""Each segment's lines in a guessed gas: their shapes, their errors, and what moves them all."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ntjax._core.constants import C2_CM_KELVIN
from ntjax.physics import widths
from ntjax.spectra.effects.axis import displacement
from ntjax.spectra.effects.broadening import broadened, reshaped, rise
from ntjax.spectra.effects.parameters import as_own, as_shared
from ntjax.spectra.effects.strengths import strength_factor
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.guess import Guess, WindowGuess

_WARMER_HALF = 0.87  # its mean ln T, in standard deviations above that of all the gas


class LinesInGuess(NamedTuple):
    """In cm⁻¹, but for errors of the area and of mixing, which are relative."""

    area: Float[Any, "segments candidates"]
    centre: Float[Any, "segments candidates"]  # on the true axis, from the window's origin
    doppler: Float[Any, "segments candidates"]
    lorentz: Float[Any, "segments candidates"]
    kelvin: Float[Any, "segments candidates"]
    gas_share: Float[Any, "segments candidates"]  # of the area; the rest is room air
    sigma: Float[Any, "segments kinds candidates"]
    stated_share: Float[Any, "segments kinds candidates"]  # of the variance; the rest is typical


def _thermal_energy(beam: Beam, gas: Array) -> Float[Array, " gases"]:
    """kT of each gas's warmer half, which sets the E″ that a spectrum can see, cm⁻¹."""
    mean, square = (gas @ jnp.log(beam.kelvin) ** power / gas.sum(1) for power in (1, 2))
    spread = jnp.sqrt(jnp.maximum(square - mean**2, 1e-12))
    return jnp.exp(mean + _WARMER_HALF * spread) / C2_CM_KELVIN


def lines_in_guess(
    beam: Beam, window: Window, guess: Guess, local: WindowGuess
) -> tuple[LinesInGuess, Float[Array, "segments kinds candidates shared+axis"]]:
    """Also returns each line's slopes with the parameters, in its own σ."""
    every, count = window.candidates, guess.shared.size
    by_node = every.strength * guess.gas[every.gas]
    in_gas = jnp.maximum(by_node.sum(-1), 0)
    area = in_gas + every.room_area + 1e-100
    # A line has about the shape that it would have at the mean temperature of its absorbers.
    heat = by_node @ beam.kelvin + every.room_area * beam.room.kelvin
    kelvin = jnp.clip(heat / area, *beam.t_range)
    centre = every.lines.wavenumber - window.origin
    energy_kt = every.lines.elower / _thermal_energy(beam, guess.gas)[every.gas]
    across_band = (2 * every.lines.wavenumber - beam.ends.sum()) / jnp.diff(beam.ends)

    def kinds(parameters: Array) -> Array:
        """Each line as these make it, on the axis that the guess takes for true."""
        shared, own = as_shared(parameters[:count], beam.gases), as_own(parameters[count:])
        moved, slope = jax.jvp(
            lambda x: displacement(own, x) - displacement(as_own(local.own), x),
            (window.across(centre),),
            (jnp.broadcast_to(2 / jnp.diff(window.ends), centre.shape),),
        )
        shape = reshaped(shared, broadened(shared, every.lines, every.gas, kelvin))
        of_area, of_width = jnp.moveaxis(1 + slope[..., None] + every.modes @ shared.modes, -1, 0)
        of_area *= strength_factor(shared, every.gas, energy_kt, across_band)
        doppler_squared = (shape.doppler * (1 + slope)) ** 2
        widths = [shape.lorentz * of_width, shape.shift + moved, doppler_squared, shape.narrowing]
        return jnp.stack([of_area, *widths, jnp.zeros_like(area)], 1)

    parameters = jnp.append(guess.shared, as_own(local.own).axis)
    _, lorentz, shift, doppler_squared, *_ = kinds(parameters).swapaxes(0, 1)
    stated = _stated_errors(beam, window, guess, kelvin, lorentz, doppler_squared)
    # Uncertainty codes are coarse and often hopeful, so a part of one size is learnt too.
    weight, scale = jnp.sqrt(area)[:, None], local.errors.line_scale
    typical = jnp.exp((weight * jnp.log(stated)).sum((0, 2)) / weight.sum())
    of_line = (scale[0, :, None] * stated) ** 2
    variance = of_line + (scale[1] * typical)[:, None] ** 2
    sigma = jnp.sqrt(variance * 2.0 ** local.errors.doublings.reshape(variance.shape))
    lines = LinesInGuess(
        area,
        centre + shift,
        jnp.sqrt(doppler_squared),
        lorentz,
        kelvin,
        in_gas / area,
        sigma,
        of_line / variance,
    )
    # The beam's parameters leave the room air as it is.
    acts_on = jnp.where(jnp.arange(parameters.size) < count, lines.gas_share[:, None, :, None], 1)
    return lines, jax.jacfwd(kinds)(parameters) * acts_on / sigma[..., None]


def _stated_errors(
    beam: Beam, window: Window, guess: Guess, kelvin: Array, lorentz: Array, doppler_squared: Array
) -> Float[Array, "segments kinds candidates"]:
    every, half_width, priors = window.candidates, window.half_width, beam.priors
    errors, shared = every.errors, as_shared(guess.shared, beam.gases)
    pressure = jnp.exp(shared.log_pressure[0])
    resolved = jnp.minimum(half_width, jnp.hypot(lorentz, jnp.sqrt(doppler_squared)) * 2)
    fraction = shared.mole_fraction[every.gas] + shared.fraction_slope * rise(kelvin)
    by_air = jnp.clip(1 - fraction, 0, 1) * widths(every.lines, kelvin, pressure, 0.0).lorentz
    width = jnp.hypot(errors.air_width * by_air, errors.self_width * (lorentz - by_air))
    width = jnp.hypot(width, errors.exponent * jnp.log(kelvin / errors.width_known_at) * lorentz)
    width = jnp.where(lorentz > 0, jnp.hypot(width, errors.width_floor * resolved), resolved)
    position = jnp.hypot(jnp.minimum(errors.position, half_width), priors.shift_per_atm * pressure)
    position = jnp.hypot(position, priors.position_floor * half_width)
    doppler = jnp.hypot(
        2 * priors.line_doppler * doppler_squared, priors.line_speed_dependence * lorentz**2
    )
    mixing = jnp.full_like(width, priors.line_mixing_per_atm * pressure)
    kinds = [errors.strength, width, position, doppler, priors.line_narrowing * lorentz, mixing]
    return jnp.stack(kinds, 1) + 1e-12


def mean_widths(beam: Beam, window: Window, lines: LinesInGuess) -> Float[Array, "3"]:
    """Of the reported gas, summed by area: at 1 atm in air, and per unit of its composition."""
    every = window.candidates
    air, own = (widths(every.lines, lines.kelvin, 1.0, x).lorentz for x in (0.0, 1.0))
    terms = jnp.stack([air, own - air, (own - air) * rise(lines.kelvin)])
    return jnp.sum(terms * lines.area * (every.gas == 0) * (every.nearness == 1), (1, 2))
