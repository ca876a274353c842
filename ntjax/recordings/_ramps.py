"""The parts of one cycle: where the laser is off, and where it scans."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft, ndimage

from ntjax._core.errors import InputError
from ntjax.recordings._cycles import noise_of

_FLAT_WITHIN, _SHORTEST_DARK = 0.004, 0.012  # of the trace's span, and of its length
_LONGER_THAN_CROSSING = 3  # than a ramp would stay so near its end
_DIMMEST_USED, _TRIMMED = 0.1, 0.006  # of a ramp's brightest light, and of its length
_SHORTEST_RAMP = 0.4  # of the longest
_LEAST_RAMP_POINTS = 48
_BASELINE_ROUNDS = 30


class Shape(NamedTuple):
    """Ranges are of the cycle's points, and may run on into the next cycle."""

    polarity: int  # 1 if light raises the signal
    darks: list[range]
    sweeps: list[list[range]]  # for each turn of a laser: its ramp, or a triangle's two
    clip: float | None  # the value at which the recorder saturates


def _runs(mask: np.ndarray, is_periodic: bool) -> list[range]:
    shift = int(np.argmin(mask)) * is_periodic
    ends = np.flatnonzero(np.diff(np.roll(mask, -shift), prepend=False, append=False)) + shift
    runs = [range(a, b) for a, b in zip(ends[::2], ends[1::2], strict=True)]
    runs = [range(r.start % mask.size, r.start % mask.size + len(r)) for r in runs]
    return sorted(runs, key=lambda run: run.start)


def _smooth(trace: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(trace, max(trace.size // 400, 2) * 2 + 1, mode="nearest")


def _flats_at_bottom(trace: np.ndarray, is_periodic: bool) -> tuple[float, list[range]]:
    """How much longer the trace stays there than a ramp would, and where."""
    smooth = _smooth(trace)
    band = _FLAT_WITHIN * np.ptp(smooth) + 2 * noise_of(trace)
    level = np.percentile(smooth, 100 * _SHORTEST_DARK / 2)
    runs = _runs(smooth < level + band, is_periodic)
    longest = max(map(len, runs), default=0)
    beside = np.mean((smooth >= level + 2 * band) & (smooth < level + 6 * band)) / 4 * trace.size
    flatness = longest * len(runs) / (beside + 1)
    if longest < _SHORTEST_DARK * trace.size or flatness < _LONGER_THAN_CROSSING:
        return 0.0, []
    return flatness, [run for run in runs if len(run) > longest / 2]


def _clip(raw: np.ndarray) -> float | None:
    """An extreme that is held far more often than the values next to it."""
    values, counts = np.unique(raw[np.isfinite(raw)], return_counts=True)
    has_noise = np.median(abs(np.diff(raw, 2))) > 1e-6 * np.ptp(values)
    for end, inner in ((-1, counts[-4:-1]), (0, counts[1:4])):
        if has_noise and counts[end] > max(5 * inner.max(initial=0), 0.002 * raw.size):
            return float(values[end])
    return None


def _jumps(light: np.ndarray) -> np.ndarray:
    """A line falls and rises again, but a fly-back goes one way."""
    smooth, reach = _smooth(light), max(light.size // 300, 1)
    step = np.roll(smooth, -reach) - np.roll(smooth, reach)
    rise, fall = (ndimage.maximum_filter1d(s, light.size // 8, mode="wrap") for s in (step, -step))
    is_steep = abs(step) > max(8 * np.median(abs(step)), 0.15 * abs(step).max())
    return is_steep & (abs(step) > 2.5 * np.where(step > 0, fall, rise))


def _valley(light: np.ndarray) -> int:
    """Of a cycle with no dark part and no jump. A triangle's lines are mirrored about it."""
    spectrum, size = fft.rfft(light - light.mean()), light.size
    mirror = fft.irfft(spectrum**2, size)
    if mirror.max() < 0.9 * size * light.var():
        return int(np.argmin(_smooth(light)))
    axes = (np.argmax(mirror) // 2 + np.array([0, size // 2])) % size
    return int(axes[np.argmin(ndimage.uniform_filter1d(light, size // 4, mode="wrap")[axes])])


def _ramps_of(light: np.ndarray, run: range) -> list[range]:
    """Up to the apex and down again. A side that is far shorter is the fly-back."""
    values = _smooth(light.take(run, mode="wrap"))
    apex, size = int(np.argmax(values)), len(run)
    if abs(apex / size - 0.5) < 0.12:
        apex = size // 2  # a line near the apex moves the brightest point
    sides = [range(apex), range(apex, size)]
    if min(map(len, sides)) < _SHORTEST_RAMP * max(map(len, sides)):
        rises = apex > size / 2
        forward = values if rises else values[::-1]
        end = np.flatnonzero(forward > 0.75 * forward.max())[-1]
        while end > max(apex, size - 1 - apex) and forward[end - 1] > forward[end]:
            end -= 1
        sides = [range(end) if rises else range(size - end, size)]
    ramps = []
    for side in sides:
        bright = side.start + np.flatnonzero(values[side] > _DIMMEST_USED * values.max())
        margin = int(_TRIMMED * len(side)) + 2
        if bright.size:
            ramps.append(range(run.start + bright[0] + margin, run.start + bright[-1] - margin))
    return ramps


def find_shape(trace: np.ndarray, raw: np.ndarray, is_periodic: bool) -> Shape:
    """`trace` is the typical cycle, and `raw` some of the recording as it stands."""
    clip, flats = _clip(raw), {}
    for sign in (1, -1) if trace.mean() > 0 else (-1, 1):
        is_clipped = clip is not None and (clip - np.median(trace)) * sign <= 0
        flats[sign] = (0.0, []) if is_clipped else _flats_at_bottom(sign * trace, is_periodic)
    polarity = max(flats, key=lambda sign: flats[sign][0])
    darks, light = flats[polarity][1], polarity * trace
    is_edge = _jumps(light)
    for dark in darks:
        is_edge[np.mod(dark, light.size)] = True
    if is_periodic and not is_edge.any():
        is_edge[_valley(light)] = True
    light = light - (np.median(light.take(darks[0], mode="wrap")) if darks else min(light.min(), 0))
    runs = _runs(~is_edge, is_periodic)
    longest = max(map(len, runs), default=0)
    runs = [run for run in runs if len(run) > max(_SHORTEST_RAMP * longest, _LEAST_RAMP_POINTS)]
    if not (sweeps := [ramps for run in runs if (ramps := _ramps_of(light, run))]):
        raise InputError("found no ramp of the laser in the signal; check --signal")
    inner = [range(d.start + len(d) // 4, d.stop - len(d) // 4) for d in darks]
    return Shape(polarity, inner, sweeps, clip)


def laser_power(light: np.ndarray) -> np.ndarray:
    """Over one ramp: the parabola that runs above its lines."""
    points, weight = np.arange(light.size), np.ones(light.size)
    floor = _DIMMEST_USED / 2 * light.max()
    for _ in range(_BASELINE_ROUNDS):
        power = np.maximum(Polynomial.fit(points, light, 2, w=weight)(points), floor)
        weight = np.where(light < power, 0.05, 1.0) / power
    return power
