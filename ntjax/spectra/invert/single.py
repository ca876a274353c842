"""The inversion of one path, with a layout of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core import columns
from ntjax._core.arrays import take_rows
from ntjax._core.problem import Problem
from ntjax._core.programs import meanwhile
from ntjax._core.result import Fit, Result
from ntjax._core.spectrum import Spectrum
from ntjax.solve import SearchedProblem, Settings, Solve, prepare_alone, solve_alone
from ntjax.spectra.fit.quality import above_baseline, good_points
from ntjax.spectra.invert.diagnostics import departure
from ntjax.spectra.invert.results import StackResult, results_of
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.preparing.first_fit import FirstFit, first_fit
from ntjax.spectra.preparing.reference import reference_of
from ntjax.spectra.setup.conditions import Setup

_OF_THE_CLEAREST = "quantity", "points_averaged", "line_error_scale", "etalon_periods", "instrument"


def invert_alone(
    spectra: Sequence[Spectrum], setup: Setup, settings: Settings, solve: Solve
) -> tuple[StackResult, FirstFit]:
    reference = reference_of(spectra, setup, settings.prior and settings.prior.fraction_slope)
    t_range = settings.t_range
    while True:
        own = first_fit(reference, t_range)
        solved = results_of(Settled.of(own), setup, settings, solve)
        if (t_range := reference.widened(own.layout.model.t_range, solved.is_cut[0])) is None:
            return solved, own


def invert_spectrum(spectra: Sequence[Spectrum], setup: Setup, settings: Settings) -> Result:
    meanwhile(lambda: prepare_alone(settings, SearchedProblem(Problem.blank(), np.ones(2))))
    solved, own = invert_alone(spectra, setup, settings, solve_alone)
    result, settled = columns.only_result(solved.results, settings.describe()), Settled.of(own)
    windows = [_described(own, window) for window in range(len(own.layout.surveys))]
    clearest = int(settled.of_clearest(np.arange(len(windows)))[0])
    _, shared, of_windows = take_rows(settled.unknowns, 0)
    effects = shared._asdict() | take_rows(of_windows, clearest)._asdict()
    lacking = np.array(result.diagnostics["missing_lines"])
    diagnostics = {name: v for name, v in windows[clearest].items() if name in _OF_THE_CLEAREST} | {
        "missing_lines": lacking[np.isfinite(lacking)].tolist(),
        "blocks": {name.replace("modes", "cell"): v.tolist() for name, v in effects.items()},
        "windows": windows,
    }
    fit = _beside_model(own, departure(settled, solved.results).gas[0])
    return replace(result, fit=fit, diagnostics=result.diagnostics | diagnostics)


def _described(own: FirstFit, window: int) -> dict[str, Any]:
    survey, found = own.layout.surveys[window], own.findings
    return {
        "band": survey.axis[[0, -1]].tolist(),
        "used": bool(found.used[window]),
        "quantity": survey.quantity,
        "points_averaged": survey.averaged,
        "absorbance_noise": float(found.quality.absorbance_noise[window]),
        "shift": float(own.layout.model.named(found.estimate.unknowns).own.axis[window, 0]),
        "line_error_scale": np.sqrt(np.exp(own.best.state.variances.line_scale).sum(0)).tolist(),
        "wander": survey.wander.size,
        "etalon_periods": [1 / frequency for frequency in survey.etalons],
    } | ({"instrument": survey.extent.instrument.shape} if survey.extent.instrument else {})


def _beside_model(own: FirstFit, unfollowed: np.ndarray) -> Fit:
    """Both are above the baseline. `unfollowed` is the part of the gas that shows as misfit."""
    (reference, layout, found, best), tangent = own, own.best.tangent
    model, good, spectrum = layout.model, good_points(best), layout.absorbance(reference.signal)
    weight, shown = np.where(good, tangent.weight, np.nan), tangent.segments.shown
    measured = shown + above_baseline(model, tangent, np.nan_to_num(spectrum - shown))
    change = unfollowed @ tangent.segments.gas[:, : unfollowed.size]
    fitted = np.where(good, measured + (change - best.residual.points) / weight, shown)
    noise = np.exp(best.step.state.variances.noise / 2)[:, None]
    is_used = found.used[model.segments.window, None]
    values = (
        np.where(is_used, np.where(good, measured, np.nan), spectrum),
        np.where(is_used, fitted, np.nan),
        noise / np.where(good, tangent.brightness, np.nan),
    )
    axes = [survey.axis for survey in layout.surveys]
    starts = tuple(np.cumsum(list(map(len, axes)))[:-1].tolist())
    measured, fitted, sigma = (each[model.segments.valid].astype(float) for each in values)
    return Fit("spectrum", np.hstack(axes), measured, fitted, sigma, starts)
