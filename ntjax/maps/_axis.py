"""Where a round flame's axis lies among the offsets, from what each beam says alone."""

from typing import NamedTuple

import numpy as np

from ntjax.maps._geometry import is_two_sided
from ntjax.spectra import Beams

_CENTRES_TRIED, _FEWEST_MIRRORED = 200, 5
_UNLIKE, _LEAST_SEEN = 0.05, 0.02  # of the mirrored beams' variance, and of all beams' range


class Projection(NamedTuple):
    places: np.ndarray  # the used offsets, rising
    seen: np.ndarray  # rows × places: each one's gas, as the strongest beam would have seen it

    @classmethod
    def of(cls, beams: Beams, offset: np.ndarray) -> "Projection":
        places, first = np.unique(offset[beams.used], return_index=True)
        kernel, data, gas = (v[beams.used][first] for v in (beams.kernel, beams.data, beams.gas))
        gas = gas + np.matvec(np.linalg.pinv(kernel, 1e-6), data - np.matvec(kernel, gas))
        return cls(places, beams.kernel[np.linalg.norm(beams.data, axis=1).argmax()] @ gas.T)

    def _unlikeness(self, centre: float) -> float:
        (places, seen), reach = self, np.min((self.places[[0, -1]] - centre) * [-1, 1])
        is_mirrored = abs(places - centre) <= 1.1 * reach
        if is_mirrored.sum() < _FEWEST_MIRRORED:
            return np.inf
        own, whole = (np.linalg.norm(np.ptp(each, axis=1)) for each in (seen[:, is_mirrored], seen))
        mirrored = [np.interp(2 * centre - places[is_mirrored], places, row) for row in seen]
        miss = np.mean((seen[:, is_mirrored] - mirrored) ** 2)
        return miss / seen[:, is_mirrored].var(1).mean() if own > _LEAST_SEEN * whole else np.inf

    def mirror(self) -> float:
        """The offset about which it is its own mirror. NaN if none is clear."""
        if self.places.size < _FEWEST_MIRRORED:
            return np.nan
        coarse, step = np.linspace(self.places[0], self.places[-1], _CENTRES_TRIED, retstep=True)
        fine = min(coarse, key=self._unlikeness) + step * np.linspace(-1, 1, 21)
        best = min(fine, key=self._unlikeness)
        return best if self._unlikeness(best) < _UNLIKE else np.nan

    def doubt_of_zero(self) -> str:
        """As the axis, for beams on one side of it."""
        if is_two_sided(self.places) or self.places.size < _FEWEST_MIRRORED:
            return ""
        if abs(self.places).min() > 1.5 * np.median(np.diff(self.places)):
            return "no beam passes near it"
        near, *_, far = np.linalg.norm(self.seen, axis=0)[np.argsort(abs(self.places))]
        return "the furthest beam sees more than the nearest" if far > 1.2 * near else ""
