"""The default estimator: a posterior over a library of shapes, with uniformity by evidence.

A path is ln T(x) = centre + √variance · s(x), with a shape s from the prior, or it is uniform.

1. Stretch the shapes to the data and weigh them (`_stretch`, `_weights`).
2. If the data are so precise that few shapes fit, weigh by only a power β of the likelihood, and
   apply the other 1 − β as an ensemble Kalman update, which interpolates between shapes.
3. The odds of nonuniformity are the prior's, times the mean weight over the evidence for one
   temperature. The draws come from both, in that proportion.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import logsumexp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ntjax._core import polynomial
from ntjax._core.arrays import take_rows
from ntjax._core.linalg import eigh
from ntjax._core.problem import Problem
from ntjax.solve._estimate import MOST_CUT, Estimate, touches_range
from ntjax.solve._limits import UniformFit, fit_uniform
from ntjax.solve._method import Method, SearchedProblem, Task
from ntjax.solve._noise import noise_levels
from ntjax.solve._prior import DEFAULT_SHAPES, Prior, make_prior
from ntjax.solve._stretch import FITTED_ROWS, anchor
from ntjax.solve._table import require_float64
from ntjax.solve._weights import NoiseDraws, effective_count, noise_draws, weigh_shapes

_NONUNIFORM_ABOVE = 0.75  # odds of 3 to 1, from even odds
_CREDIBILITY = 0.9
# The data say least of the hottest bin, and the prior most. On shapes that the library lacks it
# takes this share of the draws for its interval to hold the truth nearly nine times in ten.
_CREDIBILITY_OF_HOTTEST = 0.97
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread the uniform draws evenly among the rest
NO_WALL = (0.0, np.inf)
_LEAST_LOG_POWER = -32.0  # noiseless tables need a power of 1e-10
_LOG_POWER_STEP = 0.1
_FIRST_DRAWS = 48  # that a spectrum always keeps, for its profile by length
_WEISZFELD_STEPS, _NEAREST_KELVIN = 4, 1e-3


class Effort(NamedTuple):
    shapes: int  # at most
    enough: int  # effective shapes, at which no more are tried
    fewest: int  # effective shapes, below which the likelihood is tempered
    draws: int


_THOROUGH, _QUICK = Effort(DEFAULT_SHAPES, 400, 120, 600), Effort(1024, 60, 40, 200)


class Posterior(NamedTuple):
    """What `posterior` returns. Temperatures are in K, and profiles ascend.

    Attributes:
        temperature: The profile with the least expected RMS error; flat if `uniform`.
        lower, upper: The 90% intervals: the 5th and 95th percentiles of the draws, but for the
            hottest bin, which needs the central 97% of them.
        draws: Profiles drawn from the posterior.
        column: The factor on the problem's unit column.
        p_nonuniform: The probability of more than one temperature.
        uniform: Whether that is below 0.75.
        prior_weight: The share of the posterior that the user's profiles carry.
    """

    temperature: Float[Array, " bins"]
    lower: Float[Array, " bins"]
    upper: Float[Array, " bins"]
    draws: Float[Array, "draws bins"]
    column: Float[Array, ""]
    p_nonuniform: Float[Array, ""]
    uniform: Bool[Array, ""]
    prior_weight: Float[Array, ""]


def posterior(problem: Problem, key: PRNGKeyArray, prior: Prior | None = None) -> Posterior:
    """The estimator behind `auto` and `fast`. Pure, and fit for `jit` and `vmap`.

    It resamples, so it has no useful gradient; `tikhonov` and `fit_uniform` have.

    Args:
        prior: From `make_prior`; by default the one of `auto`.
    """
    require_float64()
    prior = make_prior() if prior is None else prior
    normal = jax.random.normal(key, (3, prior.is_expected.size))
    found = posterior_estimate(problem, prior, normal, np.array(NO_WALL), _THOROUGH, "float64")
    more = found.diagnostics
    known = more | found._asdict() | {"lower": found.bars[0], "upper": found.bars[1]}
    return Posterior(*map(known.__getitem__, Posterior._fields))


@functools.partial(jax.jit, static_argnames=("effort", "dtype"))
def posterior_estimate(
    problem: Problem,
    prior: Prior,
    normal: Float[Any, "3 shapes"],
    wall: Float[Any, "2"],
    effort: Effort,
    dtype: str,
) -> Estimate:
    """`wall` is the coldest temperature on the path and its error, K; the error may be infinite."""
    levels = noise_levels(problem)
    noise, base = noise_draws(problem, levels), anchor(problem, levels.likeliest)
    shapes, tried = weigh_shapes(problem, base, noise, wall, dtype, prior, normal, effort.enough)
    usable = shapes.base > -jnp.inf
    inside = usable & ~shapes.outside.any(0)
    kept = jnp.where(inside.sum(dtype=jnp.float32) >= effort.fewest, inside, usable)
    bounded = shapes._replace(base=jnp.where(kept, shapes.base, -jnp.inf))

    power = _tempering_power(bounded, effort.fewest)
    picks = resample(bounded.base - power * bounded.misfit, effort.draws)
    picked = take_rows(shapes, np.s_[..., picks])
    column, shift, variance = picked.parameters
    ensemble = base.centre + shift + jnp.sqrt(variance) * prior.binned[:, picks]
    unfollowed = picked.residual - base.directions @ picked.followed
    innovation = jnp.vstack([unfollowed / levels.likeliest, picked.off_wall])
    ensemble, factors, residuals = lax.cond(
        power < 1,
        lambda state: jax.tree.map(_kalman_update(innovation, 1 - power), state),
        lambda state: state,
        (ensemble, column[None], picked.residual),
    )
    profiles = polynomial.to_kelvin(jnp.clip(ensemble.T, -1, 1), problem.t_range)
    bins = len(ensemble)

    single, chance = fit_uniform(problem), prior.uniform_chance.sum()
    log_odds = logsumexp(bounded.base - bounded.misfit) - jnp.log(tried * chance / (1 - chance))
    log_odds -= _log_uniform_evidence(problem, single, noise, wall)
    p_nonuniform = jnp.where(usable.any(), jax.nn.sigmoid(log_odds), 0.0)
    uniform = p_nonuniform < _NONUNIFORM_ABOVE
    flat, flat_column = _uniform_draws(problem, single, noise, normal, effort.draws)
    is_flat = _GOLDEN_RATIO * np.arange(1, effort.draws + 1) % 1 >= p_nonuniform
    draws = jnp.where(is_flat[:, None], flat[:, None], profiles)
    columns = jnp.where(is_flat, flat_column, base.column * factors[0])
    bars = central_intervals(jnp.column_stack([draws, draws.mean(1), columns / single.column]))

    wider = central_intervals(draws[:, -1:], _CREDIBILITY_OF_HOTTEST)[:, 0]
    hottest = jnp.where(uniform, bars[:, bins - 1], wider)
    lower, upper = jnp.sort(bars[:, :bins]).at[:, -1].set(hottest)

    temperature = jnp.where(uniform, single.temperature, _centre(profiles, prior.say[picks]))
    column = jnp.where(uniform, single.column, base.column * factors.mean())
    outside = jnp.where(shapes.outside, jax.nn.softmax(shapes.base - power * shapes.misfit), 0)
    overhanging = jnp.where(uniform, _cut_share(flat, problem.t_range), outside.sum(1))
    fitted = problem.data.at[:FITTED_ROWS].add(residuals.mean(1))
    fitted = fitted.at[FITTED_ROWS:].set(0)
    noise_scale = jnp.exp(jnp.log(noise.scale).mean())
    prior_weight = p_nonuniform * prior.is_expected[picks].mean()
    return Estimate(
        temperature=temperature,
        bars=_widened_to(jnp.stack([jnp.minimum(lower, lower[-1]), upper]), temperature),
        mean_bars=_widened_to(bars[:, bins], temperature.mean()),
        column=column,
        column_bars=_widened_to(bars[:, bins + 1] * single.column, column),
        fitted=jnp.where(uniform, single.column * problem.kernel(single.temperature), fitted),
        uniform=uniform,
        pressure_on_range=jnp.maximum(touches_range(problem, temperature), overhanging),
        diagnostics={
            "draws": draws,
            "p_nonuniform": p_nonuniform,
            "prior_weight": prior_weight + (1 - p_nonuniform) * prior.uniform_chance[1] / chance,
            "noise_scale": noise_scale,
            "t_mean_scatter": jnp.where(uniform, noise_scale * single.standard_error, jnp.nan),
            "likelihood_power": power,
            "shapes_tried": tried,
        },
    )


def _uniform_draws(
    problem: Problem, single: UniformFit, noise: NoiseDraws, normal: Array, count: int
) -> tuple[Array, Array]:
    """Of the temperature and of the column, from their joint Gaussian."""
    first, second = jnp.resize(normal, (2, count)) * jnp.resize(noise.scale, (count,))
    model, slope = problem.kernel_and_slope(single.temperature)
    scatter = single.standard_error * first
    log_column = second / (single.column * jnp.linalg.norm(model))
    log_column -= scatter * (model @ slope) / (model @ model)
    temperature = jnp.clip(single.temperature + scatter, problem.t_range[0], problem.t_range[1])
    return temperature, single.column * jnp.exp(log_column)


def _cut_share(temperatures: Array, t_range: Array) -> Float[Array, "2"]:
    """A half where an end of the range just cuts the 90% interval, and never near certainty."""
    at_ends = jnp.mean(temperatures[:, None] == t_range, 0, dtype=temperatures.dtype)
    return jnp.minimum(at_ends / (1 - _CREDIBILITY), MOST_CUT)


def _log_uniform_evidence(
    problem: Problem, single: UniformFit, draws: NoiseDraws, wall: Array
) -> Array:
    """Laplace's approximation in column and temperature, over the same draws of the noise."""
    noise, log_noise = draws.scale, draws.log_weight - np.log(draws.scale.size)
    log_range = jnp.log(problem.t_range[1] / problem.t_range[0])
    signal = jnp.linalg.norm(single.column * problem.kernel(single.temperature))
    relative_error = noise * single.standard_error / single.temperature
    range_share = np.sqrt(2 * np.pi) * relative_error / log_range
    log_volume = jnp.log(np.sqrt(2 * np.pi) * noise / signal * jnp.minimum(range_share, 1))
    # Uniform gas may meet a colder wall in a layer too thin to see, so the wall says little.
    wall_share = np.sqrt(2 * np.pi) * wall[1] / (problem.t_range[1] - problem.t_range[0])
    log_wall = jnp.log(jnp.minimum(wall_share, 1))
    return logsumexp(log_noise + log_volume - 0.5 * (single.residual / noise) ** 2) + log_wall


def _tempering_power(weights: Any, fewest_effective: int) -> Float[Array, ""]:
    """The highest power of the likelihood, up to 1, that leaves enough effective shapes."""

    def enough(log_power: Array) -> Array:
        log_weight = weights.base - jnp.exp(log_power) * weights.misfit
        return effective_count(log_weight) >= fewest_effective

    def bisect(state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        return jnp.where(enough(low + width), low + width, low), width / 2

    start = jnp.where(enough(jnp.zeros(())), 0, _LEAST_LOG_POWER * np.array([1, -0.5]))
    low, _ = lax.while_loop(lambda state: state[1] > _LOG_POWER_STEP, bisect, tuple(start))
    return jnp.exp(low)


def resample(log_weight: Array, count: int) -> Array:
    """Systematic, and then shuffled, so that the first few are a fair sample too."""
    cumulative = jnp.cumsum(jax.nn.softmax(log_weight))
    quantiles = (np.random.default_rng(0).permutation(count) + 0.5) / count
    return jnp.searchsorted(cumulative[:-1], quantiles, method="scan_unrolled")


def _kalman_update(
    innovation: Float[Array, "m members"], power: Array
) -> Callable[[Float[Array, "n members"]], Float[Array, "n members"]]:
    """Conditions an ensemble on `innovation` = 0 with variance 1/`power`, in square-root form."""
    members = innovation.shape[1]
    mean = innovation @ np.full((members, 1), 1 / members)
    anomaly = innovation - mean
    variance, axes = eigh(anomaly @ anomaly.T / members)
    variance = jnp.maximum(variance, 1e-14 * variance[-1] + 1e-30)[:, None]
    kept = 1 / (1 + power * variance)
    change = ((1 - kept) * axes.T @ mean + ((1 - jnp.sqrt(kept)) * axes.T) @ anomaly) / variance
    return lambda state: state - (state @ anomaly.T / members) @ axes @ change


def central_intervals(
    values: Float[Array, "draws quantities"], share: float = _CREDIBILITY
) -> Float[Array, "2 quantities"]:
    """The central share."""
    left_out = round((1 - share) / 2 * len(values))
    # Two-dimensional float32 behind a barrier is the one form that XLA does not turn into a sort.
    both = jnp.vstack([-values.T, values.T]).astype(jnp.float32)
    tails = lax.optimization_barrier(lax.top_k(both, left_out)[0])[:, -1].astype(values.dtype)
    return tails.reshape(2, -1) * np.array([[-1], [1]])


def _centre(profiles: Float[Array, "members bins"], say: Array) -> Float[Array, " bins"]:
    """The profile with the least expected RMS error: the geometric median, by Weiszfeld."""

    def reweight(_: int, centre: Array) -> Array:
        distance = jnp.sqrt((profiles - centre) ** 2 @ np.ones(centre.size))
        closeness = say / (distance + _NEAREST_KELVIN)
        return closeness @ profiles / closeness.sum()

    return jnp.sort(lax.fori_loop(0, _WEISZFELD_STEPS, reweight, profiles.mean(0)))


def _widened_to(bars: Array, estimate: Array) -> Array:
    return jnp.stack([jnp.minimum(bars[0], estimate), jnp.maximum(bars[1], estimate)])


def _method(name: str, effort: Effort, chunk_size: int) -> Method:
    def estimate(task: Task) -> Estimate:
        known = task.shared.prior, task.shared.normal, task.shared.wall
        found = posterior_estimate(task.problem, *known, effort, task.plan.precision)
        kept = {"draws": found.diagnostics["draws"][: task.plan.draws]}
        if isinstance(task.sample, SearchedProblem):
            kept["first_draws"] = found.diagnostics["draws"][:_FIRST_DRAWS]
        return found._replace(diagnostics=found.diagnostics | kept)

    options = ("t_wall", "precision", "prior", "draws")
    return Method(name, estimate, chunk_size, options, effort.shapes, effort.draws)


AUTO, FAST = _method("auto", _THOROUGH, 128), _method("fast", _QUICK, 512)
