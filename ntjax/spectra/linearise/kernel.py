"""What a unit column of each gas absorbs at each node, and what the detector shows of it."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ntjax.physics import Band, core_radius, default_wing, strengths, sum_lines
from ntjax.spectra.effects.axis import displacement
from ntjax.spectra.effects.broadening import broadened
from ntjax.spectra.effects.instrument import blur_of
from ntjax.spectra.effects.parameters import Own, as_own, as_shared
from ntjax.spectra.effects.stray_light import column_factor, with_stray_light
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.window import Window

Kernel = Float[Any, "gases nodes+1 fine"]
"""The absorbance of 1 atm·cm with the lines resolved: at each node, and last in the room air."""


def true_offset(window: Window, own: Own) -> Float[Array, "segments width"]:
    return window.offset - displacement(own, window.across(window.offset))


def compute_kernel(beam: Beam, window: Window, shared: Array, own: Array) -> Kernel:
    """Of `own` it needs only the axis, and with an instrument not even that."""
    room = beam.room
    in_room = as_shared(jnp.zeros_like(shared), beam.gases)._replace(
        log_pressure=jnp.log(room.pressure_atm)[None], mole_fraction=room.mole_fraction
    )
    states = jnp.vstack([jnp.tile(shared, (beam.kelvin.size, 1)), jnp.concatenate(in_room)])

    def of_gas(gas: int, band: Band) -> Array:
        offset = band.offset if window.optics else true_offset(window, as_own(own)).ravel()

        def at(node: tuple[Array, Array]) -> Array:
            kelvin, state = node[0], as_shared(node[1], beam.gases)
            pressure = jnp.exp(state.log_pressure[0])
            wing = jnp.where(jnp.isnan(band.wing), default_wing(pressure), band.wing)
            core = core_radius(band.lines, pressure, band.lineshape)
            reaching = dataclasses.replace(band, offset=offset, core=core, wing=wing)
            area = strengths(band.lines, band.partitions, kelvin)
            return sum_lines(reaching, area, broadened(state, band.lines, gas, kelvin))

        return lax.map(at, (jnp.append(beam.kelvin, room.kelvin), states))

    return jnp.stack([of_gas(*gas) for gas in enumerate(window.bands)])


def _curvature(window: Window, values: Array) -> Array:
    return jnp.pad(jnp.diff(values, 2) * window.valid[:, 2:], ((0, 0), (1, 1)))


def shown(window: Window, own: Own, path: Float[Array, " fine"]) -> Float[Array, "segments width"]:
    """The absorbance that the detector shows, from that of the path."""
    absorbance = path * column_factor(own, window.is_lone)
    if (optics := window.optics) is not None:
        positions = true_offset(window, own).ravel()
        absorbance = -jnp.log(optics.transmittance(blur_of(own, optics), absorbance, positions))
    absorbance = absorbance.reshape(window.offset.shape)
    absorbance = with_stray_light(own, absorbance, window.across(window.offset), window.dimness)
    # A slight blur, and the mean over each group of points, to second order in their widths.
    variance = own.slight_blur[0] * jnp.maximum(window.half_width / window.step, 1) ** 2
    variance += (1 - window.averaged**-2) / 12
    return absorbance + variance / 2 * _curvature(window, absorbance)
