"""A window's own: a baseline that wanders smoothly, as where gas steers the beam.

It is a Gaussian process: a sum of sines, whose power falls as (1 + x²ᵃ)⁻ᵇ with their frequency x.
That covers Butterworth's filters (b = 1) and Matérn's kernels (a = 1), up to the Gaussian one.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

_SINES = 64
_REACH_OF_SINES = 1.25  # the sines' range over a segment's, so that they do not pin its ends


class Wander(NamedTuple):
    size: float = 0.0  # RMS, in absorbance
    length: float = 1.0  # the period at which the power has halved, cm⁻¹
    a: float = 2.0
    b: float = 2.0

    def sigmas(self, span: float) -> Float[np.ndarray, " terms"]:
        """Of `sines` over this span, cm⁻¹."""
        x = self.length * np.arange(1, _SINES + 1) / (2 * _REACH_OF_SINES * span)
        power = (1 + (2 ** (1 / self.b) - 1) * x ** (2 * self.a)) ** -self.b
        return self.size * np.sqrt(2 * power / power.sum())


def sines(position: Float[Any, "segments points"]) -> tuple[np.ndarray, float]:
    """Segments × terms × points, and the span of the longest segment."""
    span = np.ptp(position, axis=1).max()
    share = 0.5 + (position - position[:, :1] - span / 2) / (_REACH_OF_SINES * span)
    return np.sin(np.pi * np.arange(1, _SINES + 1)[:, None] * share[:, None]), span
