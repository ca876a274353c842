"""The parts of one cycle: where the laser is off, and where it scans."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ntjax.recordings._cycles import noise_of

_BANDS, _SHORTEST_DARK = np.geomspace(0.001, 0.08, 12), 0.012  # of the trace's span and length
_FLATTER_THAN_A_VALLEY = 1.5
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


def _flats_at_bottom(trace: np.ndarray, is_periodic: bool) -> list[range]:
    """In four times a band, a ramp stays four times as long, a valley twice, and a flat once."""
    smooth = _smooth(trace)
    above = smooth - np.percentile(smooth, 100 * _SHORTEST_DARK / 2)
    options: list[tuple[float, list[range]]] = [(_FLATTER_THAN_A_VALLEY, [])]
    for band in _BANDS * np.ptp(smooth) + 2 * noise_of(trace):
        runs = _runs(above < band, is_periodic)
        if (longest := max(map(len, runs), default=0)) > max(_SHORTEST_DARK * trace.size, 3):
            growth = np.sum(above < 4 * band) / np.sum(above < band) + (4 * band > above.max())
            options.append((growth, [run for run in runs if len(run) > longest / 2]))
    return min(options, key=lambda option: option[0])[1]


def clip_of(raw: np.ndarray) -> float | None:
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


def _sweeps(light: np.ndarray, darks: list[range], is_periodic: bool) -> list[list[range]]:
    is_edge = _jumps(light)
    for dark in darks:
        is_edge[np.mod(dark, light.size)] = True
    if is_periodic and not is_edge.any():
        is_edge[_valley(light)] = True
    light = light - (np.median(light.take(darks[0], mode="wrap")) if darks else min(light.min(), 0))
    runs = _runs(~is_edge, is_periodic)
    longest = max(map(len, runs), default=0)
    runs = [run for run in runs if len(run) > max(_SHORTEST_RAMP * longest, _LEAST_RAMP_POINTS)]
    return [ramps for run in runs if (ramps := _ramps_of(light, run))]


def shapes_of(
    trace: np.ndarray, polarity: int, clip: float | None, is_periodic: bool
) -> list[Shape]:
    """How a typical cycle may be read: with the flats at its bottom as dark, and else without."""
    is_clipped = clip is not None and (clip - np.median(trace)) * polarity <= 0
    flats = [] if is_clipped else _flats_at_bottom(polarity * trace, is_periodic)
    shapes = []
    for darks in [flats] * bool(flats) + [[]]:
        inner = [range(d.start + len(d) // 4, d.stop - len(d) // 4) for d in darks]
        shapes.append(Shape(polarity, inner, _sweeps(polarity * trace, darks, is_periodic), clip))
    return [shape for shape in shapes if shape.sweeps]


def laser_power(light: np.ndarray, period: int) -> np.ndarray:
    """Over one ramp: the parabola or the sine that runs most closely above its lines."""
    angle, floor = 2 * np.pi * np.arange(light.size) / period, _DIMMEST_USED / 2 * light.max()

    def above(*terms: np.ndarray) -> np.ndarray:
        basis, weight = np.column_stack([1 + 0 * angle, *terms]), np.ones(light.size)
        for _ in range(_BASELINE_ROUNDS):
            fitted = np.linalg.lstsq(basis * weight[:, None], light * weight)[0]
            power = np.maximum(basis @ fitted, floor)
            weight = np.where(light < power, 0.05, 1.0) / power
        return power

    both = above(angle, angle**2), above(np.cos(angle), np.sin(angle))
    return min(both, key=lambda power: np.median(abs(light / power - 1)))
