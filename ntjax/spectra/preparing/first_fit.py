"""Lay a set-up out by its first spectrum, and fit that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntjax._core.devices import one_blas_thread
from ntjax._core.linelist import span
from ntjax.spectra.effects.parameters import AXIS_TERMS
from ntjax.spectra.fit.beam import Findings, fit_alone
from ntjax.spectra.fit.loop import MOST_ROUNDS, Round, Start, Status, blank_state
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.layout.absorbance import LIGHT, contrast
from ntjax.spectra.layout.model import Features, Layout, absorbance_of
from ntjax.spectra.layout.survey import Survey
from ntjax.spectra.linearise.line_errors import log_kelvin
from ntjax.spectra.linearise.state import State
from ntjax.spectra.preparing import alignment, refusals
from ntjax.spectra.preparing.features import find_etalons, find_unlisted
from ntjax.spectra.preparing.reference import Reference

ROOM_INSIDE_RANGE = np.array([1.05, 1 / 1.3])  # a mean past these times the ends wants more
_LARGEST_OFFSET = 0.5  # cm⁻¹; further off, the axis is taken to be wrong
_CLEAR_BLUR, _CLEARLY_WIDER = 0.3, 0.25  # as `Own.slight_blur` and `Shared.width`
_CLEARLY_LESS_MISFIT, _SLIGHT_MISFIT = 0.7, 0.02
_LINES_FOR_INSTRUMENT = 150  # half widths; a shorter window among several is a laser's


class FirstFit(NamedTuple):
    reference: Reference
    layout: Layout
    findings: Findings
    best: Round


def fitted(
    reference: Reference, layout: Layout, state: State, most_rounds: int = MOST_ROUNDS
) -> FirstFit:
    absorbance = np.float32(layout.absorbance(reference.signal))
    found = fit_alone(layout.model, Start(state), absorbance, reference.conditions, most_rounds)
    return FirstFit(reference, layout, *found)


@one_blas_thread()
def first_fit(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """Raises an `InputError` if the list does not match."""
    _, layout, found, _ = best = _with_best_instrument(reference, t_range)
    model, gas = layout.model, found.estimate.plain_gas[0]
    middle = np.exp(log_kelvin(np.log(model.kelvin), gas)[0]) if gas.any() else np.nan
    is_pressed = (middle - ROOM_INSIDE_RANGE * model.t_range) * [-1, 1] > 0
    if t_range is None and (wider := reference.widened(model.t_range, is_pressed)):
        _, layout, found, _ = best = _with_best_instrument(reference, wider)
    if found.status == Status.FAULTY:
        spectrum, windows = layout.absorbance(reference.signal), range(len(layout.surveys))
        lacking = np.hstack(
            [find_unlisted(layout, each, spectrum, found.shown) for each in windows]
        )
        quantity, unexplained = layout.features[0].quantity, found.quality.unexplained.max()
        raise refusals.refusal(
            reference, reference.signal, found.fault, quantity, lacking, unexplained
        )
    axes = layout.model.named(found.estimate.unknowns).own.axis
    for survey, fault, (shift, stretch, *_) in zip(
        layout.surveys, found.quality.fault, axes, strict=True
    ):
        if fault == Fault.NONE and abs(shift) > max(_LARGEST_OFFSET, 2 * survey.half_width):
            error = refusals.off_axis(reference.setup, shift + np.copysign(stretch, shift))
            if len(axes) == 1:
                raise error
            rest = [each for each in reference.extents if each.points != survey.extent.points]
            note = f"the window {span(survey.axis)} was left out: {error}"
            return first_fit(
                replace(reference, extents=rest, notes=[*reference.notes, note]), t_range
            )
    return best


def _misfit(attempt: FirstFit, window: int) -> float:
    quality = attempt.findings.quality
    misfit = max(quality.misfit[window], 0) + (quality.fault[window] != Fault.NONE)
    return misfit if np.isfinite(misfit) else np.inf


def _with_best_instrument(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """If none is stated and the lines look blurred, a Gaussian and ringing ones are tried."""
    _, layout, found, _ = plain = _attempt(reference, t_range)
    widths = [np.ptp(each.axis) / each.half_width for each in layout.surveys]
    survey = layout.surveys[longest := int(np.argmax(widths))]
    is_laser = len(widths) > 1 and widths[longest] < _LINES_FOR_INSTRUMENT
    _, shared, own = layout.model.named(found.estimate.unknowns)
    looks_blurred = own.slight_blur[longest, 0] > _CLEAR_BLUR or shared.width[0] > _CLEARLY_WIDER
    if (
        survey.resolution
        or is_laser
        or not (looks_blurred or _misfit(plain, longest) > _SLIGHT_MISFIT)
    ):
        return plain
    absorbance = absorbance_of(survey, layout.features[longest].quantity, reference.signal)
    loose = reference.priors._replace(resolution=reference.priors.guessed_resolution)
    blurred = []
    for guess in alignment.Comparison(survey).likeliest_instruments(absorbance):
        extents = [each._replace(instrument=each.instrument or guess) for each in reference.extents]
        trial = replace(reference, extents=extents, priors=loose, instrument_was_fitted=True)
        blurred.append(_attempt(trial, t_range))
    best = min(blurred, key=lambda attempt: _misfit(attempt, longest), default=plain)
    return (
        best if _misfit(best, longest) < _CLEARLY_LESS_MISFIT * _misfit(plain, longest) else plain
    )


def aligned(reference: Reference, surveys: Sequence[Survey]) -> list[Features]:
    """The clearest window goes first, and tells the faint ones whether lines peak or dip."""
    signals = [reference.signal[each.extent.points] for each in surveys]
    contrasts, usual = list(map(contrast, signals)), 0
    features: dict[int, Features] = {}
    for index in np.argsort(contrasts)[::-1]:
        each, signal = surveys[index], signals[index]
        stated = reference.spectra[each.extent.spectrum].quantity
        sign = (
            usual * (len(reference.spectra) == 1)
            if stated is None
            else -1
            if stated in LIGHT
            else 1
        )
        displacement = np.zeros(AXIS_TERMS)
        if not features or contrasts[index] > 1:
            displacement, sign = alignment.align(each, signal, sign)
        usual = usual or sign
        features[index] = Features(
            stated or ("absorbance" if (sign or usual) > 0 else "intensity"), displacement
        )
    return [features[index] for index in range(len(surveys))]


def _attempt(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """Once more, if the residual shows etalons or noise that is not white."""
    surveys = reference.surveyed(t_range)
    layout = reference.laid_out(surveys, aligned(reference, surveys))
    _, _, found, best = first = fitted(reference, layout, blank_state(layout.model))
    whitened, features = np.nan_to_num(best.residual.points), []
    for window, each in enumerate(layout.features):
        features.append(each._replace(etalons=find_etalons(layout, window, whitened)))
    if any(each.etalons for each in features):
        layout = layout.with_noise(features)
        _, _, found, best = first = fitted(reference, layout, best.step.state)
    correlation = np.where(found.quality.fault == Fault.NONE, found.quality.correlation, 1)
    if correlation.max() == 1:
        return first
    features = [each._replace(correlation=c) for each, c in zip(features, correlation, strict=True)]
    return fitted(reference, layout.with_noise(features), best.step.state)
