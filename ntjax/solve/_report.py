"""Turn what the device computed into a `Result`, with its warnings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ntjax._core.linestrengths import Linestrengths
from ntjax._core.result import Fit, PathPoint, Result, failed_result
from ntjax.solve._program import Outcome, Window
from ntjax.solve._settings import BAYESIAN
from ntjax.solve._table import assumed_errors, table_whitening

_PRESSED = 0.5
_FITTED_PARAMETERS = 3
_POOR_FIT_SIGMAS = 3.1  # one good fit in a thousand is called poor
_POOR_RELATIVE_MISFIT = 0.05


def build_result(
    outcome: Outcome,
    measurement: Linestrengths | Window,
    t_range: tuple[float, float],
    left_out: list[float],
    settings: dict[str, Any],
) -> Result:
    estimate, method = outcome.estimate, settings["method"]
    if not np.isfinite(estimate.temperature).all() or not estimate.column > 0:
        message = "no gas in the search range fits the data; check the values and the range"
        return failed_result("no_fit", message, method, settings["bins"])

    diagnostics = dict(estimate.diagnostics)
    path = _path(diagnostics.pop("path", ()), settings["gamma"])
    diagnostics = {name: value.item() for name, value in diagnostics.items()}
    if isinstance(measurement, Linestrengths):
        count, noise_known = measurement.elower.size, measurement.snorm_uc is not None
    else:
        count, noise_known = int(measurement.problem.n_data), True
    freedom = max(count - _FITTED_PARAMETERS, 1)
    reduced_chi2 = float(outcome.misfit) ** 2 / freedom if noise_known else np.nan
    diagnostics["relative_misfit"] = float(outcome.misfit / outcome.signal)
    warnings = [
        *(
            f"the line at E″ = {energy:g} cm⁻¹ is an outlier and was left out"
            for energy in left_out
        ),
        *_range_warnings(outcome, t_range, settings["t_ceiling"]),
        *_fit_warnings(reduced_chi2, freedom, diagnostics, isinstance(measurement, Window)),
    ]
    # Rounding can carry a temperature at an end of the range a hair past it.
    temperature, lower, upper = np.vstack([estimate.temperature, estimate.bars]).clip(*t_range)
    return Result(
        status="ok",
        warnings=tuple(warnings),
        method=method,
        uniform=bool(estimate.uniform),
        temperature=temperature,
        lower=lower,
        upper=upper,
        t_mean_lower=float(estimate.mean_bars[0]),
        t_mean_upper=float(estimate.mean_bars[1]),
        column=float(estimate.column),
        reduced_chi2=reduced_chi2,
        p_nonuniform=diagnostics.pop("p_nonuniform", np.nan),
        t_range=t_range,
        path=path,
        fit=_fit(measurement, outcome, method) if isinstance(measurement, Linestrengths) else None,
        diagnostics=diagnostics,
        settings=dict(settings),
    )


def _path(columns: tuple[np.ndarray, ...], asked: list[float] | None) -> tuple[PathPoint, ...]:
    points = [
        PathPoint(float(gamma), np.array(profile), float(column), float(residual), float(penalty))
        for gamma, profile, column, residual, penalty in zip(*columns, strict=True)
    ]
    by_gamma = {point.gamma: point for point in points}
    return tuple(points if asked is None else (by_gamma[gamma] for gamma in asked))


def _fit(table: Linestrengths, outcome: Outcome, method: str) -> Fit:
    whitened = outcome.whitened_fit[: table.elower.size]
    errors = assumed_errors(table, relative=method in BAYESIAN)
    if table.covariance is None:
        model = errors * whitened
    else:
        model = np.linalg.solve(table_whitening(table, relative=False), whitened)
    if table.snorm_uc is None:
        errors = errors * outcome.misfit / np.sqrt(max(errors.size - _FITTED_PARAMETERS, 1))
    return Fit("linestrength", table.elower, table.snorm, model, errors)


def _range_warnings(
    outcome: Outcome, t_range: tuple[float, float], ceiling: float | None
) -> Iterator[str]:
    pressure = outcome.estimate.pressure_on_range
    for side, name in enumerate(("lower", "upper")):
        if pressure[side] > _PRESSED:
            remedy = "check t_ceiling" if t_range[side] == ceiling else "widen --t-range"
            subject = "result is pressed against" if pressure[side] > 0.9 else "interval is cut by"
            yield (
                f"the {subject} the {name} end of the search range, {t_range[side]:g} K; {remedy}"
            )
    if outcome.kernel_error > max(0.3 * outcome.misfit, 1e-5 * outcome.signal):
        yield "the search range is too wide to model these energies accurately; narrow --t-range"


def _fit_warnings(
    reduced_chi2: float, freedom: int, diagnostics: dict[str, Any], of_spectrum: bool
) -> Iterator[str]:
    spread = 2 / (9 * freedom)  # Wilson and Hilferty: the cube root of χ² is nearly normal
    if (reduced_chi2 ** (1 / 3) - 1 + spread) / spread**0.5 > _POOR_FIT_SIGMAS:
        scale = diagnostics.get("noise_scale", 1)
        action = f", so the errors were scaled by {scale:.2g}" if scale > 1.2 else ""
        suspects = "the line list" if of_spectrum else "σ, T0, the molecule"
        yield (
            f"poor fit: the linestrengths miss the model by {reduced_chi2**0.5:.2g}σ{action}; "
            f"check {suspects} and the search range"
        )
    elif np.isnan(reduced_chi2) and diagnostics["relative_misfit"] > _POOR_RELATIVE_MISFIT:
        yield (
            f"poor fit: the model misses the data by {diagnostics['relative_misfit']:.0%}; "
            "check the values and the search range"
        )
    if freedom < 3 and np.isnan(reduced_chi2):
        yield "so few lines cannot show their own noise; state σ in a column snorm_uc"
    if not diagnostics.get("chains_agreed", True):
        yield "the chains did not agree, so this may be a local minimum; compare another --seed"
    if diagnostics.get("negative_share", 0) > 0.1:
        yield (
            f"{diagnostics['negative_share']:.0%} of the TSVD density is negative, which no gas "
            "can be; lower --truncation or use another method"
        )
