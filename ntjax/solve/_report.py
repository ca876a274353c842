"""Turn what the device computed into results, with their warnings."""

from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.columns import Columns, warn
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Fit
from ntjax.solve._methods import BAYESIAN
from ntjax.solve._program import Outcome
from ntjax.solve._ranges import CUTTING_PRESSURE
from ntjax.solve._settings import Settings
from ntjax.solve._table import assumed_errors, table_whitening

_PRESSED = 0.9
_FITTED_PARAMETERS = 3
_POOR_FIT_SIGMAS = 3.1  # one good fit in a thousand is called poor
_POOR_RELATIVE_MISFIT = 0.05
_POOR_CHI2_OF_SPECTRUM = 9.0  # its errors are themselves estimates, good to a factor of two
_MUCH_NEGATIVE = 0.1
_REJECTED_WEIGHT = 0.1  # they are then 13 times less likely than the default to give these data
_KERNEL_OVER_MISFIT, _KERNEL_OVER_SIGNAL = 0.3, 1e-5  # an error of the polynomials that matters
_NOTABLE_SCALE = 1.2  # of the errors


def report(
    outcome: Outcome,
    t_range: np.ndarray,
    n_data: np.ndarray,
    noise_known: np.ndarray,
    settings: Settings,
    of_table: bool = True,
) -> Columns:
    """All arrays run over samples."""
    estimate, freedom = outcome.estimate, np.maximum(n_data - _FITTED_PARAMETERS, 1)
    diagnostics = dict(estimate.diagnostics)
    path = diagnostics.pop("path", ())
    if "draws" in diagnostics:  # to a millikelvin, which keeps a saved result small
        diagnostics["draws"] = diagnostics["draws"].round(3).clip(*t_range.T[..., None, None])
    if settings.prior is None:
        diagnostics.pop("prior_weight", None)
    if path and settings.gamma is not None:  # solved in falling order, reported as asked
        order = np.argsort(np.argsort(-np.array(settings.gamma)))
        path = [values[:, order] for values in path]
    # Rounding can carry a temperature at an end of the range a hair past it.
    low, high = t_range[:, :1], t_range[:, 1:]
    with np.errstate(all="ignore"):
        found: dict[str, Any] = diagnostics | {
            "uniform": estimate.uniform,
            "temperature": estimate.temperature.clip(low, high),
            "lower": estimate.bars[:, 0].clip(low, high),
            "upper": estimate.bars[:, 1].clip(low, high),
            "t_mean_lower": estimate.mean_bars[:, 0],
            "t_mean_upper": estimate.mean_bars[:, 1],
            "column": estimate.column,
            "column_lower": estimate.column_bars[:, 0],
            "column_upper": estimate.column_bars[:, 1],
            "reduced_chi2": np.where(noise_known, outcome.misfit**2 / freedom, np.nan),
            "t_range": t_range,
            "relative_misfit": outcome.misfit / outcome.signal,
        }
    found |= {f"path_{name}": v for name, v in zip(columns.PATH_FIELDS, path, strict=False)}
    results = columns.unsolved(len(t_range), settings.bins)
    columns.put(results, slice(None), found)
    message = "no gas in the search range fits the data; check the values and the range"
    is_fitted = np.isfinite(estimate.temperature).all(1) & (estimate.column > 0)
    columns.refuse(results, ~is_fitted, InputError(message, "no_fit"))
    _warn_of_range(results, outcome, settings, of_table)
    _warn_of_fit(results, freedom, of_table)
    weight = results.get("prior_weight", np.ones(1))
    text = "the data reject the prior's profiles, and give them {:.0%} of the weight; the result "
    text += "rests on the default prior, so check that they are of this flow"
    warn(results, weight < _REJECTED_WEIGHT, text, weight)
    return results


def table_fit(table: Linestrengths, whitened: np.ndarray, misfit: Any, method: str) -> Fit:
    whitened = whitened[: table.elower.size]
    errors = assumed_errors(table, relative=method in BAYESIAN)
    if table.covariance is None:
        model = errors * whitened
    else:
        model = np.linalg.solve(table_whitening(table, relative=False), whitened)
    if table.snorm_uc is None:
        errors = errors * misfit / np.sqrt(max(errors.size - _FITTED_PARAMETERS, 1))
    return Fit("linestrength", table.elower, table.snorm, model, errors)


def _warn_of_range(results: Columns, outcome: Outcome, settings: Settings, of_table: bool) -> None:
    pressure = outcome.estimate.pressure_on_range
    is_cut = pressure > CUTTING_PRESSURE
    # Errors that a misfit has scaled up fill any range, and then the range may be the cause.
    fits = ~(results["reduced_chi2"] > _POOR_CHI2_OF_SPECTRUM)
    fills_range = is_cut.all(1) & results["uniform"] & fits
    can_widen = of_table or settings.t_range is not None  # a spectrum's default has gone to the end
    text = "the data do not fix the temperature, whose interval fills the search range"
    warn(results, fills_range, f"{text}; measure lines that differ in E″")
    for side, name in enumerate(("lower", "upper")):

        def message(row: int, side: int = side, name: str = name) -> str:
            end, is_pressed = results["t_range"][row, side], pressure[row, side] > _PRESSED
            subject = "result is pressed against" if is_pressed else "interval is cut by"
            remedy = "widen --t-range" if can_widen else "the model ends there, so check the list"
            remedy = "check t_ceiling" if end == settings.t_ceiling else remedy
            return f"the {subject} the {name} end of the search range, {end:g} K; {remedy}"

        warn(results, is_cut[:, side] & ~fills_range, message)
    harmless = np.maximum(
        _KERNEL_OVER_MISFIT * outcome.misfit, _KERNEL_OVER_SIGNAL * outcome.signal
    )
    text = "the search range is too wide to model these energies accurately; narrow --t-range"
    warn(results, outcome.kernel_error > harmless, text)


def _warn_of_fit(results: Columns, freedom: np.ndarray, of_table: bool) -> None:
    suspects = "σ, T0, the molecule" if of_table else "the line list"
    chi2, relative = results["reduced_chi2"], results["relative_misfit"]

    def poor_fit(row: int) -> str:
        scale = results["noise_scale"][row] if "noise_scale" in results else 1
        action = f", so the errors were scaled by {scale:.2g}" if scale > _NOTABLE_SCALE else ""
        cause = f"poor fit: the linestrengths miss the model by {chi2[row] ** 0.5:.2g}σ{action}"
        return f"{cause}; check {suspects} and the search range"

    spread = 2 / (9 * freedom)  # Wilson and Hilferty: the cube root of χ² is nearly normal
    is_unlikely = (chi2 ** (1 / 3) - 1 + spread) / spread**0.5 > _POOR_FIT_SIGMAS
    warn(results, is_unlikely if of_table else chi2 > _POOR_CHI2_OF_SPECTRUM, poor_fit)
    text = "poor fit: the model misses the data by {:.0%}; check the values and the search range"
    warn(results, np.isnan(chi2) & (relative > _POOR_RELATIVE_MISFIT), text, relative)
    text = "so few lines cannot show their own noise; state σ in a column snorm_uc"
    warn(results, np.isnan(chi2) & (freedom < 3), text)
    text = "the chains did not agree, so this may be a local minimum; compare another --seed"
    warn(results, ~results.get("chains_agreed", np.True_), text)
    text = "one temperature does not fit the data, so this is an average weighted by the lines"
    warn(results, ~results.get("one_temperature_fits", np.True_), f"{text}; use --method auto")
    negative = results.get("negative_share", np.zeros(1))
    text = "{:.0%} of the TSVD density is negative, which no gas can be; lower --truncation"
    warn(results, negative > _MUCH_NEGATIVE, f"{text} or use another method", negative)
