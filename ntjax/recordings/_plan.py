"""Decide all that a recording's scans share, from a few of its cycles."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax.recordings import _cycles
from ntjax.recordings._choice import Candidate, Sweep, likeliest, matched
from ntjax.recordings._cycles import typical_cycle
from ntjax.recordings._fringes import Tuning, count_fringes
from ntjax.recordings._matching import Matcher
from ntjax.recordings._notes import notes_on
from ntjax.recordings._options import SIGNS, ScanOptions
from ntjax.recordings._ramps import clip_of, laser_power, shapes_of
from ntjax.recordings._scan import Detector, Scan
from ntjax.recordings._tracks import Recording, Track
from ntjax.recordings._tunings import between_turns, stated_tuning
from ntjax.spectra import Setup

_POINTS_SHOWN = 20_000
_LONGEST_DELAY = 0.02  # of a cycle; channels on one clock that differ by more were not one shot


@dataclasses.dataclass
class ScanPlan:
    """It fills as the work goes on, so that a refusal can be drawn too."""

    traces: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    lasers: list[list[Scan]] = dataclasses.field(default_factory=list)  # each one's ramps
    notes: list[str] = dataclasses.field(default_factory=list)
    cycles: Any = None
    period: float | None = None  # in points; None if a shot is one cycle


def _is_elsewhere(source: Any) -> bool:
    """An array, a file or FILE:CHANNEL, and not a channel of the recording."""
    names = (str(source), str(source).rpartition(":")[0])
    return isinstance(source, np.ndarray) or any(Path(name).is_file() for name in names)


@contextlib.contextmanager
def _other_track(source: Any, choice: Any = None, like: Any = ()) -> Iterator[Track]:
    """Without a choice of its own, `choice` or else its place among the names `like`."""
    if isinstance(source, str) and not Path(source).exists() and ":" in source[2:]:
        source, _, choice = source.rpartition(":")
    with contextlib.ExitStack() as opened:
        names = (other := Recording(source, opened)).channels.signals
        if choice in like and choice not in names and names:
            choice = names[min(like.index(choice), len(names) - 1)]
        try:
            yield other.track(None if len(names) == 1 else choice)
        except InputError as error:
            raise InputError(f"{other.channels.name}: {error}", error.status) from None


def _aligned(other: Track, track: Track, trace: np.ndarray, period: float | None) -> np.ndarray:
    """The typical cycle of a recording that has a start of its own."""
    finer = np.nan_to_num(track.step_s / other.step_s, nan=1.0)
    return _cycles.aligned_cycle(other.of(other.shots[0]), trace, period and period * finer)


def _etalon(
    recording: Recording, track: Track, trace: np.ndarray, plan: ScanPlan, own: ScanOptions
) -> np.ndarray:
    """Its typical cycle, in step with the signal's."""
    with contextlib.ExitStack() as opened:
        if is_apart := _is_elsewhere(own.etalon):
            etalon = opened.enter_context(_other_track(own.etalon))
        else:
            etalon = recording.track(own.etalon, (), own.sample_rate)
        if etalon.is_in_step(track):
            found = typical_cycle(etalon, plan.cycles, count=5)
            shifts, likeness = _cycles.shifts_of(np.array([found, -found]), trace, 0.5)
            shift = abs(shifts[likeness > likeness.max() - 0.02]).min()
            if not is_apart or shift < _LONGEST_DELAY * trace.size:
                return found
        return _aligned(etalon, track, trace, plan.period)


def _zero(recording: Recording, track: Track, stated: Any) -> float | None:
    """A number, or the mean of a recording with the beam blocked."""
    if stated is None:
        return None
    if _is_elsewhere(stated):
        with _other_track(stated, track.name, recording.channels.signals) as blocked:
            stated = np.nanmean(blocked.values[: _cycles.POINTS_AT_ONCE])
    with contextlib.suppress(ValueError):
        if np.isfinite(float(stated)):
            return float(stated)
    raise InputError(f"the zero {stated} is neither a number nor a file; give it like 0.03")


def _sweeps(
    detector: Detector, etalon: Any, background: Any, plan: ScanPlan, own: ScanOptions
) -> list[Sweep]:
    light = detector.light_in(detector.trace)

    def tuning_of(ramp: range) -> Tuning | None:
        if etalon is None:
            each = (stated_tuning(path, detector.track, plan.cycles, ramp) for path in own.tuning)
            return next(filter(None, each), None)
        traces = (trace.take(ramp, mode="wrap") for trace in (etalon, light))
        return count_fringes(*traces, ramp.start, own.fsr)  # type: ignore[call-arg,arg-type]

    def power_of(ramp: range) -> np.ndarray:
        if background is None:
            return laser_power(light.take(ramp, mode="wrap"), light.size)
        if (power := detector.light_in(background).take(ramp, mode="wrap")).min() <= 0:
            raise InputError("the background is dark within a ramp; record it with the same scan")
        return power

    def scans_of(ramps: Any) -> Sweep:
        ramps = ramps if etalon is None else between_turns(ramps, etalon, light)
        return [Scan(detector, r, tuning, power_of(r)) for r in ramps if (tuning := tuning_of(r))]

    sweeps = list(map(scans_of, detector.shape.sweeps))
    if not any(sweeps):
        raise InputError("the tuning covers none of the ramps; give it over one of this recording")
    return list(filter(None, sweeps))


def _detectors(
    track: Track, trace: np.ndarray, zero: float | None, plan: ScanPlan, own: ScanOptions
) -> Iterator[list[Detector]]:
    """For each polarity that may be, the ways to read it. The likelier come first."""
    clip, level = clip_of(np.asarray(track.values[: 16 * trace.size], float)), np.median(trace)
    if own.detector_bandwidth and not track.step_s > 0:
        raise InputError("a bandwidth needs the recording's times; give --sample-rate")
    lag = 1 / (2 * np.pi * own.detector_bandwidth * track.step_s) if own.detector_bandwidth else 0
    usual = 1 if level > (zero or 0) else -1
    if zero is not None and SIGNS[own.polarity] == -usual:
        raise InputError(f"with --zero {zero:g} and that --polarity, there is no light; check both")
    for polarity in [SIGNS[own.polarity] or usual] + [-usual] * (own.polarity is zero is None):
        # Any zero will do to tell whether there are lines.
        assumed = 0.0 if polarity == usual else level - 2 * polarity * np.ptp(trace)
        yield [
            Detector(track, trace, shape, zero, lag)
            if shape.darks or zero is not None
            else Detector(track, trace, shape, assumed, lag, is_zero_known=False)
            for shape in shapes_of(trace, polarity, clip, plan.period is not None)
        ]


def _find_cycles(track: Track, plan: ScanPlan, own: ScanOptions) -> None:
    """Lasers that take turns may look so alike that one turn passes for the period."""
    channel, turns = track.of(track.shots[0]), len(own.near) or 1
    _cycles.refuse_modulation(channel)
    if (period := _cycles.find_period(channel)) and turns > 1:
        trace = _cycles.first_trace(channel, _cycles.first_cycles(channel, period))
        shapes = [shape for sign in (1, -1) for shape in shapes_of(trace, sign, None, True)]
        shape = max(shapes, key=lambda shape: bool(shape.darks), default=None)
        period *= turns if shape and len(shape.sweeps) % turns else 1
    plan.cycles = _cycles.all_cycles(track, period, 0.3 / turns)
    plan.period = period and float(np.median(plan.cycles.length))


def _keeps_time(track: Track, first: Track, period: float | None) -> bool:
    has_period = not period or _cycles.find_period(track.of(track.shots[0]), period)
    return bool(has_period and np.isclose(track.step_s, first.step_s, 1e-4, 0, equal_nan=True))


def _read(
    recording: Recording, track: Track, matcher_of: Any, plan: ScanPlan, own: ScanOptions
) -> Candidate:
    trace = plan.traces[f"{track.name}: a typical cycle"] = typical_cycle(track, plan.cycles)
    etalon = background = None
    if own.etalon is not None:
        etalon = _etalon(recording, track, trace, plan, own)
        plan.traces[f"{track.name}: its etalon"] = etalon
    if own.background is not None:
        with _other_track(own.background, track.name, recording.channels.signals) as other:
            background = _aligned(other, track, trace, plan.period)

    def scored(detector: Detector) -> Candidate:
        try:
            sweeps = _sweeps(detector, etalon, background, plan, own)
            if matcher_of:
                return matched(sweeps, matcher_of, plan.cycles, own)
        except InputError as error:
            return Candidate([], np.inf, error)
        seen = sum(np.ptp(scan.relative) for sweep in sweeps for scan in sweep)
        return Candidate(sweeps, -np.log1p(seen) - detector.is_zero_known)

    def first_with_ramps(detectors: list[Detector]) -> Candidate:
        first = None
        for found in map(scored, detectors):
            if found.lasers:
                return found
            first = first or found
        text = "found no ramp of the laser in the signal; check --signal"
        return first or Candidate([], np.inf, InputError(text))

    zero = _zero(recording, track, own.zero)
    candidates = map(first_with_ramps, _detectors(track, trace, zero, plan, own))
    if not matcher_of:
        return min(candidates, key=lambda each: each.score)
    found = likeliest(list(candidates))
    if not found.doubt and (used := found.lasers[0][0].detector).zero and not used.is_zero_known:
        text = "the lines point away from zero, and the laser is never off; give --zero"
        return found._replace(doubt=InputError(text, "missing_option"))
    return found


def decide(recording: Recording, setup: Setup | None, options: ScanOptions, plan: ScanPlan) -> None:
    """Fills the plan. Without a set-up, the scans are left on their relative axes."""
    each, first = options.by_signal(), None
    if setup is not None and not each[0].near:
        raise InputError("give --near, with a wavenumber in the scan of each laser")
    sketched: Any = setup and functools.cache(functools.partial(Matcher, setup))

    def matcher_of(near: float, span: float) -> Matcher:
        return sketched(near, 1.5 ** np.ceil(np.log(span) / np.log(1.5)))

    for own in each:
        taken = [own.etalon] * (own.etalon is not None and not _is_elsewhere(own.etalon))
        track = recording.track(own.signal, taken, own.sample_rate)
        plan.traces[f"{track.name}: its start"] = np.array(track.values[:_POINTS_SHOWN])
        if first is None:
            _find_cycles(first := track, plan, own)
        elif not _keeps_time(track, first, plan.period):
            raise InputError(f"{track.name} has another period or clock; run scans on it alone")
        found = _read(recording, track, setup and matcher_of, plan, own)
        plan.lasers += found.lasers
        if found.doubt:
            raise found.doubt
        plan.notes += found.notes
    for number, scans in enumerate(plan.lasers, 1):
        plan.notes += notes_on(number, scans, plan.cycles)
