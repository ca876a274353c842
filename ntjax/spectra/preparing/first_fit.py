"""Lay a set-up out by its first spectrum, and fit that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.devices import one_blas_thread
from ntjax._core.linelist import span
from ntjax.spectra.fit.beam import Findings, fit_in_blocks, fit_once
from ntjax.spectra.fit.loop import MOST_ROUNDS, Round, Status, start_from
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.fit.sharing import room_to_share
from ntjax.spectra.layout.absorbance import LIGHT
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.layout.survey import Survey
from ntjax.spectra.linearise.line_errors import log_kelvin
from ntjax.spectra.linearise.state import State
from ntjax.spectra.preparing import refusals
from ntjax.spectra.preparing.alignment import BROAD, align, likeliest_instruments
from ntjax.spectra.preparing.baseline import may_wander, with_wander
from ntjax.spectra.preparing.features import find_etalons
from ntjax.spectra.preparing.reference import Reference

ROOM_INSIDE_RANGE = np.array([1.05, 1 / 1.3])  # a mean past these times the ends wants more
_LARGEST_OFFSET = 0.5  # cm⁻¹; further off, the axis is taken to be wrong
_CLEAR_BLUR = 0.25  # as `Own.slight_blur`, or as `Shared.width`
_CLEARLY_LESS_MISFIT, _SLIGHT_MISFIT = 0.7, 0.02
_WORTH_OPTIMISING = 50_000  # fine points; with fewer, that takes longer than it saves one fit


class FirstFit(NamedTuple):
    reference: Reference
    layout: Layout
    findings: Findings
    best: Round


def fitted(
    reference: Reference, layout: Layout, at: State | None = None, rounds: int = MOST_ROUNDS
) -> FirstFit:
    """As a block of one, so that a batch needs no other program."""
    model = layout.model
    work = model.table.absorbance.shape[-1] * (4 if model.blurred_points else 1)
    fit = fit_once if reference.others is None and work < _WORTH_OPTIMISING else fit_in_blocks
    own = np.float32(layout.absorbance(reference.signal)), reference.conditions
    fixed = model, start_from(model, at), room_to_share(model) if reference.shares else None, rounds
    found, best = fit.with_details(fixed, take_rows(own, np.newaxis), np.arange(1))
    return FirstFit(reference, layout, take_rows(found, 0), best)


@one_blas_thread()
def first_fit(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """Raises an `InputError` if the list does not match."""
    _, layout, found, _ = best = _with_best_instrument(reference, t_range)
    model, gas = layout.model, found.estimate.plain_gas[0]
    middle = np.exp(log_kelvin(model.kelvin, gas)[0]) if gas.any() else np.nan
    is_pressed = (middle - ROOM_INSIDE_RANGE * model.t_range) * [-1, 1] > 0
    is_pressed &= found.fault != Fault.WEAK
    if t_range is None and (wider := reference.widened(model.t_range, is_pressed)):
        _, layout, found, _ = best = _with_best_instrument(reference, wider)
    if found.status == Status.FAULTY:
        raise refusals.refusal(reference, layout, reference.signal, found, t_range)
    axes, faults = layout.model.named(found.estimate.unknowns).own.axis, found.quality.fault
    for survey, fault, (shift, stretch, *_) in zip(layout.surveys, faults, axes, strict=True):
        if fault == Fault.NONE and abs(shift) > max(_LARGEST_OFFSET, 2 * survey.half_width):
            error = refusals.off_axis(reference.setup, shift + np.copysign(stretch, shift))
            if len(axes) == 1:
                raise error
            rest = [each for each in reference.extents if each.points != survey.extent.points]
            notes = [*reference.notes, f"the window {span(survey.axis)} was left out: {error}"]
            return first_fit(replace(reference, extents=rest, notes=notes), t_range)
    return best


def _with_best_instrument(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """If none is stated and the lines look blurred, a Gaussian and ringing ones are tried."""
    _, layout, found, last = plain = _attempt(reference, t_range)
    widths = [np.ptp(each.axis) / each.half_width for each in layout.surveys]
    survey = layout.surveys[longest := int(np.argmax(widths))]

    def misfit(attempt: FirstFit) -> float:
        quality = attempt.findings.quality
        return np.nan_to_num(quality.misfit.clip(0) + (quality.fault > 0), nan=np.inf)[longest]

    _, shared, own = layout.model.named(found.estimate.unknowns)
    looks_blurred = max(own.slight_blur[longest, 0], shared.width[0]) > _CLEAR_BLUR
    is_off = max(misfit(plain), np.exp(last.state.variances.misfit[longest] / 2)) > _SLIGHT_MISFIT
    is_laser = len(widths) > 1 and widths[longest] < BROAD
    if survey.resolution or is_laser or not (looks_blurred or is_off):
        return plain
    loose, blurred = reference.priors._replace(resolution=reference.priors.guessed_resolution), []
    for guess in likeliest_instruments(survey, survey.absorbance(reference.signal)):
        extents = [each._replace(instrument=each.instrument or guess) for each in reference.extents]
        trial = replace(reference, extents=extents, priors=loose, instrument_was_fitted=True)
        blurred.append(_attempt(trial, t_range))
    best = min(blurred, key=misfit, default=plain)
    return best if misfit(best) < _CLEARLY_LESS_MISFIT * misfit(plain) else plain


def aligned(reference: Reference, t_range: tuple[float, float] | None) -> list[Survey]:
    """The clearest window goes first, and tells the faint ones whether lines peak or dip."""
    surveys, contrasts = reference.surveyed(t_range), reference.contrasts(reference.signal)
    usual = 0
    for index in np.argsort(contrasts)[::-1]:
        survey = surveys[index]
        stated = reference.spectra[survey.extent.spectrum].quantity
        sign = (-1 if stated in LIGHT else 1) if stated else usual * (len(reference.spectra) == 1)
        if not usual or contrasts[index] > 1:
            _, sign, displacement = align(survey, reference.signal[survey.extent.points], sign)
            survey, usual = survey._replace(displacement=displacement), usual or sign
        quantity = stated or ("absorbance" if (sign or usual) > 0 else "intensity")
        surveys[index] = survey._replace(quantity=quantity)
    return surveys


def _attempt(reference: Reference, t_range: tuple[float, float] | None) -> FirstFit:
    """Once more if the residual shows etalons or a wander, and then with its correlation."""
    layout = reference.laid_out(aligned(reference, t_range))
    first = fitted(reference, layout)
    white, windows = np.nan_to_num(first.best.residual.points), enumerate(layout.surveys)
    surveys = [each._replace(etalons=find_etalons(layout, index, white)) for index, each in windows]
    if may_wander(layout).any():
        others = [replace(other, others=[]) for other in reference.others or []]
        fits = [first, *(fitted(other, layout, first.best.state) for other in others)]
        matching = [(each.best, each.findings.quality.fault == Fault.NONE) for each in fits]
        surveys = list(with_wander(layout.with_noise(surveys), matching))
    if any(each.etalons or each.wander.size for each in surveys):
        first = fitted(reference, layout.with_noise(surveys), first.best.step.state)
    found = np.where(first.findings.quality.fault, 1, first.findings.quality.correlation)
    surveys = [each._replace(correlation=value) for each, value in zip(surveys, found, strict=True)]
    return fitted(reference, layout.with_noise(surveys), first.best.step.state)
