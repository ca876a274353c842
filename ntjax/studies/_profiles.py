"""Profiles to test and plan with."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax.io import read_profile
from ntjax.physics import inverse_cdf
from ntjax.solve import random_shapes

_ALONG_PATH = (np.arange(240) + 0.5) / 240
_FROM_WALL = 1 - abs(2 * _ALONG_PATH - 1)
_NAMED: dict[str, Callable[[], np.ndarray]] = {
    # The paper's four, rebuilt from its description.
    "uniform": lambda: np.full_like(_ALONG_PATH, 653.0),
    "flat_top": lambda: 1000 - 600 * np.maximum(1 - _FROM_WALL / 0.4, 0) ** 2,
    "boundary_layer": lambda: 1000 - 600 * (1 - _FROM_WALL) ** 2,
    "ramp": lambda: np.interp(_ALONG_PATH, [0, 0.35, 0.8, 0.86, 1], [310, 590, 975, 1000, 330]),
    "two_zone": lambda: 800 + 300 * np.tanh((_ALONG_PATH - 0.6) / 0.02),
    "hot_streak": lambda: 600 + 500 * np.exp(-(((_ALONG_PATH - 0.5) / 0.15) ** 2)),
    "flame": lambda: 400 + 1600 * np.tanh(_FROM_WALL / 0.25),
}


def named_profile(name: str) -> Profile:
    """One of uniform, flat_top, boundary_layer, ramp, two_zone, hot_streak and flame."""
    key = name.lower().replace("-", "_")
    if key not in _NAMED:
        raise InputError(f"{name!r} is neither a file nor one of the profiles {', '.join(_NAMED)}")
    return Profile(_NAMED[key]())


def find_profile(name_or_path: str, folder: PathLike = ".") -> Profile:
    path = Path(folder, name_or_path)
    return read_profile(path) if path.is_file() else named_profile(name_or_path)


def random_profile(seed: int, t_range: tuple[float, float] = (320.0, 1280.0)) -> Profile:
    """A shape from the default estimator's prior, over at least a fifth of `t_range` (K)."""
    rng = np.random.default_rng(seed)
    shape = random_shapes(rng, 3)[seed % 3]
    start, end = np.sort(rng.uniform(0, 0.8, 2)) + np.array([0, 0.2])
    return Profile(t_range[0] + (t_range[1] - t_range[0]) * (start + (end - start) * shape))


def binned(profile: Profile, bins: int = 30) -> np.ndarray:
    """The profile sorted and cut into `bins`, K: what a perfect inversion would return."""
    return np.array(_binning(bins)(profile.temperature, profile.weights))


@functools.cache
def _binning(bins: int) -> Program:
    return Program(functools.partial(inverse_cdf, bins=bins), bins)
