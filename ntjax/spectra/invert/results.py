"""Hand each gas's `Problem` to the solvers, and gather what a spectrum's result holds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ntjax._core import columns
from ntjax._core.columns import FURTHER_COLUMN, FURTHER_FIELDS, Columns, of_gas
from ntjax.physics import molecule_name
from ntjax.solve import BAYESIAN, SearchedProblem, Settings, Solve, invert_problems, solve_alone
from ntjax.spectra.invert import warnings
from ntjax.spectra.invert.by_length import add_by_length
from ntjax.spectra.invert.diagnostics import add_diagnostics, departure
from ntjax.spectra.invert.intervals import FITTED_PRESSURE, add_intervals
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.invert.width_factor import add_width_factor
from ntjax.spectra.setup.conditions import Setup

_COLDEST_SEARCHED, _LEAST_HOTTEST_SEARCHED = 250.0, 1300.0
_ROOM_BELOW, _ROOM_ABOVE = 0.85, 1.6  # times the gas's mean, and times 1σ above that
_DETECTED = 3.0  # σ


class StackResult(NamedTuple):
    results: Columns
    is_cut: np.ndarray  # for each spectrum, by the lower and the upper end of the model's range


def stored_fields(setup: Setup, has_length: bool) -> dict[str, bool]:
    """What a batch of spectra keeps beyond a table's fields, and whether each runs over bins."""
    gases = [molecule_name(lines.molecule) for lines in setup.further_gases]
    names = [FURTHER_COLUMN + gas for gas in gases]
    names += ["shift", "width_factor", "absorbance_noise", "stray_light"]
    names += FITTED_PRESSURE if setup.pressure_range_atm else ()
    per_bin = [] if setup.well_mixed else [of_gas(n, gas) for gas in gases for n in FURTHER_FIELDS]
    if has_length:
        names, per_bin = [*names, *columns.MEAN_BY_LENGTH], [*per_bin, *columns.BY_LENGTH]
    return dict.fromkeys(names, False) | dict.fromkeys(per_bin, True)


def _searched(settled: Settled, gas: int) -> SearchedProblem:
    model, estimate = settled.layout.model, settled.findings.estimate
    middle, spread = settled.findings.problems.log_kelvin[:, gas].T
    low = np.minimum(_COLDEST_SEARCHED, np.round(_ROOM_BELOW * np.exp(middle), -1))
    high = np.maximum(_LEAST_HOTTEST_SEARCHED, np.round(_ROOM_ABOVE * np.exp(middle + spread), -2))
    problem = settled.findings.problems.of_gas(gas, model.t_range, estimate.column_factor)
    return SearchedProblem(problem, np.column_stack([low, high]).clip(*model.t_range))


def _add_further_gas(
    results: Columns, settled: Settled, gas: int, settings: Settings, solve: Solve
) -> None:
    estimate = settled.findings.estimate
    name = molecule_name(settled.reference.setup.further_gases[gas - 1].molecule)
    if settled.layout.model.well_mixed:
        ratio = settled.findings.problems.mixing_ratios[:, gas]
        results[FURTHER_COLUMN + name] = results["column"] * ratio
        return
    # The quick estimator, but the compiled program of the reported gas if that is at hand.
    quick = Settings(method="fast", bins=settings.bins, seed=settings.seed)
    if solve is solve_alone and settings.method in BAYESIAN:
        same = {name: getattr(settings, name) for name in ("method", "precision", "draws")}
        quick = replace(quick, **same)
    own = invert_problems(_searched(settled, gas), quick, solve)[0]
    is_faint = ~(estimate.signal_to_noise[:, gas] > _DETECTED)
    is_solved = (own["status"] == "ok") & ~is_faint
    # Of a gas that does not show, the fit still knows that there is next to none.
    trace = np.where(is_faint, estimate.plain_gas[:, gas].sum(1), np.nan)
    results[FURTHER_COLUMN + name] = np.where(is_solved, own["column"], trace)
    for field in FURTHER_FIELDS:
        results[of_gas(field, name)] = np.where(is_solved[:, None], own[field], np.nan)
    faint = "does not stand out of the noise, so it has no temperatures, and its column is only"
    columns.warn(results, is_faint, f"{name} {faint} near zero")
    for row in np.flatnonzero((own["warnings"] != "") & ~is_faint):
        for text in own["warnings"][row].split(columns.SEPARATOR):
            columns.warn(results, np.arange(is_faint.size) == row, f"{name}: {text}")


def _add_findings(
    results: Columns, settled: Settled, setup: Setup, settings: Settings, added_chi2: Any
) -> None:
    stated = conditions_of(settled.stack, setup)
    add_diagnostics(results, settled, added_chi2)
    add_intervals(results, settled, stated)
    add_width_factor(results, settled, stated["mole_fraction"])
    warnings.add_warnings(results, settled, setup, stated)
    warnings.allow_for_hidden_gas(results, settled, settings)
    warnings.doubt_cold_gas(results, settings)


def results_of(settled: Settled, setup: Setup, settings: Settings, solve: Solve) -> StackResult:
    """Of fits without a fault. `setup` is as the user gave it."""
    results, is_cut = invert_problems(_searched(settled, 0), settings, solve)
    for gas in range(1, len(settled.layout.model.area_gram)):
        _add_further_gas(results, settled, gas, settings, solve)
    with np.errstate(all="ignore"):  # what failed is NaN throughout
        _add_findings(results, settled, setup, settings, departure(settled, results).chi2)
        add_by_length(results, settled.findings.estimate.composition)
    return StackResult(results, is_cut & (settings.t_range is None))


def warnings_of(settled: Settled, setup: Setup) -> np.ndarray:
    """Those that need no estimator. The fit's own rough gas stands for its result."""
    middle, spread = settled.findings.problems.log_kelvin[:, 0].T
    column = settled.unknowns.gas[:, 0].sum(1) * settled.findings.estimate.column_factor
    results = columns.unsolved(middle.size, 1)
    results |= dict.fromkeys(("column", "column_lower", "column_upper"), column)
    results["temperature"][:, 0], results["upper"][:, 0] = np.exp([middle, middle + spread])
    with np.errstate(all="ignore"):
        _add_findings(results, settled, setup, Settings(), 0)
    return results["warnings"]
