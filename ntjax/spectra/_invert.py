"""From reduced spectra to results, and the inversion of one spectrum."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ntjax._core import columns, polynomial
from ntjax._core.columns import FURTHER_COLUMN, Columns
from ntjax._core.programs import meanwhile
from ntjax._core.result import Result
from ntjax._core.spectrum import CONDITIONS, Spectrum, SpectrumStack
from ntjax.physics import molecule_name
from ntjax.solve import (
    BAYESIAN,
    Settings,
    Solve,
    Window,
    invert_windows,
    prepare_alone,
    solve_alone,
)
from ntjax.spectra import _report as report
from ntjax.spectra._calibrate import CalibrationFit, calibrated, wider_range
from ntjax.spectra._calibration import Calibration, as_problem
from ntjax.spectra._frame import row_count
from ntjax.spectra._reduction import Reduction
from ntjax.spectra._setup import Instrument, Setup, gases_of

_COLDEST_SEARCHED, _LEAST_HOTTEST_SEARCHED = 250.0, 1300.0
_ROOM_BELOW, _ROOM_ABOVE = 0.85, 1.6  # times the gas's median, and its 80th percentile
_SAME_CONDITION = 0.01
_OPTIONS = dict(zip(CONDITIONS, ("--pressure", "--mole-fraction", "--path-length"), strict=True))
_EIGHTIETH_PERCENTILE = 0.6  # of a ramp, in half spans from its middle


class StackResult(NamedTuple):
    results: Columns
    is_cut: np.ndarray  # for each spectrum, by the lower and the upper end of the model's range


def further_columns(setup: Setup) -> list[str]:
    return [FURTHER_COLUMN + molecule_name(lines.molecule) for lines in setup.further_gases]


def conditions_of(stack: SpectrumStack, setup: Setup) -> dict[str, np.ndarray]:
    """Each spectrum's `CONDITIONS`: the set-up's, else its own, else NaN."""
    count = len(stack.signals)
    return {
        name: stack.conditions.get(name, np.full(count, np.nan))
        if getattr(setup, name) is None
        else np.full(count, float(getattr(setup, name)))
        for name in CONDITIONS
    }


def _windows(found: Reduction, gas: int, t_range: np.ndarray) -> Window:
    middle, spread = found.ramps[:, gas].T
    low = np.minimum(_COLDEST_SEARCHED, np.round(_ROOM_BELOW * np.exp(middle), -1))
    high = np.round(_ROOM_ABOVE * np.exp(middle + _EIGHTIETH_PERCENTILE * spread), -2)
    ends = np.column_stack([low, np.maximum(_LEAST_HOTTEST_SEARCHED, high)]).clip(*t_range)
    return Window(as_problem(found.kernel[:, gas], found.data[:, gas], t_range), ends)


def solve_reduced(
    calibration: Calibration,
    found: Reduction,
    stack: SpectrumStack,
    setup: Setup,
    settings: Settings,
    solve: Solve,
) -> StackResult:
    """`found` is the stack's reduction, without faults, and `setup` is as the user gave it."""
    t_range = calibration.record.survey.t_range
    results, is_cut = invert_windows(_windows(found, 0, t_range), settings, solve)
    for gas, name in enumerate(further_columns(setup), 1):
        if calibration.model.readout.well_mixed:
            results[name] = results["column"] * found.mixing_ratios[:, gas]
            continue
        # The quick estimator, in the compiled program of the reported gas if it can be.
        quick = Settings(method="fast", bins=settings.bins, seed=settings.seed)
        if solve is solve_alone and settings.method in BAYESIAN:
            quick = replace(
                quick, method=settings.method, precision=settings.precision, draws=settings.draws
            )
        further = invert_windows(_windows(found, gas, t_range), quick, solve)[0]
        results[name] = np.where(further["status"] == "ok", further["column"], 0.0)

    stated = conditions_of(stack, setup)
    with np.errstate(all="ignore"):  # what failed is NaN throughout
        per_fraction = stated["pressure_atm"] * stated["path_length_cm"]
        results["mole_fraction"] = results["column"] / per_fraction
        report.add_diagnostics(results, calibration, found)
        report.add_warnings(results, calibration, stack.quantity is not None)
    for name, own in stack.conditions.items():
        differs = ~np.isclose(stated[name], own, rtol=_SAME_CONDITION, atol=0, equal_nan=True)
        message = f"{_OPTIONS[name]} overrides what the file states; drop it to use the file's"
        columns.warn(results, differs, message)
    if stack.ftir and setup.instrument not in (None, Instrument.ftir(*stack.ftir)):
        columns.warn(results, True, "the instrument function overrides what the file states")
    return StackResult(results, is_cut & (settings.t_range is None))


def invert_alone(
    spectrum: Spectrum, setup: Setup, settings: Settings
) -> tuple[Columns, CalibrationFit]:
    """With a calibration of its own."""
    stack, t_range = SpectrumStack.of([spectrum]), settings.t_range
    while True:
        own = calibrated(spectrum, setup, t_range)
        found = jax.tree.map(lambda leaf: leaf[None], own.fit.reduction)
        results, is_cut = solve_reduced(own.calibration, found, stack, setup, settings, solve_alone)
        if (t_range := wider_range(own.calibration, is_cut[0])) is None:
            return results, own


def invert_spectrum(spectrum: Spectrum, setup: Setup, settings: Settings) -> Result:
    rows, ends = row_count(len(gases_of(setup))), np.ones(2)
    like = as_problem(np.zeros((rows, polynomial.TERMS)), np.zeros(rows), ends)
    meanwhile(lambda: prepare_alone(settings, Window(like, ends)))
    results, (calibration, own) = invert_alone(spectrum, setup, settings)
    result, readout = columns.only_result(results, settings.describe()), calibration.model.readout
    lacking = np.array(result.diagnostics["missing_lines"])
    diagnostics = {
        "quantity": readout.quantity,
        "points_averaged": readout.averaged,
        "line_error_scale": np.hypot(*np.asarray(own.frame.trust.error_scale)).tolist(),
        "etalon_periods": [1 / frequency for frequency in calibration.record.features.etalons],
        "missing_lines": lacking[np.isfinite(lacking)].tolist(),
        "blocks": {name: value.tolist() for name, value in own.reduction.values.items()},
    }
    if (instrument := calibration.record.setup.instrument) is not None:
        diagnostics["instrument"] = instrument.shape
    fit = report.reported_fit(calibration, own, results)
    return replace(result, fit=fit, diagnostics=result.diagnostics | diagnostics)
