"""The default estimator: a posterior over a library of shapes, with uniformity by evidence.

1. Stretch every shape to the data and weigh it by importance sampling.
2. If the data are so precise that few shapes fit, weigh by only a power of the likelihood and
   apply the rest as an ensemble Kalman update, which interpolates between shapes.
3. Compare the summed weights with the evidence for one temperature.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import logsumexp
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.problem import Problem
from ntjax.solve._estimate import Estimate, touches_range
from ntjax.solve._limits import UniformFit, fit_uniform
from ntjax.solve._noise import noise_levels
from ntjax.solve._shapes import Library
from ntjax.solve._stretch import ROWS, Anchor, Stretched, anchor, stretch

_BLOCK = 512  # shapes at a time, to stay in a CPU's cache
_SPAN_SCALE = 0.5  # ln(T_max/T_min) has a gamma prior with this mode and twice this mean
_NONUNIFORM_ABOVE = 0.75  # odds of 3 to 1, from even odds
_OVERHANG = 0.3  # how far past the range, in u, shapes are followed to see if the data want them
_CREDIBILITY = 0.9


class Effort(NamedTuple):
    shapes: int
    newton_steps: int
    fewest_effective: int
    ensemble: int


EFFORTS = {"auto": Effort(8192, 4, 120, 600), "fast": Effort(1024, 4, 40, 200)}


class _Weights(NamedTuple):
    """Log weight = base − power · misfit; `base` is −∞ for a shape that found no fit."""

    base: Float[Array, " shapes"]
    misfit: Float[Array, " shapes"]


@functools.partial(jax.jit, static_argnames=("effort", "dtype"))
def posterior(
    problem: Problem, shapes: Library, wall: Float[Array, "2"], effort: Effort, dtype: str
) -> Estimate:
    """`wall` is the coldest temperature on the path and its error, K; the error may be infinite."""
    levels = noise_levels(problem)
    level = jnp.searchsorted(jnp.cumsum(jnp.exp(levels.log_posterior))[:-1], shapes.quantile)
    noise = levels.scale[level]
    base = anchor(problem, levels.likeliest)
    fits = _stretch_in_blocks(base, shapes, noise, effort.newton_steps, dtype)
    centre, width = base.centre + fits.parameters[1], jnp.sqrt(fits.parameters[2])
    edge, coldest, hottest = centre + width * shapes.ends
    off_wall = (polynomial.to_kelvin(edge, problem.t_range) - wall[0]) / wall[1]

    # Each shape drew its own noise level; this corrects the draw and normalises the likelihood.
    log_noise = (levels.log_prior - levels.log_posterior - problem.n_data * jnp.log(levels.scale))[
        level
    ]
    unreachable = problem.dropped**2 + jnp.sum(problem.data[ROWS:] ** 2)
    usable = fits.converged & (coldest > -1 - _OVERHANG) & (hottest < 1 + _OVERHANG)
    log_volume = 1.5 * jnp.log(2 * np.pi * noise**2) - fits.log_jacobian
    log_base = log_noise + log_volume + _log_prior(problem, hottest - coldest, fits.parameters)
    excess = (fits.residual**2).sum(0) - (fits.followed**2).sum(0)
    misfit = 0.5 * ((excess + unreachable) / noise**2 + off_wall**2)
    usable &= jnp.isfinite(log_base + misfit)
    # Tempering must not free the noise level, so the best misfit at each level stays in the base.
    floor = 0.5 * unreachable / noise**2
    weights = _Weights(
        jnp.where(usable, log_base - floor, -jnp.inf), jnp.where(usable, misfit - floor, 0)
    )
    outside = jnp.stack([coldest < -1, hottest > 1]) & usable
    inside = usable & ~outside.any(0)
    kept = jnp.where(inside.sum() >= effort.fewest_effective, inside, usable)
    bounded = weights._replace(base=jnp.where(kept, weights.base, -jnp.inf))

    power = _tempering_power(bounded, effort.fewest_effective)
    picks = _resample(bounded.base - power * bounded.misfit, effort.ensemble)
    ensemble = centre[picks, None] + width[picks, None] * shapes.binned[picks]
    unfollowed = (fits.residual[:, picks] - base.directions @ fits.followed[:, picks]).T
    state = jnp.hstack([ensemble, fits.parameters[0, picks, None], fits.residual[:, picks].T])
    innovation = jnp.hstack([unfollowed / levels.likeliest, off_wall[picks, None]])
    state = _kalman_update(state, innovation, 1 - power)
    bins = ensemble.shape[1]
    profiles = polynomial.to_kelvin(jnp.clip(state[:, :bins], -1, 1), problem.t_range)

    single = fit_uniform(problem)
    log_odds = logsumexp(bounded.base - bounded.misfit) - _log_uniform_evidence(
        problem, single, noise, log_noise, wall
    )
    p_nonuniform = jnp.where(usable.any(), jax.nn.sigmoid(log_odds), 0.0)
    uniform = p_nonuniform < _NONUNIFORM_ABOVE
    scatter = single.standard_error * (noise * shapes.normal[0])[: effort.ensemble]
    flat = jnp.clip(single.temperature + scatter, problem.t_range[0], problem.t_range[1])
    is_flat = shapes.quantile[-effort.ensemble :] >= p_nonuniform
    bars, mean_bars = _intervals(jnp.where(is_flat[:, None], flat[:, None], profiles))

    temperature = jnp.where(uniform, single.temperature, _centre(profiles))
    share_outside = jnp.where(outside, jax.nn.softmax(weights.base - power * weights.misfit), 0)
    overhanging = jnp.where(uniform, _cut_share(flat, problem.t_range), share_outside.sum(1))
    fitted = problem.data.at[:ROWS].add(state[:, bins + 1 :].mean(0)).at[ROWS:].set(0)
    return Estimate(
        temperature=temperature,
        bars=_widened_to(bars, temperature),
        mean_bars=_widened_to(mean_bars, temperature.mean()),
        column=jnp.where(uniform, single.column, base.column * state[:, bins].mean()),
        column_bars=jnp.full(2, jnp.nan),
        fitted=jnp.where(uniform, single.column * problem.kernel(single.temperature), fitted),
        uniform=uniform,
        pressure_on_range=jnp.maximum(touches_range(problem, temperature), overhanging),
        diagnostics={
            "p_nonuniform": p_nonuniform,
            "noise_scale": jnp.exp(jnp.log(noise).mean()),
            "likelihood_power": power,
        },
    )


def _cut_share(temperatures: Array, t_range: Array) -> Float[Array, "2"]:
    """A half where an end of the range just cuts the 90% interval, and never near certainty."""
    at_ends = jnp.mean(temperatures[:, None] == t_range, 0, dtype=temperatures.dtype)
    return jnp.minimum(at_ends / (1 - _CREDIBILITY), 0.8)


def _stretch_in_blocks(
    base: Anchor, shapes: Library, noise: Array, steps: int, dtype: str
) -> Stretched:
    # In units of the signal, so that products of three rows stay within float32's range.
    signal = jnp.linalg.norm(base.data)
    scaled = base._replace(
        series=base.series / signal, data=base.data / signal, tether=base.tether / signal
    )
    scaled = Anchor(*(field.astype(dtype) for field in scaled))

    def blocks(values: Array) -> Array:
        return values.astype(dtype).reshape(len(values), -1, _BLOCK).swapaxes(0, 1)

    def joined(values: Array) -> Array:
        values = jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)
        return values if values.dtype == bool else values.astype(signal.dtype)

    inputs = blocks(shapes.moments), blocks(shapes.normal * noise / signal)
    fits = jax.tree.map(
        joined, lax.map(lambda block: stretch(scaled, block[0], block[1], steps), inputs)
    )
    return fits._replace(
        residual=fits.residual * signal,
        followed=fits.followed * signal,
        log_jacobian=fits.log_jacobian + 3 * jnp.log(signal),
    )


def _log_prior(problem: Problem, span: Array, parameters: Array) -> Array:
    """Density in (column, centre, variance): log-uniform column and centre, gamma span."""
    scaled = span * 0.5 * jnp.log(problem.t_range[1] / problem.t_range[0]) / _SPAN_SCALE
    return jnp.log(scaled**2 / (4 * parameters[0] * parameters[2])) - scaled


def _log_uniform_evidence(
    problem: Problem, single: UniformFit, noise: Array, log_noise: Array, wall: Array
) -> Array:
    """Laplace's approximation in column and temperature, summed over the same noise draws."""
    log_range = jnp.log(problem.t_range[1] / problem.t_range[0])
    signal = jnp.linalg.norm(single.column * problem.kernel(single.temperature))
    range_share = (
        np.sqrt(2 * np.pi) * noise * single.standard_error / single.temperature / log_range
    )
    log_volume = jnp.log(np.sqrt(2 * np.pi) * noise / signal * jnp.minimum(range_share, 1))
    # Uniform gas may meet a colder wall in a layer too thin to see, so the wall says little.
    wall_share = np.sqrt(2 * np.pi) * wall[1] / (problem.t_range[1] - problem.t_range[0])
    log_wall = jnp.log(jnp.minimum(wall_share, 1))
    return logsumexp(log_noise + log_volume - 0.5 * (single.residual / noise) ** 2) + log_wall


def _tempering_power(weights: _Weights, fewest_effective: int) -> Float[Array, ""]:
    """The highest power of the likelihood, up to 1, that leaves enough effective shapes."""

    def enough(log_power: Array) -> Array:
        share = jax.nn.softmax(weights.base - jnp.exp(log_power) * weights.misfit)
        return share @ share * fewest_effective <= 1

    def bisect(state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        return jnp.where(enough(low + width), low + width, low), width / 2

    start = jnp.where(enough(jnp.zeros(())), jnp.array([0.0, 0.0]), jnp.array([-32.0, 16.0]))
    return jnp.exp(lax.while_loop(lambda state: state[1] > 0.1, bisect, (start[0], start[1]))[0])


def _resample(log_weight: Array, count: int) -> Array:
    cumulative = jnp.cumsum(jax.nn.softmax(log_weight))
    return jnp.searchsorted(cumulative[:-1], (jnp.arange(count) + 0.5) / count)


def _kalman_update(
    state: Float[Array, "members n"], innovation: Float[Array, "members m"], power: Array
) -> Float[Array, "members n"]:
    """Condition an ensemble on `innovation` = 0 with variance 1/`power`, in square-root form."""
    members = len(state)
    mean = innovation.mean(0)
    variance, axes = jnp.linalg.eigh((innovation - mean).T @ (innovation - mean) / members)
    variance = jnp.maximum(variance, 1e-14 * variance[-1] + 1e-30)
    anomaly = (innovation - mean) @ axes
    regression = anomaly.T @ (state - state.mean(0)) / (members * variance[:, None])
    kept = 1 / (1 + power * variance)
    return state - ((1 - kept) * (mean @ axes) + (1 - jnp.sqrt(kept)) * anomaly) @ regression


def _intervals(profiles: Float[Array, "members bins"]) -> tuple[Array, Array]:
    """The shortest 90% intervals of each bin and of the mean."""
    values = jnp.vstack([profiles.T, profiles.mean(1)])
    left_out = round((1 - _CREDIBILITY) * len(profiles))
    # Two-dimensional float32 behind a barrier is the one form that XLA does not turn into a sort.
    both = jnp.vstack([-values, values]).astype(jnp.float32)
    tails = lax.optimization_barrier(lax.top_k(both, left_out)[0]).astype(values.dtype)
    candidates = jnp.stack([-tails[: len(values)], tails[len(values) :, ::-1]])
    # The very ends are left out: they are short by chance more often than by skew.
    candidates = candidates[..., left_out // 5 : -(left_out // 5)]
    bounds = candidates[:, np.arange(len(values)), jnp.argmin(candidates[1] - candidates[0], 1)]
    return jnp.sort(bounds[:, :-1], axis=1), bounds[:, -1]


def _centre(profiles: Float[Array, "members bins"]) -> Float[Array, " bins"]:
    """The profile with the least expected RMS error: the geometric median, by Weiszfeld."""

    def reweight(_: int, centre: Array) -> Array:
        closeness = 1 / (jnp.linalg.norm(profiles - centre, axis=1) + 1e-3)
        return closeness @ profiles / closeness.sum()

    return jnp.sort(lax.fori_loop(0, 4, reweight, profiles.mean(0)))


def _widened_to(bars: Array, estimate: Array) -> Array:
    return jnp.stack([jnp.minimum(bars[0], estimate), jnp.maximum(bars[1], estimate)])
