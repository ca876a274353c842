"""Apply a frame, and judge from what is left the noise and each point."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core.arrays import namespace, only_if
from ntjax.spectra.layout.window import Window
from ntjax.spectra.linearise.frame import SATURATED, Frame, Points

MOST_HEALED = 0.03  # of the information; a frame overstates what is left by this much
# No line shape holds better than this share of the deepest line. Trusted further, its misfit is
# explained by wild gas and errors of area that cancel.
_LINE_SHAPE_FLOOR = 1e-3
_HIGHEST_FLOOR = 1e-4  # of absorbance; more would cost ordinary spectra precision
_FLOAT32_NOISE = 2e-7  # of a logarithm
_SPIKE_SIGMAS = 6
_OWN_MISFIT = 0.15  # of a nearby line's depth; a smaller misfit is the line's own
_CLIP, _CLIPPED_MEAN = 2.0, 0.7350  # for unit Gaussian noise, a = mean(min(|x|, 2a)) is this
_ROOT_MEAN_SQUARED = 0.6760  # and mean(√|x|)² is this
_PRIOR_POINTS = 10.0  # of evidence that the noise between the lines is all that there is
_HEALING_ROUNDS, _HEALING_STEPS, _HEALED = 3, 12, 0.01
_LEAST_CHI2 = 1e-3  # for each point; a spectrum with no noise has no structure to speak of


class Parts(NamedTuple):
    """All are linear in the absorbance."""

    rows: Float[Any, " rows"]  # d
    local: Float[Any, "segments local"]  # what the state leaves of UᵀW²y
    residual: Float[Any, "segments width"]
    absorbance: Float[Any, "segments width"]


class Verdict(NamedTuple):
    """On each point."""

    between_noise: Float[Array, " segments"]  # 1σ between the lines
    growth: Float[Array, "segments width"]  # of the noise at each point over that
    excess: Float[Array, "segments width"]  # the residual of the points as they were measured
    outlying: Bool[Array, "segments width"]
    saturated: Bool[Array, "segments width"]
    floor: Array


class NoiseEstimate(NamedTuple):
    variance: Float[Any, " segments"]  # misfit included
    correlation: Any
    chi2: Any  # against the noise between the lines
    freedom: Any


def about_guess(points: Points, absorbance: Any, present: Any) -> Float[Any, "segments width"]:
    """The absorbance less the guess's, and less each segment's level. NumPy or JAX."""
    xp, used = namespace(absorbance), present & points.judged
    change = xp.where(present, absorbance, 0) - points.shown
    count = xp.maximum(used.sum(1, keepdims=True, dtype=change.dtype), 1)
    level = xp.sum(xp.where(used, change, 0), 1, keepdims=True) / count
    return xp.where(present, change - level, 0)


def to_rows(points: Points, change: Any) -> Float[Any, " rows"]:
    return namespace(change).tensordot(points.rows, change * points.weight**2, 2)


def decompose(frame: Frame, change: Any) -> Parts:
    """NumPy or JAX."""
    points, einsum = frame.points, namespace(change).einsum
    rows = to_rows(points, change)
    explained = frame.rows.averaging.astype(rows.dtype) * rows
    local = einsum("slw,sw->sl", points.local, change * points.weight**2)
    residual = (
        change - einsum("swl,sl->sw", points.local_back, local) - points.rows_back @ explained
    )
    return Parts(rows, local - points.coupling @ explained, residual, change)


def noise_growth(window: Window, gas: Any) -> Any:
    """A detector's noise is in the intensity, so it grows in absorbance as light is lost."""
    return window.noise_shape * namespace(gas).exp(gas.clip(0, 2 * SATURATED))


def _robust_sigma(values: Array, used: Array) -> Float[Array, " segments"]:
    """As robust as a median, without the sort that XLA is slow at."""
    size = jnp.where(used, abs(values), 0)
    count = jnp.maximum(used.sum(1, dtype=size.dtype), 1)
    mean = (jnp.sqrt(size + 1e-30).sum(1) / count) ** 2 * (_CLIPPED_MEAN / _ROOT_MEAN_SQUARED)
    for _ in range(3):
        mean = jnp.minimum(size, _CLIP * mean[:, None]).sum(1) / count
    return mean / _CLIPPED_MEAN


def _with_neighbours(mask: Array) -> Array:
    padded = jnp.pad(mask, ((0, 0), (1, 1)))
    return padded[:, :-2] | mask | padded[:, 2:]


def judge(
    window: Window, frame: Frame, present: Array, excess: Array, gas: Array, leeway: Array
) -> Verdict:
    """`gas` is the absorbance as fitted, and `leeway` how far the frame may be from it."""
    points = frame.points
    growth = noise_growth(window, gas)
    sigma = _robust_sigma(excess * lax.rsqrt(points.kept) / growth, points.between & present)
    floor = jnp.clip(_LINE_SHAPE_FLOOR * gas.max(), 1e-13, _HIGHEST_FLOOR)
    floor = jnp.maximum(floor, _FLOAT32_NOISE * window.is_light.astype(floor.dtype))
    sigma = jnp.maximum(sigma, floor)
    allowed = _SPIKE_SIGMAS * sigma[:, None] * growth
    allowed += (_OWN_MISFIT + leeway) * jnp.maximum(points.nearby, gas - points.shown)
    judged = present & points.judged
    is_far = judged & ((abs(excess) > allowed) | window.unlisted)
    outlying = only_if(is_far.any(), lambda: _with_neighbours(is_far) & judged, is_far)
    return Verdict(sigma, growth, excess, outlying, gas > SATURATED + 0.5, floor)


def _healed(frame: Frame, parts: Parts, bad: Array) -> Parts:
    """Set the bad points to what the others predict, which is the same as giving them no weight.

    That is a small positive definite system, here solved by conjugate gradients.
    """
    weight = jnp.where(bad, frame.points.weight, 0)
    to_absorbance = jnp.where(bad, 1 / jnp.where(bad, weight, 1), 0)

    def miss(parts: Parts) -> Array:
        return jnp.sum((weight * parts.residual) ** 2)

    def step(state: tuple) -> tuple:
        parts, direction, count = state
        change = decompose(frame, direction * to_absorbance)
        length = miss(parts) / jnp.maximum(jnp.sum(direction * weight * change.residual), 1e-30)
        moved = jax.tree.map(lambda part, slope: part - length * slope, parts, change)
        return moved, weight * moved.residual + miss(moved) / miss(parts) * direction, count + 1

    def goes_on(state: tuple) -> Array:
        return (miss(state[0]) > _HEALED) & (state[2] < _HEALING_STEPS)

    return lax.while_loop(goes_on, step, (parts, weight * parts.residual, 0))[0]


def without_bad_points(
    window: Window, frame: Frame, present: Array, parts: Parts, gas: Array, leeway: Array
) -> tuple[Parts, Verdict, Bool[Array, "segments width"]]:
    """Heal gaps, and then spikes, that the frame gives weight to. Also returns which are healed."""
    live, measured = frame.points.weight > 0, parts.absorbance

    def judged(parts: Parts) -> Verdict:
        excess = parts.residual + measured - parts.absorbance
        return judge(window, frame, present, excess, gas, leeway)

    def heal(state: tuple) -> tuple:
        parts, _, bad, _, rounds = state
        parts = _healed(frame, parts, bad)
        verdict = judged(parts)
        gaps = (~present | verdict.saturated) & live
        more = jnp.where((rounds == 0) & gaps.any(), gaps, verdict.outlying & live & ~bad)
        return parts, verdict, bad | more, more.any(), rounds + 1

    def goes_on(state: tuple) -> Array:
        _, _, bad, is_unfinished, rounds = state
        is_worth_it = jnp.sum(jnp.where(bad, frame.points.influence, 0)) < MOST_HEALED
        return is_unfinished & is_worth_it & (rounds <= _HEALING_ROUNDS)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(judged, parts))
    start = parts, blank, jnp.zeros_like(live), jnp.array(True), 0
    parts, verdict, bad, is_unfinished, _ = lax.while_loop(goes_on, heal, start)
    left = jnp.sum(jnp.where(bad, parts.residual * frame.points.weight, 0) ** 2)
    return parts, verdict, bad & ~is_unfinished & (left < 1)


def _lumps(window: Window, values: Array) -> Float[Array, " lumps"]:
    lumps = lax.optimization_barrier(values).reshape(-1, window.lump)
    return lumps @ np.ones(window.lump, values.dtype)


def estimate_noise(window: Window, frame: Frame, verdict: Verdict, good: Array) -> NoiseEstimate:
    whitened = jnp.where(
        good, verdict.excess / (verdict.growth * verdict.between_noise[:, None]), 0
    )
    chi2 = jnp.sum(whitened**2, 1)
    freedom = jnp.sum(jnp.where(good, frame.points.kept, 0), 1)
    variance = verdict.between_noise**2 * (chi2 + _PRIOR_POINTS) / (freedom + _PRIOR_POINTS)
    # A residual with structure adds up over the width of a line, where white noise cancels.
    lumped = jnp.sum(_lumps(window, whitened) ** 2) / frame.points.lumped_share
    correlation = jnp.clip(
        lumped / (chi2.sum() + _LEAST_CHI2 * freedom.sum() + 1e-30), 1, 2 * window.lump
    )
    return NoiseEstimate(
        jnp.maximum(variance, verdict.floor**2), correlation, chi2.sum(), freedom.sum()
    )
