"""An etalon's fringes over one ramp, to a smooth relative axis."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy import fft, ndimage, signal

from ntjax._core.errors import InputError
from ntjax.recordings._cycles import noise_of, vertex

_FEWEST_FRINGES, _FEWEST_POINTS_IN_ONE = 6, 4
_IRREGULAR, _MOST_MISSING = 0.2, 2  # of a fringe, and in a row
_HOP, _ROUGHEST = 0.08, 0.06  # of a fringe: a step off the curve, and the scatter about it
_HIGHEST_DEGREE = 9
_LEAST_COVERED = 0.3  # of the ramp
_STILL = 0.4  # of the fringes' usual speed


class Tuning(NamedTuple):
    curve: Legendre  # relative cm⁻¹ against the cycle's points, which holds over its `domain`
    points: np.ndarray  # that it was fitted to
    residual: np.ndarray  # there, cm⁻¹
    fringes: np.ndarray | None = None  # over the ramp, at one height
    missing: int = 0  # fringes that were counted though not seen
    is_stated: bool = False  # and so is its sign

    @property
    def span(self) -> range:
        return range(int(np.ceil(self.curve.domain[0])), int(self.curve.domain[1]) + 1)

    def moved(self, points: float, factor: float = 1) -> "Tuning":
        """Later by these points, and with a factor on its values."""
        curve = Legendre(np.multiply(factor, self.curve.coef), self.curve.domain + points)
        moved = {"points": self.points + points, "residual": factor * self.residual}
        return self._replace(curve=curve, **moved)


def smooth_tuning(points: np.ndarray, wavenumber: np.ndarray) -> Tuning:
    """Among polynomials that never turn, the one that Schwarz's criterion chooses."""
    count, fits = points.size, []
    for degree in range(1, int(np.clip(count // 3, 1, _HIGHEST_DEGREE)) + 1):
        curve = Legendre.fit(points, wavenumber, degree)
        residual, slope = wavenumber - curve(points), curve.deriv().linspace()[1]
        if slope.min() * slope.max() > 0:
            cost = count * np.log(residual.var() + 1e-24) + degree * np.log(count)
            fits.append((cost, Tuning(curve, points, residual)))
    if not fits:
        raise InputError("the tuning neither rises nor falls; give it over one ramp")
    return min(fits, key=lambda fit: fit[0])[1]


def _peaks(trace: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fringes' places, and the fringes with their level and height taken out."""
    slow = ndimage.gaussian_filter1d(trace, trace.size / 20, mode="nearest")
    power = abs(fft.rfft((trace - slow) * signal.windows.tukey(trace.size))) ** 2
    power = ndimage.gaussian_filter1d(power * np.arange(power.size) ** 0.5, 2)
    period = trace.size / (np.argmax(power[_FEWEST_FRINGES - 1 :]) + _FEWEST_FRINGES - 1)
    waves = ndimage.gaussian_filter1d(trace, period / 10, mode="nearest")
    waves -= ndimage.gaussian_filter1d(trace, 0.6 * period, mode="nearest")
    height = np.sqrt(ndimage.gaussian_filter1d(waves**2, 1.5 * period))
    waves /= np.hypot(height, 3 * noise_of(trace) / np.sqrt(max(period / 3, 1)) + 1e-300)
    waves *= 1 if np.mean(waves**3) > 0 else -1  # of Airy's fringes, the sharp side
    found = signal.find_peaks(waves, prominence=1.0)[0]
    return found + vertex(waves[found - 1], waves[found], waves[found + 1]), waves


def _steps(peaks: np.ndarray) -> np.ndarray:
    """Each gap, in the usual gaps around it."""
    gaps = np.diff(peaks)
    return gaps / ndimage.median_filter(gaps, 7, mode="mirror" if gaps.size < 7 else "nearest")


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return abs(steps - np.clip(np.round(steps), 1, _MOST_MISSING + 1)) < _IRREGULAR


def _counted(trace: np.ndarray) -> Tuning | None:
    """In fringes, over the longest stretch where they follow each other with no jump."""
    peaks, waves = _peaks(trace)
    while peaks.size >= _FEWEST_FRINGES:  # drop peaks that a line or the noise moved or made
        whole = _is_whole(steps := _steps(peaks))
        stray = np.flatnonzero(~whole[:-1] & ~whole[1:] & _is_whole(steps[:-1] + steps[1:]))
        if not stray.size:
            break
        peaks = np.delete(peaks, stray[0] + 1)
    else:
        return None
    order, breaks = np.append(0, np.cumsum(np.round(steps))), np.flatnonzero(~whole)
    while peaks.size >= _FEWEST_FRINGES:
        kept = max(np.split(np.arange(peaks.size), breaks + 1), key=lambda run: np.ptp(peaks[run]))
        peaks, order = peaks[kept], order[kept]
        if peaks.size < _FEWEST_FRINGES or np.diff(peaks).min() < _FEWEST_POINTS_IN_ONE - 1:
            break
        tuning = smooth_tuning(peaks, order - order[0])
        off = tuning.residual
        jump, limit = abs(np.diff(off)), max(_HOP, 6 * np.median(abs(np.diff(off))))
        if jump.max() < limit:
            missing = int(np.ptp(order)) + 1 - peaks.size
            is_smooth = off.std() < _ROUGHEST
            return tuning._replace(fringes=waves, missing=missing) if is_smooth else None
        worst = int(np.argmax(jump))
        alone = worst + int(abs(off[worst + 1]) > abs(off[worst]))
        if np.ptp(np.delete(off, alone)[max(alone - 1, 0) : alone + 1]) < limit / 2:
            peaks, order, breaks = np.delete(peaks, alone), np.delete(order, alone), breaks[:0]
        else:
            breaks = np.array([worst])
    return None


def count_fringes(etalon: np.ndarray, light: np.ndarray, first: int, fsr: float) -> Tuning:
    """Both traces are over a ramp that starts at the cycle's point `first`; `fsr` is in cm⁻¹.

    An etalon behind the gas carries its lines, which the signal divides out.
    """
    level = np.polyfit(light, etalon, 1)[1] if np.ptp(light) else 0.0
    trials = etalon, (etalon - level) / np.maximum(light, 0.02 * light.max())
    found = [tuning for trace in trials if (tuning := _counted(trace))]
    longest = max((len(tuning.span) for tuning in found), default=0)
    if longest < _LEAST_COVERED * etalon.size:
        raise InputError(
            f"the etalon shows no run of regular fringes over {_LEAST_COVERED:.0%} of the ramp, "
            f"so they cannot be counted; check --etalon, and that there are {_FEWEST_FRINGES} "
            f"fringes of {_FEWEST_POINTS_IN_ONE} points or more"
        )
    best = min((t for t in found if len(t.span) > 0.9 * longest), key=lambda t: t.residual.std())
    return best.moved(first, fsr)


def turn_after(etalon: np.ndarray, light: np.ndarray, point: int) -> int:
    """Where the fringes stand still, soon after the power turns at `point`. Else that point."""
    size, steps = etalon.size, abs(np.roll(etalon, -1) - np.roll(etalon, 1))
    speed = ndimage.gaussian_filter1d(steps / light.clip(light.max() / 10), size / 80, mode="wrap")
    near = point + np.arange(-size // 20, size // 4)
    slowest = near[speed.take(near, mode="wrap").argmin()]
    return int(slowest) if speed[slowest % size] < _STILL * np.median(speed) else point
