"""Steer the first spectrum of a set-up to a `Calibration`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core import polynomial
from ntjax._core.arrays import take_rows
from ntjax._core.devices import one_blas_thread
from ntjax._core.errors import InputError
from ntjax._core.linelist import span
from ntjax._core.spectrum import Spectrum, as_spectra
from ntjax.spectra.effects.parameters import AXIS_TERMS, as_own, as_shared
from ntjax.spectra.effects.priors import priors_for
from ntjax.spectra.fit import refusals
from ntjax.spectra.fit.calibration import Calibration, Record, Reference
from ntjax.spectra.fit.engine import Engine
from ntjax.spectra.fit.lattice import FIRST_LOOK, FOR_ONE, Lattice, areas_at_knots
from ntjax.spectra.fit.loop import Findings, Progress, State, Status, WindowState
from ntjax.spectra.layout import alignment
from ntjax.spectra.layout.absorbance import LEAST_USABLE, LIGHT, average, contrast
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.layout.segments import find_etalons
from ntjax.spectra.layout.survey import Survey, find_windows, modelled_range, survey
from ntjax.spectra.layout.window import Features, Layout, absorbance_of
from ntjax.spectra.linearise.frame import Frame
from ntjax.spectra.linearise.guess import Guess, WindowGuess
from ntjax.spectra.reduce.error_model import first_error_model
from ntjax.spectra.reduce.inspection import find_unlisted, inspect
from ntjax.spectra.reduce.reduction import Fault
from ntjax.spectra.setup.conditions import Setup, completed
from ntjax.spectra.setup.corrections import with_corrections

MODES = 16  # room for what a cell leaves, and for the bins of `ebin`
ROOM_INSIDE_RANGE = np.array([1.05, 1 / 1.3])  # a mean past these times the ends wants more
_LARGEST_OFFSET = 0.5  # cm⁻¹; further off, the axis is taken to be wrong
_FIRST_SPREAD = np.linspace(-0.2, 0.2, 5)  # of the first guess, in a range from −1 to 1
_CLEAR_BLUR = 0.3  # variance, in half widths squared
_CLEARLY_WIDER, _CLEARLY_LESS_MISFIT, _SLIGHT_MISFIT = 0.25, 0.7, 0.02
_GUESSED_RESOLUTION = 4  # times the error of a stated one
_LINES_FOR_INSTRUMENT = 150  # half widths; a shorter window among several is a laser's


class Calibrated(NamedTuple):
    calibration: Calibration
    state: State  # of the reference
    findings: Findings


def calibrate(
    spectrum: Spectrum | Sequence[Spectrum],
    setup: Setup,
    *,
    t_range: tuple[float, float] | None = None,
) -> Calibration:
    """Learn from one spectrum what all of its set-up share.

    That is the error of the axis, the etalons, the instrument function, the noise and how far
    the list can be trusted. `Calibration.problem` then reduces any spectrum on the same axis.

    Args:
        spectrum: One that is typical of those to come, or one for each of several lasers.
        setup: Its line list and conditions.
        t_range: Temperatures to model beyond the usual 200–3000 K.

    Raises:
        InputError: If the list does not match the spectrum.
    """
    if not (spectra := as_spectra(spectrum)) or not isinstance(setup, Setup):
        raise InputError("calibrate takes a spectrum from ntjax.read_spectrum and an ntjax.Setup")
    return calibrated(reference_of(spectra, setup), t_range).calibration


def reference_of(
    spectra: Sequence[Spectrum], setup: Setup, fraction_slope: Any = None, modes: int = 0
) -> Reference:
    for spectrum in spectra:
        setup = completed(setup, spectrum)
    modes = modes or MODES * (setup.calibration is not None)
    setup = with_corrections(setup, np.concatenate([spectrum.wavenumber for spectrum in spectra]))
    extents, notes = find_windows(spectra, setup)
    priors = priors_for(setup, len(extents), fraction_slope)
    return Reference(spectra, setup, priors, modes, extents, notes)


def surveyed(reference: Reference, t_range: tuple[float, float] | None) -> list[Survey]:
    modelled = modelled_range(reference.setup, reference.extents, t_range)
    return [survey(extent, reference.setup, modelled) for extent in reference.extents]


@one_blas_thread()
def calibrated(reference: Reference, t_range: tuple[float, float] | None) -> Calibrated:
    calibration, _, found = best = _with_best_instrument(reference, t_range)
    beam, gas = calibration.beam, found.estimate.physical[0]
    middle = np.exp(gas @ np.log(beam.kelvin) / gas.sum()) if gas.sum() > 0 else np.nan
    is_pressed = (middle - ROOM_INSIDE_RANGE * beam.t_range) * [-1, 1] > 0
    if t_range is None and (wider := reference.widened(beam.t_range, is_pressed)):
        calibration, _, found = best = _with_best_instrument(reference, wider)
    layouts = calibration.record.layouts
    if found.estimate.status == Status.FAULTY:
        shows = any(contrast(reference.signal[extent.points]) > 1 for extent in reference.extents)
        lacking = np.concatenate(
            [np.reshape(each.features.unlisted, (-1, 2)).mean(1) for each in layouts]
        )
        unexplained = max(window.quality.unexplained for window in found.windows)
        quantity = layouts[0].features.quantity
        raise refusals.refusal(
            reference.setup, found.estimate.fault, quantity, shows, lacking, unexplained
        )
    for layout, window in zip(layouts, found.windows, strict=True):
        shift, stretch, *_ = window.own
        if window.quality.fault == Fault.NONE and abs(shift) > max(
            _LARGEST_OFFSET, 2 * layout.survey.half_width
        ):
            error = refusals.off_axis(reference.setup, shift + np.copysign(stretch, shift))
            if len(layouts) == 1:
                raise error
            rest = [
                each for each in reference.extents if each.points != layout.survey.extent.points
            ]
            note = f"the window {span(layout.survey.axis)} was left out: {error}"
            return calibrated(
                replace(reference, extents=rest, notes=[*reference.notes, note]), t_range
            )
    return best


def _misfit(attempt: Calibrated, window: int) -> float:
    quality = attempt.findings.windows[window].quality
    misfit = max(float(quality.misfit), 0) + (quality.fault != Fault.NONE)
    return misfit if np.isfinite(misfit) else np.inf


def _with_best_instrument(reference: Reference, t_range: tuple[float, float] | None) -> Calibrated:
    """If none is stated and the lines look blurred, a Gaussian and ringing ones are tried."""
    plain = _attempt(reference, t_range)
    layouts, found = plain.calibration.record.layouts, plain.findings
    widths = [np.ptp(each.survey.axis) / each.survey.half_width for each in layouts]
    layout = layouts[longest := int(np.argmax(widths))]
    is_laser = len(layouts) > 1 and widths[longest] < _LINES_FOR_INSTRUMENT
    looks_blurred = as_own(found.windows[longest].own).slight_blur[0] > _CLEAR_BLUR
    looks_blurred |= (
        as_shared(found.estimate.shared, plain.calibration.beam.gases).width[0] > _CLEARLY_WIDER
    )
    if (
        layout.survey.extent.instrument
        or is_laser
        or not (looks_blurred or _misfit(plain, longest) > _SLIGHT_MISFIT)
    ):
        return plain
    absorbance = absorbance_of(layout.survey, layout.features.quantity, reference.signal)
    loose = reference.priors._replace(resolution=_GUESSED_RESOLUTION * reference.priors.resolution)
    blurred = []
    for guess in alignment.Comparison(layout.survey).likeliest_instruments(absorbance):
        extents = [each._replace(instrument=each.instrument or guess) for each in reference.extents]
        trial = replace(reference, extents=extents, priors=loose, instrument_was_fitted=True)
        blurred.append(_attempt(trial, t_range))
    best = min(blurred, key=lambda attempt: _misfit(attempt, longest), default=plain)
    return (
        best if _misfit(best, longest) < _CLEARLY_LESS_MISFIT * _misfit(plain, longest) else plain
    )


def _aligned(reference: Reference, surveys: Sequence[Survey]) -> list[Features]:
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
            raw = average(np.where(np.isfinite(signal), signal, np.nan), each.averaged)
            displacement, sign = alignment.align(each, raw, sign)
        usual = usual or sign
        features[index] = Features(
            stated or ("absorbance" if (sign or usual) > 0 else "intensity"), displacement
        )
    return [features[index] for index in range(len(surveys))]


def first_state(beam: Beam, layouts: Sequence[Layout], signal: np.ndarray) -> State:
    absorbances = [absorbance_of(each.survey, each.features.quantity, signal) for each in layouts]
    if all(np.isfinite(values).mean() < LEAST_USABLE for values in absorbances):
        raise refusals.no_signal(layouts[0].features.quantity)
    columns = alignment.first_columns(
        [
            (each.survey, values, each.features.displacement)
            for each, values in zip(layouts, absorbances, strict=True)
        ]
    )
    gas = columns @ polynomial.mean_node_weights(
        polynomial.NODES[alignment.SKETCHED_NODES, None] + _FIRST_SPREAD
    )
    windows = []
    for layout in layouts:
        own = np.append(layout.features.displacement, layout.window.own.mean[AXIS_TERMS:])
        errors = first_error_model(layout.window, beam.priors, layout.absorbance(signal))
        windows.append(WindowState(WindowGuess(own, errors), np.int64(1)))
    return restarted(beam, State(Guess(gas, beam.shared.mean), None, tuple(windows)), learning=1)  # type: ignore[arg-type]


def restarted(beam: Beam, state: State, learning: int) -> State:
    """As a `start`, from which each spectrum learns its own error model, or with 0 shares this."""
    gas = state.guess.gas
    progress = Progress(areas_at_knots(beam.knot_strength, gas), gas, np.bool_(False), np.int64(0))
    return State(
        state.guess, progress, tuple(w._replace(learning=np.int64(learning)) for w in state.windows)
    )


def settle_reference(
    reference: Reference, engine: Engine, lattice: Lattice, start: State
) -> tuple[State, Findings]:
    conditions = jax.tree.map(np.atleast_1d, reference.conditions)
    return take_rows(engine.settle(lattice, start, reference.signal[None], conditions), 0)


def _with_features(layout: Layout, frame: Frame, signal: np.ndarray) -> Features:
    found = inspect(layout, frame, signal)
    whitened = np.nan_to_num(np.where(found.good, found.parts.residual / found.sigma, 0))
    etalons = find_etalons(layout.survey.axis, layout.segments, whitened)
    return layout.features._replace(etalons=etalons, unlisted=find_unlisted(layout, frame, signal))


def _attempt(reference: Reference, t_range: tuple[float, float] | None) -> Calibrated:
    surveys, signal = surveyed(reference, t_range), reference.signal
    engine = Engine(*reference.laid_out(surveys, _aligned(reference, surveys)))
    beam, layouts = engine.beam, engine.layouts
    state, _ = settle_reference(reference, engine, FIRST_LOOK, first_state(beam, layouts, signal))
    features = [
        _with_features(*each, signal) for each in zip(layouts, engine.frames(state), strict=True)
    ]
    engine = Engine(*reference.laid_out(surveys, features), engine.store)
    start = restarted(beam, state, learning=2)
    start = start._replace(progress=state.progress._replace(rounds=np.int64(0)))
    state, found = settle_reference(reference, engine, FOR_ONE, start)
    return Calibrated(calibration_at(reference, engine, state, found), state, found)


def calibration_at(
    reference: Reference, engine: Engine, state: State, found: Findings
) -> Calibration:
    record = Record(reference, engine.layouts, [int(each.quality.fault) for each in found.windows])
    windows, frames = tuple(each.window for each in engine.layouts), tuple(engine.frames(state))
    return Calibration(
        engine.beam, windows, restarted(engine.beam, state, learning=0), frames, record
    )
