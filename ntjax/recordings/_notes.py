"""What a user should know of the scans that were found."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ntjax.recordings._cycles import Cycles
from ntjax.recordings._scan import Scan

_MUCH_LEFT_OUT = 0.15  # of a ramp's range
_OTHER_ZERO = 0.005  # of the light
_LAGS_TRIED = np.geomspace(0.1, 3, 16)  # in half widths of the deepest line
_MENDED = 0.4  # of the squared difference between the two directions
_HARMLESS = 0.005  # of the deepest line, as a difference


def _lag_shown(scans: list[Scan], cycles: Cycles) -> float:
    """The time constant, in points, with which a line is the same going up and going down."""
    low, high = np.sort([scan.wavenumber[[0, -1]] for scan in scans], None)[1:3]
    seen = [np.nan_to_num(scan.mean_transmission(cycles), nan=1) for scan in scans]
    axis, along = np.linspace(low, high, 500), np.linspace(-1, 1, 500)
    depth = np.median(seen[0]) - seen[0]
    half_width = np.sum(depth > depth.max() / 2) / 2
    blur = half_width / 3 * axis.size / depth.size

    def mended(scan: Scan, values: np.ndarray, lag: float) -> np.ndarray:
        later = scan.wavenumber + lag * np.gradient(scan.wavenumber)  # the match took up the delay
        values = (values + lag * np.gradient(values))[np.argsort(later)]
        return ndimage.gaussian_filter1d(np.interp(axis, np.sort(later), values), blur)

    def difference(lag: float) -> float:
        up, down = (mended(*each, lag) for each in zip(scans, seen, strict=True))
        slope = np.gradient(up + down)
        free = [*np.vander(along, 6).T, up + down, slope, along * slope, np.gradient(slope)]
        return float(np.linalg.lstsq(np.transpose(free), up - down)[1].sum())

    lag = min(half_width * _LAGS_TRIED, key=difference)
    left = difference(lag) + (_HARMLESS * depth.max()) ** 2 * blur
    return lag if left < _MENDED * difference(0) else 0.0


def _share_left_out(scan: Scan) -> float:
    """Roughly, of its range. Where a sine turns, many points hold little of that."""
    speed = abs(np.diff(scan.relative))
    points = [scan.phase[0] - scan.ramp.start, scan.ramp.stop - scan.phase[-1]]
    return points @ np.minimum(speed[[0, -1]] / speed.mean(), 1) ** 2 / len(scan.ramp)


def notes_on(number: int, scans: list[Scan], cycles: Cycles) -> Iterator[str]:
    detector = scans[0].detector
    if not detector.is_zero_known:
        cause = f"laser {number} is never off, so its zero is unknown, and batch will fit it"
        yield f"{cause}, with wider intervals; give --zero if you know it"
    if detector.shape.darks and detector.zero is not None:
        dark = detector._replace(zero=None).zero_of(detector.trace)
        if abs(dark - detector.zero) > _OTHER_ZERO * np.ptp(detector.trace):
            yield f"laser {number}'s signal is {dark:.4g} where it is off, but --zero was used"
    if detector.shape.clip is not None:
        yield f"laser {number}'s signal is clipped, and those points were left out"
    if missing := sum(scan.tuning.missing for scan in scans):
        yield f"{missing} of laser {number}'s fringes were not seen, and counted by their gaps"
    if (lost := max(map(_share_left_out, scans))) > _MUCH_LEFT_OUT:
        where = "where its tuning is not known or not smooth, as at a mode hop"
        yield f"{lost:.0%} of laser {number}'s ramp was left out, {where}"
    ways = {scan.wavenumber[-1] > scan.wavenumber[0] for scan in scans}
    is_triangle = scans[0].match is not None and len(scans) == len(ways) == 2
    if is_triangle and not detector.lag and (lag := _lag_shown(scans, cycles)):
        hertz = 1 / (2 * np.pi * lag * detector.track.step_s)
        near = f", which may be near {hertz / 1e3:,.0f}kHz" * bool(hertz > 0)
        cause = f"laser {number}'s lines are skewed one way going up and the other going down"
        effect = "as by a slow detector, so temperatures will be off"
        yield f"{cause}, {effect}; give --detector-bandwidth{near}"
