"""From a detector's readings to the light of one ramp."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ntjax.recordings._cycles import Cycles
from ntjax.recordings._fringes import Tuning
from ntjax.recordings._matching import Match
from ntjax.recordings._ramps import Shape
from ntjax.recordings._tracks import Track

_CYCLES_MATCHED = 64


class Detector(NamedTuple):
    track: Track
    trace: np.ndarray  # its typical cycle
    shape: Shape
    zero: float | None  # None where the dark parts give it
    lag: float  # its time constant, in points
    is_zero_known: bool = True

    def zero_of(self, trace: np.ndarray) -> float:
        """Of a typical cycle."""
        darks = [trace.take(dark, mode="wrap").mean() for dark in self.shape.darks]
        return np.mean(darks) if self.zero is None else self.zero

    def light_in(self, trace: np.ndarray) -> np.ndarray:
        return self.shape.polarity * (trace - self.zero_of(trace))

    def light(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """At these points of each cycle, above the zero that the dark parts around them show."""
        points, shape = cycles.points(phase), self.shape
        values = cycles.read(self.track, phase, self.lag, shape.clip)
        times, levels = [], []
        for dark, turn in itertools.product(shape.darks if self.zero is None else (), (-1, 0, 1)):
            where = np.array(dark) + turn * cycles.size
            gap = max(where[0] - phase.max(), phase.min() - where[-1])
            if gap < cycles.size / (2 * len(shape.darks)):
                level = np.ma.masked_invalid(cycles.read(self.track, where, self.lag))
                times.append(cycles.points(where).mean(1))
                levels.append(level.mean(1).filled(np.nan))
        if times and (known := np.isfinite(zero := np.hstack(levels))).any():
            order = np.argsort(time := np.hstack(times)[known])
            return shape.polarity * (values - np.interp(points, time[order], zero[known][order]))
        return shape.polarity * (values - self.zero_of(self.trace))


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
    def relative(self) -> np.ndarray:
        return self.tuning.curve(self.phase)

    @property
    def wavenumber(self) -> np.ndarray:
        return self.match.origin + self.match.sign * self.relative if self.match else self.relative

    def transmission(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """But for a smooth factor."""
        return self.detector.light(cycles, phase) / np.interp(phase, self.ramp, self.power)

    def intensity(self, cycles: Cycles, phase: np.ndarray) -> np.ndarray:
        """With a power whose logarithm is the cubic that `batch` expects of a baseline.

        It is near the real one, so that the dim end of a scan is known to be the noisy one.
        """
        axis, power = self.tuning.curve(phase), np.interp(phase, self.ramp, self.power)
        smooth = np.exp(Polynomial.fit(axis, np.log(power), 3)(axis))
        return self.transmission(cycles, phase) * smooth

    def mean_transmission(self, cycles: Cycles) -> np.ndarray:
        """Of scans from all over the recording, without those that are cut short or blocked."""
        spread = cycles.spread(_CYCLES_MATCHED)
        some = np.vstack([self.transmission(one, self.phase) for one in spread])
        lit = np.sum(some > np.nanpercentile(some, 90) / 20, 1)
        return some[lit >= 0.95 * np.percentile(lit, 75, method="higher")].mean(0)

    def a_cycle_later(self, size: int) -> "Scan":
        ramp = range(self.ramp.start + size, self.ramp.stop + size)
        return self._replace(ramp=ramp, tuning=self.tuning.moved(size))
