"""Shared: what sets the lines' shapes. Pressure, composition, and errors of the shape."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ntjax._core.constants import HITRAN_KELVIN
from ntjax.physics import Lines, Widths, widths
from ntjax.spectra.effects.parameters import Parameters, Shared
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.setup.conditions import Setup, gases_of, mole_fractions_of, pressure_of

PRESSURE_SPACING = 0.1  # of ln P; half of it off, a linearised peak errs by 0.25%
_NARROWEST = 0.2  # of the width in air, where a mole fraction is extrapolated below zero
_REACH = 0.25
_RISE_OF_A_FLAME = 1.3  # a bend leaves the mole fraction as it is there, and in the room
_NARROWING_SPACING = 0.3  # in pressure widths; at low pressure it is far from linear


def prior(setup: Setup, priors: Priors) -> dict[str, Parameters]:
    each_gas = np.ones(len(gases_of(setup)))
    ends = np.log(setup.pressure_range_atm or [pressure_of(setup)] * 2)
    limits = ends if setup.pressure_range_atm else (-np.inf, np.inf)
    slope, slope_sigma = priors.fraction_slope
    return {
        "log_pressure": Parameters(
            np.ptp(ends) / 2, ends.mean(), PRESSURE_SPACING, _REACH, *limits
        ),
        "mole_fraction": Parameters(
            priors.mole_fraction * each_gas, mole_fractions_of(setup), 0.02, _REACH, 0, 1
        ),
        "fraction_slope": Parameters(slope_sigma, slope, 0.02, _REACH),
        "fraction_bend": Parameters(priors.fraction_bend),
        "width": Parameters(priors.width * each_gas, 0, 0.08, _REACH, -3, 3),
        "line_shape": Parameters(
            [priors.doppler, priors.narrowing, priors.speed_dependence],
            0,
            (0, _NARROWING_SPACING, 0),
            (np.inf, _NARROWING_SPACING, np.inf),
            (-np.inf, -2 * _NARROWING_SPACING, -np.inf),
        ),
    }


def rise(kelvin: Any) -> Any:
    """What `Shared.fraction_slope` multiplies."""
    return (kelvin - HITRAN_KELVIN) / 1000


def broadened(shared: Shared, lines: Lines, gas: Any, kelvin: Any) -> Widths:
    slope = shared.fraction_slope[0] + shared.fraction_bend[0] * (rise(kelvin) - _RISE_OF_A_FLAME)
    fraction = shared.mole_fraction[gas] + slope * rise(kelvin) * (gas == 0)
    pressure, factor = jnp.exp(shared.log_pressure[0]), jnp.exp(shared.width[gas])
    shape, in_air = (widths(lines, kelvin, pressure, own) for own in (fraction, 0.0))
    lorentz = jnp.maximum(shape.lorentz, _NARROWEST * in_air.lorentz)
    lorentz = factor * lorentz
    narrowing = shared.line_shape[1] * lorentz + (0 if shape.narrowing is None else shape.narrowing)
    return shape._replace(lorentz=lorentz, lorentz2=factor * shape.lorentz2, narrowing=narrowing)


def reshaped(shared: Shared, shape: Widths) -> Widths:
    """A shape that is not the list's would otherwise be read as a Doppler temperature.

    Where collisions set the width, speed dependence acts as a loss of 3 ln2 · Γ₂² from the
    Doppler width squared; elsewhere it looks like Dicke narrowing.
    """
    doppler_error, _, speed_dependence = shared.line_shape
    squared = ((1 + doppler_error) * shape.doppler) ** 2 - speed_dependence * shape.lorentz**2
    return shape._replace(doppler=jnp.sqrt(squared))
