"""The prior over shapes of distribution: a seeded generator, and the library made from it.

A shape is a sorted profile scaled to run from 0 to 1. Three constructions that name no
particular flow cover smooth and sharp-edged paths alike:

- ends: a distribution is mostly set by how the gas approaches its two extremes, from a long
  plateau to a thin tail, so draw a power law for each end;
- fields: a random function of position with a random correlation length, passed through a
  saturating curve, as mixing between a cold and a hot supply saturates;
- knots: a few random values, joined by transitions from straight lines to steps.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

POINTS = 120
MOMENTS = 20
_POSITION = (np.arange(POINTS) + 0.5) / POINTS


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))


def _ends(rng: np.random.Generator, count: int) -> np.ndarray:
    cold, hot = (_log_uniform(rng, 0.6, 6.0, count) for _ in range(2))
    shape = 1 - (1 - _POSITION**cold) ** hot
    return np.where(rng.random((count, 1)) < 0.5, shape, -shape)


def _fields(rng: np.random.Generator, count: int) -> np.ndarray:
    frequency = np.arange(1, 17)
    cutoff = _log_uniform(rng, 1.0, 10.0, count)
    amplitude = np.exp(-0.5 * (frequency / cutoff) ** 2)
    phase = 0.5 * np.pi * frequency[:, None] * _POSITION
    field = sum(
        (amplitude * rng.standard_normal(amplitude.shape)) @ wave(phase)
        for wave in (np.cos, np.sin)
    )
    field = _from_zero_to_one(np.asarray(field))
    gain = _log_uniform(rng, 0.5, 20.0, count)
    return np.tanh(gain * (field - rng.random((count, 1))))


def _knots(rng: np.random.Generator, count: int) -> np.ndarray:
    transitions = rng.geometric(0.55, (count, 1))
    shape = np.zeros((count, POINTS))
    for index in range(4):
        centre = rng.uniform(0.05, 0.95, (count, 1))
        width = _log_uniform(rng, 0.02, 2.0, count)
        rise = rng.standard_normal((count, 1)) * (index < transitions)
        shape += rise * np.clip((_POSITION - centre) / width, -0.5, 0.5)
    return shape


def _from_zero_to_one(shape: np.ndarray) -> np.ndarray:
    shape = shape - shape.min(1, keepdims=True)
    return shape / shape.max(1, keepdims=True)


def random_shapes(rng: np.random.Generator, count: int) -> Float[np.ndarray, "count points"]:
    """Ascending shapes from 0 to 1, with the three constructions in turn."""
    each = -(-count // 3)
    shape = np.stack([draw(rng, each) for draw in (_ends, _fields, _knots)], axis=1)
    shape = _from_zero_to_one(shape.reshape(-1, POINTS)[:count])
    # Real plateaus are seldom quite level.
    tilt = _log_uniform(rng, 0.003, 0.2, count) * rng.standard_normal((count, 1))
    return _from_zero_to_one(np.sort(shape + tilt * _POSITION, axis=1))


class Library(NamedTuple):
    """Shapes in log T with zero mean and unit variance, and the random numbers for each."""

    binned: Float[Any, "shapes bins"]
    moments: Float[Any, "orders shapes"]
    ends: Float[Any, "3 shapes"]  # the coldest point, and the outermost thirtieths
    normal: Float[Any, "3 shapes"]
    quantile: Float[Any, " shapes"]


def _averaging_matrix(bins: int) -> np.ndarray:
    fine, coarse = np.linspace(0, 1, POINTS + 1), np.linspace(0, 1, bins + 1)
    overlap = np.minimum(fine[1:, None], coarse[1:]) - np.maximum(fine[:-1, None], coarse[:-1])
    return np.maximum(overlap, 0) * bins


@functools.lru_cache(maxsize=4)
def library(seed: int, count: int, bins: int) -> Library:
    rng = np.random.default_rng(seed)
    # The solver stretches shapes in log T. Bending each as a typical ratio of hottest to
    # coldest would keeps what is straight in T among them.
    ratio = np.exp(rng.uniform(0.1, 1.5, (count, 1)))
    shape = np.log1p((ratio - 1) * random_shapes(rng, count))
    shape = (shape - shape.mean(1, keepdims=True)) / shape.std(1, keepdims=True)
    moments, power = np.empty((MOMENTS, count)), np.ones_like(shape)
    for order in range(MOMENTS):
        moments[order] = power.mean(1)
        power *= shape
    outer = POINTS // 30
    return Library(
        binned=shape @ _averaging_matrix(bins),
        moments=moments,
        ends=np.stack([shape[:, 0], shape[:, :outer].mean(1), shape[:, -outer:].mean(1)]),
        normal=rng.standard_normal((3, count)),
        quantile=rng.random(count),
    )
