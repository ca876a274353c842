"""Where a recording repeats: its period, its typical cycle, and the place of every cycle."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from ntjax._core.errors import InputError
from ntjax.recordings._tracks import Track

POINTS_AT_ONCE = 2**20
_SHORTEST_PERIOD, _LEAST_REPEATED = 64, 0.25  # points, and periods
_MOST_UNLIKE = 0.25  # 1 − the correlation of a cycle with the next
_CYCLES_AT_ONCE = 32  # a drift must not carry the last of them out of reach
_LEAST_LIKENESS = 0.7  # below it the beam is blocked, and the cycle lies where its neighbours say
_MOST_TURNS = 6.5
_MODULATION_OVER_RAMP = 20


class Cycles(NamedTuple):
    middle: np.ndarray  # points of the recording
    length: np.ndarray
    size: int  # points that each is resampled to
    shot: Any = None  # of the track, that each lies in

    def select(self, rows: Any) -> "Cycles":
        return Cycles(self.middle[rows], self.length[rows], self.size, self.shot[rows])

    def limits(self, track: Track) -> np.ndarray:
        """The first and the last point of each one's shot."""
        shots = (track.shots[number] for number in self.shot)
        return np.array([(shot.first, shot.first + shot.size - 1) for shot in shots]).T[..., None]

    def read(self, track: Track, phase: np.ndarray, lag: float = 0, clip: Any = None) -> np.ndarray:
        """A detector of time constant `lag` gives y, where the light is y + lag · dy/dt."""
        points, (first, last) = self.points(phase), self.limits(track)
        values = read_at(track.values, points, clip=clip)
        if lag:
            before, after = (read_at(track.values, points + step) for step in (-0.5, 0.5))
            values += lag * (after - before)
        return np.where((first - 0.5 < points) & (points < last + 0.5), values, np.nan)

    def points(self, phase: np.ndarray) -> np.ndarray:
        """Where each cycle has these of its `size` points."""
        return self.middle[:, None] + self.length[:, None] * (phase / self.size - 0.5)

    def spread(self, count: int) -> list["Cycles"]:
        rows = np.unique(np.linspace(0, self.middle.size - 1, count).astype(int))
        return [self.select([row]) for row in rows]


def read_at(channel: Any, points: np.ndarray, order: int = 3, clip: Any = None) -> np.ndarray:
    """Between samples, by splines. NaN beyond the recording, in gaps, and next to `clip`."""
    first = int(np.clip(points.min() - 8, 0, len(channel) - 1))
    raw = np.asarray(channel[first : max(int(points.max()) + 9, first + 1)], float)
    where, is_bad = (points - first).reshape(1, -1), ~np.isfinite(raw) | (raw == clip)
    if not np.isfinite(raw).all():
        known = np.flatnonzero(np.isfinite(raw))
        raw = np.interp(np.arange(raw.size), known, raw[known]) if known.size else 0 * is_bad
    values = ndimage.map_coordinates(raw, where, float, order=order, mode="nearest")
    if is_bad.any():
        values[ndimage.map_coordinates(is_bad, where, float, order=1) > 0] = np.nan
    is_inside = (points > -0.5) & (points < len(channel) - 0.5)
    return np.where(is_inside, values.reshape(points.shape), np.nan)


def noise_of(trace: np.ndarray) -> float:
    """1σ of white noise, from the second differences that are neither clipped nor at an edge."""
    bends = abs(np.diff(trace, 2))
    bends = bends[bends > 0]
    return float(np.median(bends)) / (0.6745 * 6**0.5) if bends.size else 0.0


def _head(channel: Any) -> np.ndarray:
    values = np.asarray(channel[: 2 * POINTS_AT_ONCE], float)
    if values.size < _SHORTEST_PERIOD or not np.nanmax(values, initial=-np.inf) > np.nanmin(values):
        raise InputError("the channel is too short or never changes; choose another")
    return np.nan_to_num(values - np.nanmean(values))


def refuse_modulation(channel: Any) -> None:
    values = _head(channel)
    power = signal.periodogram(values, window="hann")[1]
    of_steps = power * np.arange(power.size) ** 2
    ramp, fast = int(np.argmax(power > 0.05 * power.max())), int(np.argmax(of_steps))
    near = slice(int(0.97 * fast), int(1.03 * fast) + 2)
    is_tone = of_steps[near].sum() > 0.2 * of_steps.sum() and power[near].sum() > 5e-3 * power.sum()
    if is_tone and fast > _MODULATION_OVER_RAMP * max(ramp, 1):
        raise InputError(
            "a fast sine rides on the ramps, as in wavelength modulation, which ntjax does not "
            "read; record with the modulation off, or check that --signal is not the etalon"
        )


def find_period(channel: Any, near: float | None = None) -> float | None:
    """The shortest lag at which the start is like itself, in points. None if there is none."""
    values = _head(channel)
    count, lags = values.size, np.arange(int(values.size / (1 + _LEAST_REPEATED)))
    products = signal.correlate(values, values, method="fft")[count - 1 :][lags]
    sums, squares = (np.append(0, np.cumsum(values**power)) for power in (1, 2))
    early, late = sums[count - lags], sums[-1] - sums[lags]
    energy = squares[count - lags] + squares[-1] - squares[lags]
    spread = energy - (early + late) ** 2 / (2 * (count - lags))
    unlike = (energy - 2 * products) / np.maximum(spread, 1e-300)
    dips = signal.find_peaks(-unlike, prominence=0.3)[0]
    dips = dips[dips >= _SHORTEST_PERIOD if near is None else abs(dips / near - 1) < 0.05]
    if not dips.size or unlike[dips].min() > _MOST_UNLIKE:
        return None
    # Long lags overlap little, and may win by missing a stretch where the beam is blocked.
    dips = dips[dips < _MOST_TURNS * dips[unlike[dips] <= _MOST_UNLIKE][0]]
    lag = dips[np.argmax(unlike[dips] < 1.5 * unlike[dips].min() + 0.02)]
    return float(lag + vertex(*unlike[lag - 1 : lag + 2]))


def vertex(before: Any, at: Any, after: Any) -> Any:
    """Of the parabola through three neighbours, from the middle one."""
    bend = before - 2 * at + after
    return np.clip(0.5 * (before - after) / np.where(bend == 0, np.inf, bend), -1, 1)


def shifts_of(traces: np.ndarray, template: np.ndarray, reach: float) -> tuple[Any, Any]:
    """How many points each trace lags the template, around the cycle, and their correlation."""
    traces, template = (np.nan_to_num(v - _mean(v)) for v in (traces, template))
    likeness = fft.irfft(fft.rfft(traces) * fft.rfft(template).conj(), size := template.size)
    likeness /= np.linalg.norm(traces, axis=1, keepdims=True) * np.linalg.norm(template) + 1e-300
    lags = fft.fftfreq(size, 1 / size)
    best, rows = np.argmax(likeness - 3 * (abs(lags) > reach * size), 1), np.arange(len(traces))
    around = (likeness[rows, (best + step) % size] for step in (-1, 0, 1))
    return lags[best] + vertex(*around), likeness[rows, best]


def _mean(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.nansum(values, -1, keepdims=True) / np.maximum(known.sum(-1, keepdims=True), 1)


def _edges(traces: np.ndarray) -> np.ndarray:
    """A ramp's corners keep time better than its slope, which a change of the gas tilts."""
    filled = np.nan_to_num(traces - _mean(traces))
    size = filled.shape[-1]
    return filled - ndimage.uniform_filter1d(filled, size // 4, mode="wrap")


def _refined(channel: Any, cycles: Cycles, template: np.ndarray, reach: float) -> Cycles:
    for _ in range(2):
        traces = read_at(channel, cycles.points(np.arange(cycles.size)), order=1)
        shift, likeness = shifts_of(_edges(traces), _edges(template), reach)
        is_seen = (likeness > _LEAST_LIKENESS) & (np.isfinite(traces).mean(1) > 0.99)
        if not (seen := np.flatnonzero(is_seen)).size:
            break
        rows = np.arange(shift.size)
        middle = cycles.middle + np.interp(rows, seen, shift[seen]) * cycles.length / cycles.size
        length = cycles.length
        if seen.size > 2:
            steps = np.gradient(middle[seen], seen)
            length = np.interp(rows, seen, ndimage.median_filter(steps, 5, mode="nearest"))
        cycles = Cycles(middle, length, cycles.size)
    return cycles


def _mean_trace(traces: np.ndarray) -> np.ndarray:
    return np.ma.masked_invalid(traces).mean(0).filled(np.nanmedian(traces))


def typical_cycle(track: Track, cycles: Cycles, count: int = 16) -> np.ndarray:
    """The mean of the first few. Sampled to the same phases, their noise averages away."""
    first = cycles.select(np.flatnonzero(cycles.shot < len(track.shots))[:count])
    return _mean_trace(first.read(track, np.arange(cycles.size)))


def first_trace(channel: Any, first: Cycles) -> np.ndarray:
    return _mean_trace(read_at(channel, first.points(np.arange(first.size))))


def first_cycles(channel: Any, period: float | None, size: int | None = None) -> Cycles:
    """The first few whole ones, from the first point. With no period, the whole channel is one."""
    length = period or float(len(channel))
    count = int(np.clip(len(channel) // length, 1, np.clip(POINTS_AT_ONCE // length, 1, 8)))
    middles = length * (np.arange(count) + 0.5)
    cycles = Cycles(middles, np.full(count, length), size or round(length))
    if count == 1:
        return cycles
    traces = np.nan_to_num(read_at(channel, cycles.points(np.arange(cycles.size))))
    return _refined(channel, cycles, traces[np.argsort(traces.std(1))[count // 2]], 0.1)


def _follow(channel: Any, first: Cycles, template: np.ndarray, reach: float) -> Iterator[Cycles]:
    """All cycles that touch the recording, as they drift. `reach` is a share of one."""
    middle, length = first.middle[0] - 2 * first.length[0], first.length[0]
    most = np.clip(POINTS_AT_ONCE // first.size, 1, _CYCLES_AT_ONCE)
    while (left := int((len(channel) - middle) / length + 0.5)) > 0:
        ahead = np.arange(1, min(most, left) + 1)
        guess = Cycles(middle + length * ahead, np.full(ahead.size, length), first.size)
        yield (found := _refined(channel, guess, template, reach))
        middle, length = found.middle[-1], found.length[-1]


def all_cycles(track: Track, period: float | None, reach: float) -> Cycles:
    """Of each shot, in step with the first's. With no period, a shot is one cycle."""
    parts, template, length = [], None, period or float(track.shots[0].size)
    for number, shot in enumerate(track.shots):
        first = first_cycles(channel := track.of(shot), length)
        trace = first_trace(channel, first)
        template = trace if template is None else template
        (shift,), (likeness,) = shifts_of(_edges(trace[None]), _edges(template), 0.5)
        first = first._replace(middle=first.middle + shift * (likeness > _LEAST_LIKENESS))
        for part in _follow(channel, first, template, reach) if period else [first]:
            parts.append((part.middle + shot.first, part.length, np.full(part.middle.size, number)))
    middle, lengths, shots = map(np.hstack, zip(*parts, strict=True))
    return Cycles(middle, lengths, round(length), shots)


def aligned_cycle(channel: Any, template: np.ndarray, period: float | None) -> np.ndarray:
    """The typical cycle of another recording, of either polarity, in step with `template`."""
    own = period and (find_period(channel, period) or min(period, len(channel)))
    trace = first_trace(channel, first_cycles(channel, own, template.size))
    shift, likeness = shifts_of(np.array([trace, -trace]), template, 0.5)
    # Upside down, a triangle is itself half a cycle later, and fits only by chance.
    best = int(likeness[1] > likeness[0] + 0.02)
    if likeness[best] < 0.3:
        raise InputError("its ramps are not like the signal's; record it with the same scan")
    return ndimage.shift(trace, -shift[best], mode="grid-wrap")
