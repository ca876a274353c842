"""The profiles that a user expects, in the one form that settings keep them in."""

import functools
import os
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.limits import require_within_limit
from ntjax._core.naming import digest
from ntjax._core.profile import Profile
from ntjax.io import read_profiles
from ntjax.solve._prior import DEFAULT_SHAPES, Prior, mixed_prior, sorted_profile

_LEAST_SPAN_KELVIN = 50.0
_SLOPE_ERROR = (0.25, 0.01)  # of real gas from a simulation of it: relative, and at least


class ExpectedProfiles:
    """From a file, `Profile`s, or an array of profiles × temperatures at even steps (K)."""

    def __init__(self, given: Any) -> None:
        is_file = isinstance(given, str | os.PathLike)
        profiles = read_profiles(given) if is_file else _as_profiles(given)
        # No library holds more, and the choice must not depend on the seed or the method.
        chosen = np.random.default_rng(0).permutation(len(profiles))[:DEFAULT_SHAPES]
        self.sorted = np.array([sorted_profile(profiles[index]) for index in chosen])
        self.fraction_slope = _fraction_slope([profiles[index] for index in chosen])
        source = f" from {os.path.basename(given)}" if is_file else ""  # noqa: PTH119
        self.description = f"{len(profiles)} profiles{source} #{digest(self.sorted)[:8]}"

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self.sorted

    @property
    def t_range(self) -> tuple[float, float]:
        return float(self.sorted[:, 0].min()), float(self.sorted[:, -1].max())


def _fraction_slope(profiles: list[Profile]) -> tuple[float, float] | None:
    """The mean and the σ of the mole fraction's change per 1000 K, if the profiles state it."""
    varied = [each for each in profiles if np.ptp(each.temperature) > _LEAST_SPAN_KELVIN]
    known = [(p.temperature, p.mole_fraction, p.weights) for p in varied]
    slopes = [
        1000 * np.polyfit(t, x, 1, w=(w + 1e-12) ** 0.5)[0] for t, x, w in known if x is not None
    ]
    if not slopes:
        return None
    mean, (relative, least) = float(np.mean(slopes)), _SLOPE_ERROR
    return mean, float(np.sqrt(np.var(slopes) + (relative * mean) ** 2 + least**2))


@functools.lru_cache(maxsize=4)
def library(expected: ExpectedProfiles | None, count: int, bins: int, seed: int) -> Prior:
    return mixed_prior(None if expected is None else expected.sorted, count, bins, seed)


def _as_profiles(given: Any) -> list[Profile]:
    if isinstance(given, Profile):
        return [given]
    try:
        rows = list(np.asarray(given) if hasattr(given, "__array__") else given)
    except TypeError:
        rows = []
    if not rows:
        raise InputError("prior must be a file, Profiles, or an array of profiles × temperatures")
    if not isinstance(rows[0], Profile) and np.ndim(rows[0]) == 0:
        rows = [rows]
    require_within_limit("profiles in a prior", len(rows), "give a sample of them")
    profiles = []
    for number, row in enumerate(rows, 1):
        try:
            profiles.append(row if isinstance(row, Profile) else Profile(row))
        except InputError as error:
            raise InputError(f"profile {number} of the prior: {error}") from None
    return profiles
