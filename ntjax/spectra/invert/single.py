"""The inversion of one path, with a calibration of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ntjax._core import columns
from ntjax._core.arrays import take_rows
from ntjax._core.problem import Problem
from ntjax._core.programs import meanwhile
from ntjax._core.result import Fit, Result
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax.solve import SearchedProblem, Settings, Solve, prepare_alone, solve_alone
from ntjax.spectra.fit.calibrate import Calibrated, calibrated, reference_of
from ntjax.spectra.fit.engine import Engine
from ntjax.spectra.invert.diagnostics import departure
from ntjax.spectra.invert.results import StackResult, results_of
from ntjax.spectra.invert.settled import Settled
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.reduce.inspection import inspect
from ntjax.spectra.setup.conditions import Setup


def as_settled(own: Calibrated) -> Settled:
    """A stack of the one spectrum that was calibrated on."""
    calibration, record = own.calibration, own.calibration.record
    stacked = jax.tree.map(lambda leaf: np.asarray(leaf)[None], (own.state, own.findings))
    stack = SpectrumStack.of([record.reference.spectra])
    return Settled(record.reference, Engine(calibration.beam, record.layouts), stack, *stacked)


def invert_alone(
    spectra: Sequence[Spectrum], setup: Setup, settings: Settings, solve: Solve
) -> tuple[StackResult, Calibrated]:
    reference = reference_of(spectra, setup, settings.prior and settings.prior.fraction_slope)
    t_range = settings.t_range
    while True:
        own = calibrated(reference, t_range)
        solved = results_of(as_settled(own), setup, settings, solve)
        if (t_range := reference.widened(own.calibration.beam.t_range, solved.is_cut[0])) is None:
            return solved, own


def invert_spectrum(spectra: Sequence[Spectrum], setup: Setup, settings: Settings) -> Result:
    meanwhile(lambda: prepare_alone(settings, SearchedProblem(Problem.blank(), np.ones(2))))
    solved, own = invert_alone(spectra, setup, settings, solve_alone)
    result, settled = columns.only_result(solved.results, settings.describe()), as_settled(own)
    layouts, frames, used = (
        own.calibration.record.layouts,
        own.calibration.frames,
        settled.used[:, 0],
    )
    windows = [
        _described(*each)
        for each in zip(layouts, frames, own.findings.windows, used.tolist(), strict=True)
    ]
    clearest = int(settled.of_clearest(np.arange(len(layouts))[:, None])[0])
    lacking = np.array(result.diagnostics["missing_lines"])
    effects = (
        take_rows(settled.shared, 0)._asdict() | take_rows(settled.own, (clearest, 0))._asdict()
    )
    diagnostics = {
        name: value for name, value in windows[clearest].items() if name in _OF_THE_CLEAREST
    } | {
        "missing_lines": lacking[np.isfinite(lacking)].tolist(),
        "blocks": {
            name.replace("modes", "cell"): value.tolist() for name, value in effects.items()
        },
        "windows": windows,
    }
    unfollowed = departure(settled, solved.problems, solved.results).gas[0]
    signal = settled.reference.signal
    parts = [_fitted(*each, signal, unfollowed) for each in zip(layouts, frames, used, strict=True)]
    x, measured, model, sigma = np.hstack(parts)
    starts = np.cumsum([part.shape[1] for part in parts])[:-1]
    fit = Fit("spectrum", x, measured, model, sigma, tuple(starts.tolist()))
    return replace(result, fit=fit, diagnostics=result.diagnostics | diagnostics)


_OF_THE_CLEAREST = (
    "quantity",
    "points_averaged",
    "line_error_scale",
    "etalon_periods",
    "instrument",
)


def _described(layout: Layout, frame: Frame, found: Any, is_used: bool) -> dict[str, Any]:
    survey, instrument = layout.survey, layout.survey.extent.instrument
    return {
        "band": survey.axis[[0, -1]].tolist(),
        "used": is_used,
        "quantity": layout.features.quantity,
        "points_averaged": survey.averaged,
        "absorbance_noise": float(found.quality.absorbance_noise * np.sqrt(survey.averaged)),
        "shift": float(found.own[0]),
        "line_error_scale": np.hypot(*frame.local.errors.line_scale).tolist(),
        "etalon_periods": [1 / frequency for frequency in layout.features.etalons],
    } | ({"instrument": instrument.shape} if instrument else {})


def _fitted(
    layout: Layout, frame: Frame, is_used: bool, signal: np.ndarray, unfollowed: np.ndarray
) -> np.ndarray:
    """One window's axis, spectrum, model and σ. The two spectra are above the baseline."""
    found, points = inspect(layout, frame, signal), frame.points
    change = points.kernel[..., : unfollowed.size] @ unfollowed
    baseline = points.local[:, : layout.window.baseline.shape[1]].astype(float)

    def above_baseline(values: np.ndarray) -> np.ndarray:
        return values - np.vecmat(
            np.matvec(baseline, values * points.weight.astype(float) ** 2), baseline
        )

    gas = found.gas + change
    measured = gas + above_baseline(found.parts.absorbance + points.shown - gas)
    model = np.where(found.good, measured - found.parts.residual + above_baseline(change), gas)
    shown = np.where(found.good, 1.0, np.nan)
    values = shown * measured, model * (1 if is_used else np.nan), shown * found.sigma
    return np.array([layout.survey.axis, *map(layout.segments.join, values)])
