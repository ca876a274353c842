"""The prior of the default estimator as a value: a library of shapes, and where they may lie."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax.solve._shapes import POINTS, default_shapes

MOMENTS = 20
SHAPES_PER_BLOCK = 512  # shapes at a time, to stay in a CPU's cache
DEFAULT_SHAPES = 8192
EXPECTED_SHARE = 0.5
"""Of the prior. More gains little with the right profiles, and costs much with wrong ones."""

_SPAN_ORDER, _SPAN_MEAN = 2.0, 1.0  # ln(T_max/T_min) is most likely 0.5
# How far real gas may be from a simulation of it: in ln(T_max/T_min), relative; in ln T; and
# in the shape, as a share of its span.
_EXPECTED_SPAN_ERROR, _EXPECTED_LEVEL_ERROR, _EXPECTED_SHAPE_ERROR = 0.4, 0.25, 0.05
# Plateaus and tails are commoner in the prior than in flows, so that the intervals reach them.
# The best estimate would suffer from that.
_SAY_OF_RARE = 0.25
_FLAT_SPAN = 0.01  # a profile whose ln(T_max/T_min) is less counts as uniform
_LOG_RATIOS = (0.1, 1.5)  # of hottest to coldest, that the default shapes are bent for
_FLAME_LOG_RATIOS, _FLAME_SPAN_ORDER = (1.5, 2.1), 40.0  # from room air to 1300–2400 K
_ROOM_KELVIN, _FLAME_LEVEL_ERROR = 300.0, 0.15  # the latter in ln T
_END_POINTS = POINTS // 30  # a bin of the default thirty


class Prior(NamedTuple):
    """A sample of shapes in ln T, with zero mean and unit variance. A pytree.

    Make one with `make_prior`. Every `SHAPES_PER_BLOCK` of shapes is a fair sample of the whole.

    Attributes:
        binned: Each shape, ascending.
        moments: The means of its powers.
        ends: Its coldest point, and the means of its coldest and its hottest thirtieth.
        span: The order and the mean of the gamma distribution of its ln(T_max/T_min).
        level: The mean of the Gaussian of its mean ln T, and 1/σ; zero for no preference.
        say: Its weight in the best estimate, over that in the draws.
        is_expected: 1 for shapes from the user's profiles, 0 for the default's.
        uniform_chance: That the path is uniform, from the default and from the user's profiles.
    """

    binned: Float[Any, "bins shapes"]
    moments: Float[Any, "orders shapes"]
    ends: Float[Any, "3 shapes"]
    span: Float[Any, "2 shapes"]
    level: Float[Any, "2 shapes"]
    say: Float[Any, " shapes"]
    is_expected: Float[Any, " shapes"]
    uniform_chance: Float[Any, "2"]


def sorted_profile(profile: Profile) -> Float[np.ndarray, " points"]:
    """The temperatures in equal shares of the column, ascending, K."""
    order = np.argsort(profile.temperature)
    weights, temperature = profile.weights[order], profile.temperature[order]
    edges, heat = (np.append(0, np.cumsum(v)) for v in (weights, weights * temperature))
    return np.sort(np.diff(np.interp(np.linspace(0, 1, POINTS + 1), edges, heat)) * POINTS)


def _averaging_matrix(bins: int) -> np.ndarray:
    fine, coarse = np.linspace(0, 1, POINTS + 1), np.linspace(0, 1, bins + 1)
    overlap = np.minimum(fine[1:, None], coarse[1:]) - np.maximum(fine[:-1, None], coarse[:-1])
    return np.maximum(overlap, 0) * bins


def _described(shapes: np.ndarray, log_ratio: np.ndarray, bins: int) -> tuple[np.ndarray, ...]:
    """The first fields of a `Prior`, from shapes in T that run from 0 to 1."""
    # The solver stretches shapes in ln T. Bending each as a likely ratio of hottest to coldest
    # would keeps what is straight in T among them.
    shapes = np.log1p(np.expm1(log_ratio)[:, None] * shapes)
    shapes = (shapes - shapes.mean(1, keepdims=True)) / shapes.std(1, keepdims=True)
    moments, power = np.empty((MOMENTS, len(shapes))), np.ones_like(shapes)
    for order in range(MOMENTS):
        moments[order] = power.mean(1)
        power *= shapes
    outer = _END_POINTS
    ends = np.stack([shapes[:, 0], shapes[:, :outer].mean(1), shapes[:, -outer:].mean(1)])
    return _averaging_matrix(bins).T @ shapes.T, moments, ends


@functools.lru_cache(maxsize=4)
def _default(count: int, bins: int, seed: int) -> Prior:
    rng = np.random.default_rng(seed)
    shapes, is_rare, is_flame = default_shapes(rng, count)
    ratios = (rng.uniform(*ends, count) for ends in (_FLAME_LOG_RATIOS, _LOG_RATIOS))
    log_ratio = np.where(is_flame, *ratios)
    binned, moments, ends = _described(shapes, log_ratio, bins)
    span, level = np.outer([_SPAN_ORDER, _SPAN_MEAN], np.ones(count)), np.zeros((2, count))
    of_flames = (ends[2] - ends[1]) / (ends[2] - ends[0]) * log_ratio
    span[:, is_flame] = np.stack([np.full(count, _FLAME_SPAN_ORDER), of_flames])[:, is_flame]
    middle = np.log(_ROOM_KELVIN) - ends[0] / (ends[2] - ends[0]) * log_ratio
    level[:, is_flame] = np.stack([middle, np.full(count, 1 / _FLAME_LEVEL_ERROR)])[:, is_flame]
    say = np.where(is_rare, _SAY_OF_RARE, 1)
    return Prior(binned, moments, ends, span, level, say, np.zeros(count), np.array([0.5, 0.0]))


def _expected(profiles: np.ndarray, count: int, bins: int, seed: int) -> Prior:
    """Each shape is one of the profiles, a little changed."""
    rng = np.random.default_rng([seed, 1])
    chosen = profiles[np.resize(rng.permutation(len(profiles)), count)]
    shapes = (chosen - chosen[:, :1]) / np.ptp(chosen, axis=1, keepdims=True)
    stray = _EXPECTED_SHAPE_ERROR * rng.exponential(size=(count, 1))
    shapes = (shapes + stray * default_shapes(rng, count)[0]) / (1 + stray)
    ones = np.ones(count)
    own = np.log(chosen[:, -1] / chosen[:, 0])
    log_ratio = own * np.exp(_EXPECTED_SPAN_ERROR * rng.standard_normal(count))
    span = np.stack([np.full(count, _EXPECTED_SPAN_ERROR**-2), log_ratio])
    level = np.stack([np.log(chosen).mean(1), np.full(count, 1 / _EXPECTED_LEVEL_ERROR)])
    binned, moments, ends = _described(shapes, log_ratio, bins)
    return Prior(binned, moments, ends, span, level, ones, ones, np.zeros(2))


def mixed_prior(
    profiles: Float[np.ndarray, "profiles points"] | None,
    count: int,
    bins: int,
    seed: int,
    share: float = EXPECTED_SHARE,
) -> Prior:
    """`profiles` are `sorted_profile`s."""
    default = _default(count, bins, seed)
    if profiles is None:
        return default
    varied = profiles[np.log(profiles[:, -1] / profiles[:, 0]) > _FLAT_SPAN]
    # Uniform gas keeps the chance that it has by default, so that no ensemble can talk a
    # uniform path into a structure.
    of_expected = share * max(1 - len(varied) / len(profiles), 0.5)
    uniform_chance = np.array([(1 - share) * 0.5, of_expected])
    varied_share = (share - of_expected) / (1 - uniform_chance.sum() + 1e-300)
    is_expected = np.diff(np.round(varied_share * np.arange(count + 1))) > 0
    if not (varied.size and is_expected.any()):
        return default._replace(uniform_chance=uniform_chance)
    expected = _expected(varied, int(is_expected.sum()), bins, seed)
    mixed = jax.tree.map(np.copy, default)._replace(uniform_chance=uniform_chance)
    for ours, theirs in zip(mixed[:-1], expected[:-1], strict=True):
        ours[..., is_expected] = theirs
    return mixed


def make_prior(
    profiles: Sequence[Profile] | None = None,
    *,
    share: float = EXPECTED_SHARE,
    bins: int = 30,
    shapes: int = DEFAULT_SHAPES,
    seed: int = 0,
) -> Prior:
    """The default prior, or its mixture with the profiles that are expected.

    Args:
        profiles: As from `ntjax.read_profiles`.
        share: Their weight in the mixture, from 0 to 1.
        bins: Of the posterior's profiles.
        shapes: The most that the estimator may try; a multiple of 512.
        seed: Of the library's random shapes.
    """
    if not 0 <= share <= 1 or shapes < SHAPES_PER_BLOCK or shapes % SHAPES_PER_BLOCK:
        raise InputError(f"share must be from 0 to 1, and shapes a multiple of {SHAPES_PER_BLOCK}")
    ordered = None if profiles is None else np.array([sorted_profile(p) for p in profiles])
    return mixed_prior(ordered, shapes, bins, seed, share)
