"""How much broader the lines are than the list and the conditions predict."""

from typing import Any

import numpy as np

from ntjax._core.columns import Columns
from ntjax.physics import unpack, widths
from ntjax.spectra.effects.broadening import STEEPEST_SLOPE, fraction_at, rise
from ntjax.spectra.effects.parameters import Shared
from ntjax.spectra.effects.priors import Priors
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.layout.table import LEAST_BROADENING

_MOST_IF_UNSTATED = 0.05  # mole fraction, at room temperature
_FRACTION_ERROR = 0.2  # relative, of that which the widths are predicted for


def _self_broadening(settled: Settled) -> np.ndarray:
    """What the pure gas adds to the mean width of each spectrum's lines, relative."""
    kelvin, gases = settled.layout.model.kelvin, [each.gases[0] for each in settled.layout.surveys]

    def of_gas(gas: Any, fraction: float) -> np.ndarray:
        lorentz = widths(unpack(gas.lines)[0], kelvin[:, None], 1, fraction).lorentz
        return np.vecdot(lorentz, gas.strength.T)

    air, own = (sum(of_gas(gas, fraction) for gas in gases) for fraction in (0, 1))
    gas = settled.findings.estimate.plain_gas[:, 0]
    return (np.vecdot(gas, own) / (np.vecdot(gas, air) + 1e-300) - 1).clip(-0.9)


def add_width_factor(results: Columns, settled: Settled, stated_fraction: np.ndarray) -> None:
    """And the σ of its logarithm, with the list's own.

    The mole fraction is the stated one, or else the column's. Where there is neither, or the gas
    is not uniform, it may be as much richer as its heat allows.
    """
    kelvin, per_fraction = results["temperature"].mean(1), _self_broadening(settled)
    shared = Shared(*(each.T for each in settled.unknowns.shared))
    known = np.where(np.isnan(stated_fraction), results["mole_fraction"], stated_fraction)
    richer = (np.isnan(known) | ~results["uniform"]) * STEEPEST_SLOPE * rise(kelvin).clip(0)
    found = fraction_at(shared, 0, kelvin)
    most = np.nan_to_num(known, nan=_MOST_IF_UNSTATED) + richer
    predicted = found.clip(np.nan_to_num(known), most).clip(0, 1)
    fitted = np.maximum(1 + per_fraction * found, np.minimum(1 + per_fraction, LEAST_BROADENING))
    of_lines, measured = settled.findings.estimate.mean_width
    expected = 1 + per_fraction * predicted
    factor = np.exp(shared.width[0]) * (1 + of_lines).clip(0.05)
    results["width_factor"] = factor * fitted / expected
    of_fraction = _FRACTION_ERROR * (1 - 1 / expected)
    results["width_factor_uc"] = np.sqrt(measured**2 + of_fraction**2 + Priors().width ** 2)
