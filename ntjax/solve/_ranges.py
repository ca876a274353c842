"""The range of temperatures that is searched, and how a default one gives way to the data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ntjax._core.errors import InputError
from ntjax.solve._settings import Settings

Ends = Float[np.ndarray, "*samples 2"]

CUTTING_PRESSURE = 0.5  # the chance of gas past an end at which that end counts as wrong
_PRESSURE_ONCE_WIDENED = 0.05  # once a default has failed, the next guess deserves no trust
_WIDENING = np.array([1 / 1.5, 2.0])
_ROOM_BEYOND_EXPECTED = 1.1
_LEAST_RATIO = 1.5  # of a range's ends, and of its upper end to a wall's temperature


class SearchRange(NamedTuple):
    """Lower and upper ends, K."""

    current: Ends
    first: Ends
    limits: Ends

    def is_cut(self, pressure: Ends) -> Bool[np.ndarray, "*samples 2"]:
        return pressure > CUTTING_PRESSURE

    def widened(
        self, pressure: Ends, first_limit: float = CUTTING_PRESSURE, ramp: float = 1e-9
    ) -> "SearchRange":
        """The first step grows over a `ramp` of pressure, so that like data get like ranges."""
        has_failed = np.log(self.current / self.first) / np.log(_WIDENING) > 0.99
        first_step = np.clip((pressure - first_limit) / ramp + 0.5, 0, 1)
        later = pressure > np.where(has_failed, _PRESSURE_ONCE_WIDENED, first_limit)
        share = np.where(self.current == self.first, first_step, later)
        wider = np.round(self.current * _WIDENING**share)
        wider = wider.clip(self.limits[..., :1], self.limits[..., 1:])
        return self._replace(current=np.where(share > 0, wider, self.current))


def search_range(default: Ends, limits: Ends, settings: Settings) -> SearchRange:
    """The `default` as the settings change it. A stated range is its own limit."""
    if settings.t_range is not None:
        default = limits = np.broadcast_to(settings.t_range, default.shape)
    (low, high), (coldest, hottest) = default.T, limits.T
    if settings.prior is not None and settings.t_range is None:
        (least, most), room = settings.prior.t_range, _ROOM_BEYOND_EXPECTED
        low = np.where(least < low, np.floor(least / room), low)
        high = np.where(most > high, np.ceil(most * room), high)
    if settings.t_ceiling is not None:
        high = hottest = np.minimum(hottest, settings.t_ceiling)
    if settings.t_wall is not None:
        low = np.minimum(low, settings.t_wall - 3 * settings.t_wall_uc)
        high = np.maximum(high, _LEAST_RATIO * settings.t_wall)
    high = np.minimum(high, hottest)
    low = np.maximum(np.minimum(low, high / _LEAST_RATIO), coldest)
    if np.any(low >= high):
        raise InputError("t_ceiling is below the lowest temperature searched; give --t-range")
    ends = np.array([low, high], float).T
    return SearchRange(ends, ends, np.array([coldest, hottest], float).T)
