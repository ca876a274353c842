"""Shared: errors of strength that lines have in common."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ntjax.spectra.effects.parameters import Parameters, Shared, legendre_series
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.setup.conditions import Setup, gases_of
from ntjax.spectra.setup.corrections import is_corrected

_TREND_SPAN = 200.0  # cm⁻¹, that `Priors.wavenumber_trend` is stated for
_ENERGY_SPAN_KT = 6  # of E″ that a spectrum can see
_HIGHEST_ENERGY_IN_TREND = 1.3  # past it, polynomials would grow without bound


def prior(setup: Setup, priors: Priors, span: float, modes: int) -> dict[str, Parameters]:
    """`span` is that of all windows, cm⁻¹."""
    left = priors.trend_after_cell if is_corrected(setup.lines) else 1
    # A trend with E″ matters only in the gases that tell the temperature.
    matters = [left, *[setup.well_mixed] * (len(gases_of(setup)) - 1)]
    across = left * priors.wavenumber_trend * min(span / _TREND_SPAN, 1) ** 0.5
    return {
        "energy_trend": Parameters(np.outer(matters, priors.energy_trend).ravel()),
        "wavenumber_trend": Parameters([across, across]),
        "modes": Parameters(np.ones(modes)),
    }


def strength_error(shared: Shared, gas: Any, energy_kt: Any, across_band: Any) -> Any:
    """Relative. `across_band` runs from −1 to 1 over all windows."""
    energy = jnp.clip(2 * energy_kt / _ENERGY_SPAN_KT - 1, -1, _HIGHEST_ENERGY_IN_TREND)
    terms = shared.energy_trend.reshape(len(shared.width), -1).T[:, gas]
    trend = legendre_series([0, *terms], energy)
    return trend + legendre_series([0, *shared.wavenumber_trend], across_band)
