"""What a spectrum's fit adds to the solver's intervals, and the mole fraction and the pressure."""

import numpy as np

from ntjax._core.columns import Columns
from ntjax._core.constants import NINETY_PERCENT
from ntjax.spectra.invert.settled import Settled

FITTED_PRESSURE = ("fitted_pressure", "fitted_pressure_lower", "fitted_pressure_upper")
_ENDS = (("lower", -1), ("upper", 1))


def _widened(value: np.ndarray, end: np.ndarray, sign: int, doubt: np.ndarray) -> np.ndarray:
    """`doubt` is a further half width of the logarithm."""
    return value * np.exp(sign * np.hypot(np.log(end.clip(1e-300) / value), doubt))


def add_intervals(results: Columns, settled: Settled, stated: Columns) -> None:
    estimate, parts = settled.findings.estimate, settled.findings.error_parts
    shared, errors = settled.unknowns.shared, settled.errors.shared
    of_column, of_kelvin = NINETY_PERCENT * parts.shared.T
    if "t_mean_scatter" in results:
        results["t_mean_scatter"] *= parts.scatter
    for end, sign in _ENDS if "t_mean_scatter" in results and of_kelvin.any() else ():
        mean = results["temperature"][:, 0]
        results[f"t_mean_{end}"] = _widened(mean, results[f"t_mean_{end}"], sign, of_kelvin)
        results[end][:] = results[f"t_mean_{end}"][:, None]

    pressure, of_pressure = stated["pressure_atm"], NINETY_PERCENT * errors.log_pressure
    if (ends := settled.reference.setup.pressure_range_atm) is not None:
        found = np.exp(shared.log_pressure + of_pressure * [0, -1, 1]).clip(*ends).T
        results |= zip(FITTED_PRESSURE, found, strict=True)
        pressure = found[0]
    whole = pressure * stated["path_length_cm"]
    results["mole_fraction"] = results["column"] / whole

    # Stray light that cannot be ruled out makes the column uncertain, and more so on its own side.
    of_light = NINETY_PERCENT * errors.common_stray_light[:, 0] / estimate.column_factor
    unbelieved = np.log((1 + shared.common_stray_light[:, 0]) / estimate.column_factor)
    for end, sign in _ENDS:
        doubt = np.hypot(of_light + np.maximum(sign * unbelieved, 0), of_column)
        column = _widened(results["column"], results[f"column_{end}"], sign, doubt)
        fraction = _widened(results["mole_fraction"], column / whole, sign, of_pressure[:, 0])
        results[f"column_{end}"], results[f"mole_fraction_{end}"] = column, fraction
