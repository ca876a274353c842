"""Decide all that a recording's scans share, from a few of its cycles."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ntjax._core.checks import require_positive
from ntjax._core.errors import InputError
from ntjax.io import Recording, open_recording, read_tuning
from ntjax.recordings._cycles import (
    Cycles,
    aligned_cycle,
    find_period,
    first_cycles,
    follow,
    read_at,
    refuse_modulation,
    typical_cycle,
)
from ntjax.recordings._fringes import Tuning, count_fringes, smooth_tuning
from ntjax.recordings._matching import Match, Matcher
from ntjax.recordings._ramps import Shape, find_shape, laser_power
from ntjax.solve import require_whole
from ntjax.spectra import Setup

_CYCLES_MATCHED = 64
_DIRECTIONS = {None: None, "rising": 1, "falling": -1}
_MUCH_LEFT_OUT = 0.15  # of a ramp


def _listed(value: Any) -> list:
    if isinstance(value, str):
        return [value] if Path(value).exists() else [part.strip() for part in value.split(",")]
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """The arguments of `ntjax.scans`."""

    signal: Any = None
    etalon: Any = None
    fsr: float | None = None
    tuning: Any = None
    near: Any = None
    direction: str | None = None
    background: Any = None
    average: int = 1
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        if (self.etalon is None) == (self.tuning is None):
            raise InputError(
                "a laser does not tune evenly in time, and lines' areas need its true axis; "
                "give either --etalon with --fsr, or --tuning"
            )
        if self.etalon is not None and self.fsr is None:
            raise InputError("an etalon needs its free spectral range; give --fsr, like 0.02")
        for name in ("fsr", "sample_rate"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        require_whole("average", self.average, 1)
        if self.direction not in _DIRECTIONS:
            raise InputError("the direction is rising or falling, in wavenumber")


class Detector(NamedTuple):
    channel: Any
    trace: np.ndarray  # its typical cycle
    shape: Shape

    def light(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """At these points of each cycle, above the zero that the dark parts around them show."""
        points, shape = cycles.points(phase), self.shape
        values = read_at(self.channel, points, clip=shape.clip)
        times, levels = [], []
        for dark, turn in itertools.product(shape.darks, (-1, 0, 1)):
            where = np.array(dark) + turn * cycles.size
            gap = max(where[0] - phase.max(), phase.min() - where[-1])
            if gap < cycles.size / (2 * len(shape.darks)):
                level = np.ma.masked_invalid(read_at(self.channel, cycles.points(where), 0))
                times.append(cycles.points(where).mean(1))
                levels.append(level.mean(1).filled(np.nan))
        if times and (known := np.isfinite(zero := np.hstack(levels))).any():
            order = np.argsort(time := np.hstack(times)[known])
            values = values - np.interp(points, time[order], zero[known][order])
        return shape.polarity * values


class Scan(NamedTuple):
    """One ramp of one laser, in every cycle."""

    detector: Detector
    ramp: range
    tuning: Tuning
    power: np.ndarray  # over the ramp, without the gas
    match: Match | None = None

    @property
    def phase(self) -> np.ndarray:
        span = self.tuning.span
        return np.arange(max(span.start, self.ramp.start), min(span.stop, self.ramp.stop))

    @property
    def wavenumber(self) -> np.ndarray:
        assert self.match is not None
        return self.match.origin + self.match.direction * self.tuning.curve(self.phase)

    def transmission(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """But for a smooth factor."""
        return self.detector.light(cycles, phase) / np.interp(phase, self.ramp, self.power)

    def intensity(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """With a power whose logarithm is the cubic that `batch` expects of a baseline.

        It is near the real one, so that the dim end of a scan is known to be the noisy one.
        """
        axis, power = self.tuning.curve(phase), np.interp(phase, self.ramp, self.power)
        return self.transmission(cycles, phase) * np.exp(
            Polynomial.fit(axis, np.log(power), 3)(axis)
        )


class ScanPlan(NamedTuple):
    recording: Recording
    cycles: Cycles
    lasers: list[list[Scan]]  # each one's ramp, or a triangle's two
    notes: list[str]


@contextlib.contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}", error.status) from None


def _cycles_of(channel: Any, turns: int) -> tuple[Cycles, bool]:
    """Lasers that take turns may look so alike that one turn passes for the period."""
    if (period := find_period(channel)) is None:
        return first_cycles(channel, None), False
    first = first_cycles(channel, period)
    if len(_detector(channel, first, True).shape.sweeps) % turns:
        first = first_cycles(channel, period * turns)
    return follow(channel, first, typical_cycle(channel, first), 0.3 / turns), True


def _detector(channel: Any, cycles: Cycles, is_periodic: bool) -> Detector:
    trace = typical_cycle(channel, cycles)
    raw = np.asarray(channel[: 16 * cycles.size], float)
    return Detector(channel, trace, find_shape(trace, raw, is_periodic))


def _is_elsewhere(etalon: Any) -> bool:
    """An array, a file or FILE:CHANNEL, and not a channel of the recording."""
    names = (str(etalon), str(etalon).rpartition(":")[0])
    return isinstance(etalon, np.ndarray) or any(Path(name).is_file() for name in names)


def _from_elsewhere(
    source: Any, choice: Any, recording: Recording, detector: Detector, period: float | None
) -> np.ndarray:
    """The typical cycle of another recording, which has a start of its own."""
    if isinstance(source, str) and not Path(source).exists() and ":" in source[2:]:
        source, _, choice = source.rpartition(":")
    with open_recording(source) as other, _about(other.name):
        names = [name for name in other.channels if name != other.time_channel]
        place = [n for n in recording.channels if n != recording.time_channel]
        if choice is not None and str(choice) in place and str(choice) not in names:
            choice = names[min(place.index(str(choice)), len(names) - 1)]
        finer = np.nan_to_num(recording.step_s / other.step_s, nan=1.0)
        channel = other.channel(None if len(names) == 1 else choice)
        return aligned_cycle(channel, detector.trace, period and period * finer)


def _above_dark(trace: np.ndarray, shape: Shape) -> np.ndarray:
    zero = np.mean([trace.take(dark, mode="wrap").mean() for dark in shape.darks] or 0.0)
    return shape.polarity * (trace - zero)


def _stated_tuning(path: Any, recording: Recording, cycles: Cycles, ramp: range) -> Tuning | None:
    """None if the file is about another ramp."""
    against, where, wavenumber = read_tuning(path)
    points = where if against == "point" else (where - recording.start_s) / recording.step_s
    own = cycles.select([np.argmin(abs(cycles.middle - points.mean()))])
    phase = ((points - own.middle) / own.length + 0.5) * cycles.size
    phase += cycles.size * np.round(((ramp.start + ramp.stop) / 2 - phase.mean()) / cycles.size)
    if points.size < 3 or not np.isfinite(phase + wavenumber).all():
        raise InputError(f"{path} needs three or more rows of numbers; mend it")
    return smooth_tuning(phase, wavenumber) if ramp.start < phase.mean() < ramp.stop else None


def _each(name: str, given: Any, count: int) -> list:
    if len(values := _listed(given) or [None]) not in (1, count):
        raise InputError(f"--{name} names {len(values)} for {count} signals; give one for each")
    return values * (count // len(values))


def _sweeps(
    recording: Recording, detector: Detector, cycles: Cycles, period: float | None, own: ScanOptions
) -> list[list[Scan]]:
    """Of one detector, whose options are `own`."""
    background = etalon = None
    if own.background is not None:
        background = _from_elsewhere(own.background, own.signal, recording, detector, period)
        background = _above_dark(background, detector.shape)
    if _is_elsewhere(own.etalon):
        etalon = _from_elsewhere(own.etalon, None, recording, detector, period)
    elif own.etalon is not None:
        etalon = typical_cycle(recording.channel(own.etalon), cycles, count=5)
    light = _above_dark(detector.trace, detector.shape)

    def tuning_of(ramp: range) -> Tuning | None:
        if etalon is None:
            stated = (_stated_tuning(path, recording, cycles, ramp) for path in own.tuning)
            return next(filter(None, stated), None)
        traces = (trace.take(ramp, mode="wrap") for trace in (etalon, light))
        return count_fringes(*traces, ramp.start, own.fsr)  # type: ignore[call-arg,arg-type]

    def power_of(ramp: range) -> np.ndarray:
        if background is None:
            return laser_power(light.take(ramp, mode="wrap"))
        if (power := background.take(ramp, mode="wrap")).min() <= 0:
            raise InputError("the background is dark within a ramp; record it with the same scan")
        return power

    sweeps = [
        [
            Scan(detector, ramp, tuning, power_of(ramp))
            for ramp in ramps
            if (tuning := tuning_of(ramp))
        ]
        for ramps in detector.shape.sweeps
    ]
    if not any(sweeps):
        raise InputError("the tuning covers none of the ramps; give it over one of this recording")
    return list(filter(None, sweeps))


def _mean_absorbance(scan: Scan, cycles: Cycles) -> np.ndarray:
    """Of scans from all over the recording, without those that are cut short or blocked."""
    some = np.vstack([scan.transmission(one, scan.phase) for one in cycles.spread(_CYCLES_MATCHED)])
    lit = np.sum(some > np.nanpercentile(some, 90) / 20, 1)
    mean = some[lit >= 0.95 * np.percentile(lit, 75, method="higher")].mean(0)
    return -np.ma.log(np.ma.masked_invalid(mean)).filled(np.nan)


def _matched(
    sweep: list[Scan], matcher: Matcher, cycles: Cycles, options: ScanOptions
) -> list[Scan]:
    matched, direction = [], _DIRECTIONS[options.direction]
    for scan in sweep:
        absorbance = _mean_absorbance(scan, cycles)
        relative = scan.tuning.curve(scan.phase)
        sign = int(np.sign(relative[-1] - relative[0]))
        match = matcher.match(
            relative, absorbance, direction and direction * sign, options.tuning is not None
        )
        matched.append(scan._replace(match=match))
        direction = -match.direction * sign  # a triangle comes back
    return matched


def _in_turns(
    sweeps: list[list[Scan]],
    near: Sequence[float],
    setup: Setup,
    cycles: Cycles,
    options: ScanOptions,
) -> list[list[Scan]]:
    """A recording may start in any laser's turn, so each start is tried."""
    if len(sweeps) < len(near):
        raise InputError(f"--near names {len(near)} lasers, but {len(sweeps)} take turns; check it")
    if len(near) > 1 and len(sweeps) > len(near):
        sweeps = sweeps[: len(near)]
    span = max(np.ptp(scan.tuning.curve(scan.phase)) for sweep in sweeps for scan in sweep)
    matchers, found, errors = [Matcher(setup, float(each), span) for each in near], [], []
    if len(near) == 1:
        return [[scan for each in sweeps for scan in _matched(each, matchers[0], cycles, options)]]
    for start in range(len(near)):
        turned = sweeps[start:] + [
            [_a_cycle_later(s, cycles.size) for s in w] for w in sweeps[:start]
        ]
        try:
            found.append(
                [_matched(*each, cycles, options) for each in zip(turned, matchers, strict=True)]
            )
        except InputError as error:
            errors.append(error)
    if not found:
        raise min(errors, key=lambda error: error.status == "no_match")
    return min(
        found, key=lambda lasers: np.prod([s.match.misfit for w in lasers for s in w if s.match])
    )


def _a_cycle_later(scan: Scan, size: int) -> Scan:
    tuning, curve = scan.tuning, scan.tuning.curve
    tuning = tuning._replace(
        curve=type(curve)(curve.coef, curve.domain + size), points=tuning.points + size
    )
    return scan._replace(ramp=range(scan.ramp.start + size, scan.ramp.stop + size), tuning=tuning)


def _notes(lasers: list[list[Scan]]) -> Iterator[str]:
    for number, scans in enumerate(lasers, 1):
        if not scans[0].detector.shape.darks:
            yield (
                f"laser {number} is never off, so its zero is unknown; the stack says so, and "
                "batch will fit it, with wider intervals"
            )
        if scans[0].detector.shape.clip is not None:
            yield f"laser {number}'s signal is clipped, and those points were left out"
        if missing := sum(scan.tuning.missing for scan in scans):
            yield f"{missing} of laser {number}'s fringes were not seen, and counted by their gaps"
        if (lost := max(1 - s.phase.size / len(s.ramp) for s in scans)) > _MUCH_LEFT_OUT:
            yield (
                f"{lost:.0%} of laser {number}'s ramp was left out, where its tuning is not known "
                "or not smooth, as at a mode hop"
            )


def decide(recording: Recording, setup: Setup | None, options: ScanOptions) -> ScanPlan:
    """Without a set-up, the scans are left on their relative axes."""
    if options.sample_rate is not None:
        recording = recording._replace(step_s=1 / options.sample_rate)
    signals, near = _listed(options.signal) or [None], _listed(options.near)
    if signals == [None] and str(options.etalon) in recording.channels:
        rest = set(recording.channels) - {options.etalon, recording.time_channel}
        signals = list(rest) if len(rest) == 1 else signals
    if setup is not None and (not near or len(near) % len(signals)):
        raise InputError("give --near, with a wavenumber in the scan of each laser")
    turns, channels = max(len(near) // len(signals), 1), list(map(recording.channel, signals))
    refuse_modulation(channels[0])
    cycles, is_periodic = _cycles_of(channels[0], turns)
    period, lasers = float(np.median(cycles.length)) if is_periodic else None, []
    for index, etalon in enumerate(_each("etalon", options.etalon, len(signals))):
        if index and is_periodic and find_period(channels[index], period) is None:
            raise InputError(f"{signals[index]} has another period; run scans on each signal alone")
        detector = _detector(channels[index], cycles, is_periodic)
        tuning = options.tuning and _listed(options.tuning)
        if tuning and len(tuning) == len(signals):
            tuning = [tuning[index]]
        own = dataclasses.replace(options, signal=signals[index], etalon=etalon, tuning=tuning)
        sweeps, mine = _sweeps(recording, detector, cycles, period, own), near[index * turns :]
        lasers += _in_turns(sweeps, mine[:turns], setup, cycles, own) if setup else sweeps
    return ScanPlan(recording, cycles, lasers, list(_notes(lasers)))
