"""Shared: what sets the lines' shapes. Pressure, composition, and errors of the shape."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ntjax._core.constants import HITRAN_KELVIN
from ntjax.physics import Widths
from ntjax.spectra.effects.parameters import Parameters, Shared
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.setup.conditions import Setup, mole_fractions_of, pressure_of

WIDEST_FACTOR = 1.8  # on the pressure widths, either way
_RISE_OF_A_FLAME = 1.3  # a bend leaves the mole fraction as it is there, and in the room
STEEPEST_SLOPE = 0.175  # per 1000 K; hydrogen in air has 0.165


def prior(setup: Setup, priors: Priors, self_broadening: np.ndarray) -> dict[str, Parameters]:
    """`self_broadening` is what each pure gas adds to the width of a narrow line, relative."""
    reach = 0.2 / self_broadening
    fractions, widest = mole_fractions_of(setup), np.log(WIDEST_FACTOR)
    ends = np.log(setup.pressure_range_atm or [pressure_of(setup)] * 2)
    limits = ends if setup.pressure_range_atm else (-np.inf, np.inf)
    slope, slope_sigma = priors.fraction_slope
    return {
        "log_pressure": Parameters(max(np.ptp(ends) / 2, 1e-4), ends.mean(), 0.05, *limits),
        "mole_fraction": Parameters(priors.mole_fraction, fractions, reach, 0, 1),
        "fraction_slope": Parameters(
            slope_sigma if slope else priors.one_composition,
            slope,
            reach[0],
            -(fractions[0] + 0.01) / rise(3000),  # the gas must last to there
            STEEPEST_SLOPE,
            wide=slope_sigma,
            odds=1 / 1.5,
        ),
        "fraction_bend": Parameters(priors.fraction_bend, 0, 0.2),
        "width": Parameters(priors.width, 0 * fractions, 0.05, -widest, widest),
        "line_shape": Parameters(
            [priors.doppler, priors.narrowing, priors.speed_dependence],
            reach=(np.inf, 0.2, np.inf),
            lowest=(-np.inf, -0.5, -np.inf),
        ),
    }


def rise(kelvin: Any) -> Any:
    """What `Shared.fraction_slope` multiplies."""
    return (kelvin - HITRAN_KELVIN) / 1000


def fraction_at(shared: Shared, gas: Any, kelvin: Any) -> Any:
    bend = 1 + shared.fraction_bend[0] * (rise(kelvin) - _RISE_OF_A_FLAME)
    return shared.mole_fraction[gas] + shared.fraction_slope[0] * bend * rise(kelvin) * (gas == 0)


def broadened(shared: Shared, in_air: Widths, in_itself: Widths, gas: Any, kelvin: Any) -> Widths:
    """From the shapes at 1 atm. As in the table, a factor on the widths is one on the pressure."""
    pressure = jnp.exp(shared.log_pressure[0] + shared.width[gas])
    own = fraction_at(shared, gas, kelvin)
    lorentz = (in_air.lorentz + own * (in_itself.lorentz - in_air.lorentz)).clip(in_air.lorentz / 5)
    shift = in_air.shift + own * (in_itself.shift - in_air.shift)
    return in_air._replace(shift=pressure * shift, lorentz=pressure * lorentz)


def reshaped(shared: Shared, shape: Widths) -> tuple[Any, Any]:
    """The change of the Doppler width squared, and the narrowing.

    A shape that is not the list's would otherwise be read as a Doppler temperature. Where
    collisions set the width, speed dependence acts as a loss of 3 ln2 · Γ₂² from the Doppler
    width squared; elsewhere it looks like Dicke narrowing.
    """
    doppler, narrowing, speed_dependence = shared.line_shape
    of_doppler = 2 * doppler * shape.doppler**2 - speed_dependence * shape.lorentz**2
    return of_doppler, narrowing * shape.lorentz
