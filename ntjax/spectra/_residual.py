"""Stage 2: apply a frame, and judge from what is left the noise and each point."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax.spectra._absorbance import Absorbance
from ntjax.spectra._frame import SATURATED, Frame, Points
from ntjax.spectra._model import LIGHT, Readout

MISSING_LINES_NAMED = 6
MOST_HEALED = 0.03  # of the information; a frame overstates what is left by this much
_LINE_SHAPE_FLOOR = 1e-4  # of the deepest line: no lineshape holds better
_FLOAT32_NOISE = 2e-7  # of a logarithm
_SPIKE_SIGMAS = 6
_OWN_MISFIT = 0.15  # of a nearby line's depth; a smaller misfit is the line's own
_CLIP, _CLIPPED_MEAN = 2.0, 0.7350  # for unit Gaussian noise, a = mean(min(|x|, 2a)) is this
_ROOT_MEAN_SQUARED = 0.6760  # and mean(√|x|)² is this
_PRIOR_POINTS = 10.0
_HEALING_ROUNDS, _HEALING_STEPS, _HEALED = 3, 12, 0.01
LEAST_MISSING_AREA = 0.05  # of the strongest listed line's
_WIDEST_SPIKE = 2.2  # points
_LEAST_CHI2 = 1e-3  # for each point; a spectrum with no noise has no structure to speak of


class Parts(NamedTuple):
    """All are linear in the absorbance."""

    rows: Float[Array, " rows"]  # d
    local: Float[Array, "segments local"]  # what the common unknowns leave of UᵀW²y
    residual: Float[Array, "segments width"]
    absorbance: Float[Array, "segments width"]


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


def about_state(points: Points, measured: Absorbance) -> Float[Array, "segments width"]:
    """The absorbance less the state's, and less each segment's level."""
    used = measured.present & points.judged
    change = measured.values - points.shown
    count = jnp.maximum(used.sum(1, keepdims=True, dtype=change.dtype), 1)
    level = jnp.sum(jnp.where(used, change, 0), 1, keepdims=True) / count
    return jnp.where(measured.present, change - level, 0)


def to_rows(points: Points, absorbance: Array) -> Float[Array, " rows"]:
    return jnp.tensordot(points.rows, absorbance * points.weight**2, 2)


def decompose(frame: Frame, absorbance: Array) -> Parts:
    points = frame.points
    rows = to_rows(points, absorbance)
    explained = frame.rows.shrink.astype(rows.dtype) * rows
    local = jnp.einsum("slw,sw->sl", points.local, absorbance * points.weight**2)
    fitted = jnp.einsum("swl,sl->sw", points.local_back, local)
    residual = absorbance - fitted - points.rows_back @ explained
    return Parts(rows, local - points.coupling @ explained, residual, absorbance)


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


def _only_if(is_needed: Array, compute: Callable[[], Array], otherwise: Array) -> Array:
    """Under `vmap` a `cond` always runs both branches, and this runs if any lane needs it."""
    start = is_needed, otherwise
    return lax.while_loop(lambda s: s[0], lambda s: (~s[0], compute()), start)[1]


def judge(
    readout: Readout, frame: Frame, present: Array, excess: Array, gas: Array, leeway: Array
) -> Verdict:
    """`gas` is the absorbance as fitted, and `leeway` how far the frame may be from it."""
    points = frame.points
    # A detector's noise is in the intensity, so it grows in absorbance as light is lost.
    growth = readout.noise_shape * jnp.exp(gas.clip(0, 2 * SATURATED))
    sigma = _robust_sigma(excess * lax.rsqrt(points.kept) / growth, points.between & present)
    floor = _LINE_SHAPE_FLOOR * jnp.clip(gas.max(), 1e-9, 1)
    floor = jnp.maximum(floor, _FLOAT32_NOISE * (readout.quantity in LIGHT))
    sigma = jnp.maximum(sigma, floor)
    allowed = _SPIKE_SIGMAS * sigma[:, None] * growth
    allowed += (_OWN_MISFIT + leeway) * jnp.maximum(points.nearby, gas - points.shown)
    judged = present & points.judged
    is_far = judged & ((abs(excess) > allowed) | readout.unlisted)
    outlying = _only_if(is_far.any(), lambda: _with_neighbours(is_far) & judged, is_far)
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
    readout: Readout, frame: Frame, present: Array, parts: Parts, gas: Array, leeway: Array
) -> tuple[Parts, Verdict, Bool[Array, "segments width"]]:
    """Heal gaps, and then spikes, that the frame gives weight to. Also returns which are healed."""
    live, measured = frame.points.weight > 0, parts.absorbance

    def judged(parts: Parts) -> Verdict:
        excess = parts.residual + measured - parts.absorbance
        return judge(readout, frame, present, excess, gas, leeway)

    def heal(state: tuple) -> tuple:
        parts, _, bad, _, rounds = state
        parts = _healed(frame, parts, bad)
        verdict = judged(parts)
        more = verdict.outlying & live & ~bad
        return parts, verdict, bad | more, more.any(), rounds + 1

    def goes_on(state: tuple) -> Array:
        _, _, bad, is_unfinished, rounds = state
        is_worth_it = jnp.sum(jnp.where(bad, frame.points.say, 0)) < MOST_HEALED
        return is_unfinished & is_worth_it & (rounds < _HEALING_ROUNDS)

    verdict = judged(parts)
    gaps = (~present | verdict.saturated) & live
    bad = jnp.where(gaps.any(), gaps, verdict.outlying & live)
    start = parts, verdict, bad, bad.any(), 0
    parts, verdict, bad, is_unfinished, _ = lax.while_loop(goes_on, heal, start)
    left = jnp.sum(jnp.where(bad, parts.residual * frame.points.weight, 0) ** 2)
    return parts, verdict, bad & ~is_unfinished & (left < 1)


def _lumps(readout: Readout, values: Array) -> Float[Array, " lumps"]:
    lumps = lax.optimization_barrier(values).reshape(-1, readout.lump)
    return lumps @ np.ones(readout.lump, values.dtype)


def estimate_noise(readout: Readout, frame: Frame, verdict: Verdict, good: Array) -> NoiseEstimate:
    whitened = jnp.where(
        good, verdict.excess / (verdict.growth * verdict.between_noise[:, None]), 0
    )
    chi2 = jnp.sum(whitened**2, 1)
    freedom = jnp.sum(jnp.where(good, frame.points.kept, 0), 1)
    variance = verdict.between_noise**2 * (chi2 + _PRIOR_POINTS) / (freedom + _PRIOR_POINTS)
    # A residual with structure adds up over the width of a line, where white noise cancels.
    lumped = jnp.sum(_lumps(readout, whitened) ** 2) / frame.points.lumped_share
    correlation = jnp.clip(
        lumped / (chi2.sum() + _LEAST_CHI2 * freedom.sum() + 1e-30), 1, 2 * readout.lump
    )
    return NoiseEstimate(
        jnp.maximum(variance, verdict.floor**2), correlation, chi2.sum(), freedom.sum()
    )


def missing_lines(
    readout: Readout, verdict: Verdict, strongest_area: Array
) -> Float[Array, " positions"]:
    """Where peaks as wide as a line fit none of the list's, cm⁻¹; NaN for the places left over."""
    find = functools.partial(_wide_peaks, *lax.stop_gradient((readout, verdict, strongest_area)))
    none = jnp.full(jax.eval_shape(find).shape, jnp.nan, float)
    masked = jnp.sum(jnp.where(verdict.outlying, jnp.maximum(verdict.excess, 0), 0))
    step = readout.scale.half_width / readout.scale.points_per_half_width
    return _only_if(masked * step > LEAST_MISSING_AREA * strongest_area, find, none)


def _wide_peaks(readout: Readout, verdict: Verdict, strongest_area: Array) -> Array:
    peaks = jnp.where(verdict.outlying, jnp.maximum(verdict.excess, 0), 0).astype(jnp.float32)
    first = readout.axis.ravel()[:: readout.lump]
    within = (readout.axis.ravel() - jnp.repeat(first, readout.lump)).astype(jnp.float32)
    sums, moments = _lumps(readout, peaks), _lumps(readout, peaks.ravel() * within)
    squares = _lumps(readout, peaks**2)

    def with_neighbours(values: Array) -> Array:
        return jnp.pad(values, (1, 0))[:-1] + values + jnp.pad(values, (0, 1))[1:]

    total, scale = with_neighbours(sums), readout.scale
    is_top = (sums >= jnp.pad(sums, (1, 0))[:-1]) & (sums > jnp.pad(sums, (0, 1))[1:])
    points_wide = total**2 / (with_neighbours(squares) + 1e-30)
    is_wide = points_wide > jnp.maximum(scale.points_per_half_width, _WIDEST_SPIKE)
    is_wide |= readout.unlisted.reshape(-1, readout.lump).any(1)
    area = total * (scale.half_width / scale.points_per_half_width).astype(jnp.float32)
    area = jnp.where(is_top & is_wide & (area > LEAST_MISSING_AREA * strongest_area), area, 0)
    largest, where = lax.top_k(area, min(MISSING_LINES_NAMED, area.size))
    centre = with_neighbours(moments + sums * first) / (total + 1e-30)
    return jnp.sort(jnp.where(largest > 0, centre[where], jnp.nan))
