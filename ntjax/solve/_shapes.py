"""The prior over shapes of distribution: seeded generators.

A shape is a sorted profile scaled to run from 0 to 1. Three constructions that name no
particular flow cover smooth and sharp-edged paths alike:

- ends: a distribution is mostly set by how the gas approaches its two extremes, from a long
  plateau to a thin tail, so draw a power law for each end;
- fields: a random function of position with a random correlation length, passed through a
  saturating curve, as mixing between a cold and a hot supply saturates;
- knots: a few random values, joined by transitions from straight lines to steps.

Three more keep the intervals honest on paths that those seldom make:

- plateaus: three or four levels with sharp steps between them;
- tails: one of the first three, with a thin layer of hotter or colder gas;
- flames: from room air to a peak or a plateau, with an absorber that follows the temperature,
  so that the cold gas is a thin tail of the column.
"""

import numpy as np
from jaxtyping import Bool, Float

POINTS = 120
# Plateaus of like length and height are what the others are furthest from. More of them, or of
# tails, would widen every interval and raise the error of T_max.
_STEPS, _EVENNESS = (2, 2, 3), 8.0
_STEPPED_SHARE, _TAILED_SHARE, _FLAME_SHARE = 0.085, 0.017, 0.15
_ROUNDED_SHARE = 0.6  # of the flames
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
    waves = np.cos(phase), np.sin(phase)
    field = sum((amplitude * rng.standard_normal(amplitude.shape)) @ wave for wave in waves)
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
    """Ascending shapes from 0 to 1, with the first three constructions in turn."""
    each = -(-count // 3)
    shape = np.stack([draw(rng, each) for draw in (_ends, _fields, _knots)], axis=1)
    shape = _from_zero_to_one(shape.reshape(-1, POINTS)[:count])
    # Real plateaus are seldom quite level.
    tilt = _log_uniform(rng, 0.003, 0.2, count) * rng.standard_normal((count, 1))
    return _from_zero_to_one(np.sort(shape + tilt * _POSITION, axis=1))


def _plateaus(rng: np.random.Generator, count: int) -> np.ndarray:
    steps, sharpness = rng.choice(_STEPS, (count, 1)), _log_uniform(rng, 0.004, 0.03, count)
    index = np.arange(max(_STEPS) + 1)
    lengths = rng.gamma(_EVENNESS, size=(count, index.size)) * (index <= steps)
    rises = rng.gamma(_EVENNESS, size=lengths.shape) * (index < steps)
    centres = np.cumsum(lengths, 1) / lengths.sum(1, keepdims=True)
    ramps = np.clip((_POSITION - centres[..., None]) / sharpness[..., None], -0.5, 0.5)
    return np.vecmat(rises, ramps)


def _tails(rng: np.random.Generator, count: int) -> np.ndarray:
    body = random_shapes(rng, count) * rng.random((count, 1))
    sides = rng.integers(3, size=(count, 1))  # cold, hot or both
    for side, (sign, distance) in enumerate([(-1, _POSITION), (1, 1 - _POSITION)]):
        height, length = _log_uniform(rng, 0.1, 1.0, count), _log_uniform(rng, 0.015, 0.15, count)
        body += sign * height * np.exp(-distance / length) * (sides != 1 - side)
    return body


def _flames(rng: np.random.Generator, count: int) -> np.ndarray:
    position = (np.arange(2 * POINTS) + 0.5) / (2 * POINTS)
    body = np.array([np.interp(position, _POSITION, shape) for shape in random_shapes(rng, count)])
    # An edge, anywhere from the middle to the very end of the path, leads up to that body.
    edge, thickness = rng.uniform(-0.2, 0.5, (count, 1)), _log_uniform(rng, 0.015, 0.5, count)
    rise = _from_zero_to_one(np.tanh((position - edge) / thickness))
    rise = _from_zero_to_one(rise * (1 + _log_uniform(rng, 0.01, 100.0, count) * body))
    # A peak that diffusion has rounded holds much gas near its top.
    rounding = _log_uniform(rng, 0.1, 3.0, count) * (rng.random((count, 1)) < _ROUNDED_SHARE)
    rise = _from_zero_to_one(np.where(rounding, np.sin(np.pi / 2 * rise ** (1 + rounding)), rise))
    absorber = _log_uniform(rng, 0.02, 1.0, count) + rise ** _log_uniform(rng, 0.6, 1.5, count)
    column, heat = (np.pad(np.cumsum(v, 1), ((0, 0), (1, 0))) for v in (absorber, absorber * rise))
    edges = np.linspace(0, 1, POINTS + 1)
    return np.diff([np.interp(edges * c[-1], c, h) for c, h in zip(column, heat, strict=True)])


def default_shapes(
    rng: np.random.Generator, count: int
) -> tuple[
    Float[np.ndarray, "count points"], Bool[np.ndarray, " count"], Bool[np.ndarray, " count"]
]:
    """Ascending shapes from 0 to 1, in no order; which are plateaus or tails; and which flames."""
    shares = _STEPPED_SHARE, _TAILED_SHARE, _FLAME_SHARE
    stepped, tailed, flames = (round(share * count) for share in shares)
    parts = [_plateaus(rng, stepped), _tails(rng, tailed)]
    parts += [random_shapes(rng, count - stepped - tailed - flames), _flames(rng, flames)]
    order = rng.permutation(count)
    shapes = _from_zero_to_one(np.vstack(parts))[order]
    return shapes, order < stepped + tailed, order >= count - flames
