"""Steer the first spectrum of a set-up to a `Calibration`."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.programs import meanwhile
from ntjax._core.spectrum import Spectrum
from ntjax.spectra import _alignment as alignment
from ntjax.spectra import _refusals as refusals
from ntjax.spectra._absorbance import LEAST_USABLE, host_absorbance
from ntjax.spectra._calibration import Calibration, Record
from ntjax.spectra._contrast import contrast
from ntjax.spectra._corrections import with_corrections
from ntjax.spectra._frame import Frame
from ntjax.spectra._line_errors import KINDS
from ntjax.spectra._model import LIGHT, Features, Model, build_model, with_features
from ntjax.spectra._programs import Frames, OwnFit, fit_alone, next_start, prepare_fit
from ntjax.spectra._reduction import Fault
from ntjax.spectra._segments import find_etalons
from ntjax.spectra._setup import Setup, completed, mole_fraction_of, pressure_of
from ntjax.spectra._state import TOLERANCE, Conditions, Lattice, State, Trust, flat, reaches, unflat
from ntjax.spectra._survey import Survey, average, covered_range, survey
from ntjax.spectra._unlisted import find_unlisted

_LARGEST_OFFSET = 0.5  # cm⁻¹; further off, the axis is taken to be wrong
_OWN_TOLERANCE, _OWN_FINENESS = 0.014, 2
_FIRST_ERROR_SCALE, _FIRST_SPREAD = 0.7, 0.3
_MAD_TO_SIGMA = 1.4826
# A ramp whose middle is within these factors of the model's ends wants more room.
ROOM_INSIDE_RANGE = np.array([1.05, 1 / 1.3])
_CLEAR_BLUR = 0.3  # variance, in half widths squared
_CLEARLY_WIDER, _CLEARLY_LESS_MISFIT, _SLIGHT_MISFIT = 0.25, 0.7, 0.02
_LEAST_FIRST_NOISE = 1e-3  # of the largest step between points, for a spectrum with no noise


class Care(NamedTuple):
    """What a calibration may spend."""

    calm_rounds: int  # with the state near, for the sizes of the errors to settle too
    further_slots: int = 0


FOR_ONE, FOR_MANY = Care(2), Care(6)


class CalibrationFit(NamedTuple):
    calibration: Calibration
    fit: OwnFit  # of the spectrum that it was made from


def calibrate(
    spectrum: Spectrum, setup: Setup, *, t_range: tuple[float, float] | None = None
) -> Calibration:
    """Learn from one spectrum what all of its set-up share.

    That is the error of the axis, the etalons, the instrument function, the noise and how far
    the list can be trusted. `Calibration.problem` then reduces any spectrum on the same axis.

    Args:
        spectrum: One that is typical of those to come.
        setup: Its line list and conditions.
        t_range: Temperatures to model beyond the usual 200–3000 K.

    Raises:
        InputError: If the list does not match the spectrum.
    """
    if not isinstance(spectrum, Spectrum) or not isinstance(setup, Setup):
        raise InputError("calibrate takes a spectrum from ntjax.read_spectrum and an ntjax.Setup")
    return calibrated(spectrum, setup, t_range, FOR_MANY).calibration


def calibrated(
    spectrum: Spectrum, setup: Setup, t_range: tuple[float, float] | None, care: Care = FOR_ONE
) -> CalibrationFit:
    setup = with_corrections(completed(setup, spectrum), spectrum.wavenumber)
    attempt = functools.partial(_attempt, spectrum, care)
    best = _with_best_instrument(attempt, setup, t_range)
    middle = np.exp(best.fit.reduction.ramps[0, 0])
    low, high = ROOM_INSIDE_RANGE * best.calibration.record.survey.t_range
    is_pressed = np.array([middle < low, middle > high])
    if t_range is None and (wider := wider_range(best.calibration, is_pressed)):
        best = _with_best_instrument(attempt, setup, wider)
    found, record = best.fit.reduction, best.calibration.record
    quantity = best.calibration.model.readout.quantity
    if found.fault != Fault.NONE:
        shows = contrast(spectrum.signal[record.survey.points]) > 1
        raise refusals.refusal(setup, quantity, found, shows)
    shift, stretch, *_ = found.values["axis"]
    furthest = shift + np.copysign(stretch, shift)
    if abs(shift) > max(_LARGEST_OFFSET, 2 * record.survey.half_width):
        raise refusals.off_axis(setup, furthest)
    return best


def wider_range(calibration: Calibration, sides: np.ndarray) -> tuple[float, float] | None:
    """The model's range with these sides moved as far as they can go; None if they cannot."""
    surveyed = calibration.record.survey
    coldest, hottest = covered_range(surveyed.setup)
    low, high = np.where(sides, [max(coldest, LEAST_KELVIN), hottest], surveyed.t_range).tolist()
    return None if [low, high] == surveyed.t_range.tolist() else (low, high)


def _misfit(attempt: CalibrationFit) -> float:
    found = attempt.fit.reduction
    misfit = max(float(found.diagnostics["misfit"]), 0) + (found.fault != Fault.NONE)
    return misfit if np.isfinite(misfit) else np.inf


def _with_best_instrument(
    attempt: Callable[..., CalibrationFit], setup: Setup, t_range: tuple[float, float] | None
) -> CalibrationFit:
    """If none is stated and the lines look blurred, a Gaussian and ringing ones are tried."""
    plain = attempt(setup, t_range)
    values, surveyed = plain.fit.reduction.values, plain.calibration.record.survey
    if setup.instrument is not None:
        return plain
    looks_blurred = values["slight_blur"][0] > _CLEAR_BLUR or values["width"][0] > _CLEARLY_WIDER
    if not looks_blurred and _misfit(plain) < _SLIGHT_MISFIT:
        return plain
    signal = host_absorbance(
        plain.calibration.record.signal[surveyed.points], plain.calibration.model.readout.quantity
    )
    blurred = []
    for guess in alignment.likeliest_instruments(surveyed, average(signal, surveyed.averaged)):
        with contextlib.suppress(InputError):
            blurred.append(attempt(replace(setup, instrument=guess), t_range, True))
    best = min(blurred, key=_misfit, default=plain)
    return best if _misfit(best) < _CLEARLY_LESS_MISFIT * _misfit(plain) else plain


def _attempt(
    spectrum: Spectrum,
    care: Care,
    setup: Setup,
    t_range: tuple[float, float] | None,
    guessed: bool = False,
) -> CalibrationFit:
    surveyed = survey(spectrum.wavenumber, setup, t_range)
    signal = spectrum.signal[surveyed.points]
    if (
        np.isfinite(host_absorbance(signal, spectrum.quantity or "absorbance")).mean()
        < LEAST_USABLE
    ):
        raise refusals.no_signal(spectrum.quantity)
    sign = 0 if spectrum.quantity is None else -1 if spectrum.quantity in LIGHT else 1
    raw = average(np.where(np.isfinite(signal), signal, np.nan), surveyed.averaged)
    if not np.isfinite(raw).any():
        raise refusals.no_signal(spectrum.quantity)
    displacement, sign = alignment.align(surveyed, raw, sign)
    quantity = spectrum.quantity or ("absorbance" if sign > 0 else "intensity")
    absorbance = average(host_absorbance(signal, quantity), surveyed.averaged)
    if np.isfinite(absorbance).mean() < LEAST_USABLE:
        raise refusals.no_signal(quantity)

    model = build_model(surveyed, quantity, displacement, absorbance, care.further_slots)
    if guessed:
        model = with_loose_instrument(model)
    state = _first_state(surveyed, model, absorbance, displacement)
    exact = jax.tree.map(lambda value: np.full(value.shape, 1e-12), state.values)
    own = Lattice(state, exact, np.float64(_OWN_TOLERANCE), np.int64(_OWN_FINENESS))
    measured = spectrum.signal, Conditions(state.log_pressure, np.float64(mole_fraction_of(setup)))
    frames, start = Frames(model), (state, _first_trust(model, absorbance))
    meanwhile(functools.partial(prepare_fit, model, own, start, measured))
    fit = fit_alone(frames, own, start, measured, calm_rounds=0)
    features = Features()
    if fit.reduction.fault != Fault.DARK and np.isfinite(fit.reduction.state.gas).all():
        whitened = np.where(fit.detail.good, fit.detail.residual / fit.detail.sigma, 0)
        features = Features(
            find_etalons(surveyed.axis, model.readout.segments, np.nan_to_num(whitened)),
            find_unlisted(surveyed, model, fit.frame, absorbance),
        )
        frames = frames.with_model(model := with_features(model, features))
        fit = fit_alone(frames, own, next_start(fit), measured, calm_rounds=care.calm_rounds)
    record = Record(setup, surveyed, spectrum.signal, spectrum.ftir, t_range, features, guessed)
    fit = jax.device_get(fit)
    return CalibrationFit(Calibration(model, lattice_about(fit.frame), fit.frame, record), fit)


def with_loose_instrument(model: Model) -> Model:
    """For a width that is only a guess."""
    prior = model.readout.priors["instrument"]
    loose = prior._replace(sigma=prior.sigma * np.array([4, 1]))
    readout = replace(model.readout, priors=model.readout.priors | {"instrument": loose})
    return replace(model, readout=readout)


def _first_state(
    surveyed: Survey, model: Model, absorbance: np.ndarray, displacement: np.ndarray
) -> State:
    columns = alignment.first_columns(surveyed, absorbance, displacement)
    total, pressure = columns.sum(1), pressure_of(surveyed.setup)
    middle = columns @ np.log(surveyed.kelvin[alignment.SKETCHED_NODES]) / total
    gas = np.column_stack([np.log(total / pressure), middle, np.full(total.size, _FIRST_SPREAD)])
    values = {name: np.nan_to_num(prior.mean) for name, prior in model.readout.priors.items()}
    return State(np.log(pressure), np.float64(0), gas, values | {"axis": displacement})


def _first_trust(model: Model, absorbance: np.ndarray) -> Trust:
    segments = model.readout.segments
    values = np.where(segments.valid, segments.split(absorbance), np.nan)
    steps = np.sort(abs(np.diff(values)) / np.sqrt(2))  # NaN sorts last
    median = np.take_along_axis(steps, np.isfinite(steps).sum(1, keepdims=True) // 2, 1)[:, 0]
    least = max(_LEAST_FIRST_NOISE * np.nanmax(steps, initial=0), 1e-12)
    return Trust(
        noise=np.clip(np.nan_to_num(_MAD_TO_SIGMA * median, nan=least), least, None),
        correlation=np.float64(1),
        missing=~np.isfinite(values),
        outlying=np.zeros(values.shape, bool),
        error_scale=np.full((2, len(KINDS)), _FIRST_ERROR_SCALE),
        inflation=np.ones((len(values), len(KINDS), model.candidates.gas.shape[1])),
    )


def lattice_about(frame: Frame) -> Lattice:
    """Each parameter's spacing changes this state's spectrum by `TOLERANCE`."""
    state, gram, weights = frame.state, frame.rows.plain_gram, frame.rows.weights
    count = weights.size
    signal = weights.ravel() @ gram[:count, :count] @ weights.ravel()
    per_unit = np.sqrt(abs(np.diag(gram)[count:] / (signal + 1e-300))) + 1e-9
    reach = flat(reaches(state.values))
    spacing = np.where(reach > 0, np.minimum(TOLERANCE / per_unit, reach), 1)
    return Lattice(state, unflat(spacing, state.values), np.float64(TOLERANCE), np.int64(0))
