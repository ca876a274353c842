"""One sample, from its padded input to its estimate: the program that runs on the device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.problem import Problem, compress
from ntjax.physics import inverse_cdf
from ntjax.solve._estimate import Estimate, touches_range
from ntjax.solve._lcurve import lcurve_estimate, trace_curve
from ntjax.solve._limits import fit_nonnegative, fit_uniform, looks_uniform, search_grid
from ntjax.solve._noise import noise_levels, outlying_line
from ntjax.solve._posterior import EFFORTS, NO_WALL, posterior_estimate
from ntjax.solve._prior import Prior
from ntjax.solve._regularizers import as_pytree
from ntjax.solve._rules import Rule
from ntjax.solve._settings import BAYESIAN, Settings
from ntjax.solve._svd import decompose
from ntjax.solve._table import PaddedTable, compress_table, whiten, whitened_kernel

_CHANCE_GAIN_IN_CHI2 = 12.0  # what a free distribution gains on uniform gas one time in 400


class Window(NamedTuple):
    """A problem, to be searched on part of its range.

    It may have more than `ROWS` rows. Those that no temperature can produce are left out.
    """

    problem: Problem
    t_range: Float[Any, "2"]


class Plan(NamedTuple):
    """The settings that decide what is compiled."""

    method: str
    bins: int
    rule: Rule
    truncation: str | int
    precision: str
    draws: int  # that are kept
    behaviour: str  # of the user's own functions; empty if there are none


class Shared(NamedTuple):
    """The settings that are data, the same for every sample."""

    prior: Prior | None
    normal: Float[Any, "3 shapes"] | None
    wall: Float[Any, "2"]
    regularizer: Partial
    gamma: Float[Any, " gammas"] | None
    seed: Any


class Outcome(NamedTuple):
    estimate: Estimate
    misfit: Array
    signal: Array  # norm of the whitened data
    kernel_error: Array  # of the polynomial kernel, in the same units
    whitened_fit: Any  # for a table: a value for each line
    outlier: Any  # for a table: a line, or −1


def split_settings(settings: Settings) -> tuple[Plan, Shared]:
    function, rule = settings.functions()
    regularizer = as_pytree(function)
    plan = Plan(
        settings.method,
        int(settings.bins),
        rule,
        settings.truncation,
        settings.precision,
        int(settings.draws or 0),
        settings.behaviour,
    )
    prior = normal = None
    if settings.method in BAYESIAN:
        count = EFFORTS[settings.method].shapes
        prior = settings.library(count)
        normal = np.random.default_rng([settings.seed, 2]).standard_normal((3, count))
    wall = NO_WALL if settings.t_wall is None else (settings.t_wall, settings.t_wall_uc)
    return plan, Shared(
        prior,
        normal,
        np.array(wall, dtype=float),
        regularizer,
        None if settings.gamma is None else np.sort(settings.gamma)[::-1],
        np.int64(settings.seed),
    )


def solve_sample(plan: Plan, sample: PaddedTable | Window, shared: Shared) -> Outcome:
    if isinstance(sample, PaddedTable):
        problem, rotation = compress_table(sample)
    else:
        whole = sample.problem
        kernel = whole.kernel(polynomial.to_kelvin(polynomial.NODES, sample.t_range)).T
        problem, rotation = compress(
            kernel, whole.data, whole.n_data, sample.t_range, whole.noise_known
        )
        problem = problem._replace(dropped=whole.dropped)

    if plan.method in BAYESIAN:
        effort = EFFORTS[plan.method]
        known = shared.prior, shared.normal, shared.wall
        estimate = posterior_estimate(problem, *known, effort, plan.precision)
        estimate.diagnostics["draws"] = estimate.diagnostics["draws"][: plan.draws]
    elif plan.method == "lcurve":
        key = jax.random.key(shared.seed)
        traced = trace_curve(problem, shared.regularizer, plan.rule, shared.gamma, plan.bins, key)
        estimate = lcurve_estimate(problem, traced, plan.rule)
    elif plan.method == "tsvd":
        estimate = _tsvd(plan, problem, sample)
    elif plan.method == "nnls":
        free = fit_nonnegative(problem)
        estimate = _from_density(problem, free.grid, free.density, plan.bins)
    else:
        estimate = _one_temperature(problem, plan.bins)

    outlier = jnp.array(-1)
    if isinstance(sample, PaddedTable) and plan.method in BAYESIAN:
        data = whiten(sample.whitening, sample.snorm)
        outlier = outlying_line(problem, rotation, data, sample.whitening)
    return Outcome(
        estimate,
        problem.misfit(estimate.fitted),
        problem.misfit(jnp.zeros_like(problem.data)),
        estimate.column * polynomial.truncation_error(problem.matrix),
        rotation @ estimate.fitted,
        outlier,
    )


def _from_density(problem: Problem, grid: Array, density: Array, bins: int) -> Estimate:
    temperature = inverse_cdf(grid, density, bins)
    return Estimate(
        temperature=temperature,
        bars=jnp.full((2, bins), jnp.nan),
        mean_bars=jnp.full(2, jnp.nan),
        column=density.sum(),
        column_bars=jnp.full(2, jnp.nan),
        fitted=density @ problem.kernel(grid),
        uniform=looks_uniform(problem, fit_uniform(problem), fit_nonnegative(problem)),
        pressure_on_range=touches_range(problem, temperature),
        diagnostics={},
    )


def _one_temperature(problem: Problem, bins: int) -> Estimate:
    single = fit_uniform(problem)
    estimate = _from_density(problem, single.temperature[None], single.column[None], bins)
    gain = single.residual**2 - fit_nonnegative(problem).residual ** 2
    fits = estimate.uniform | (problem.noise_known & (gain < _CHANCE_GAIN_IN_CHI2))
    return estimate._replace(uniform=jnp.array(True), diagnostics={"one_temperature_fits": fits})


def _tsvd(plan: Plan, problem: Problem, sample: PaddedTable | Window) -> Estimate:
    grid = search_grid(problem)
    if isinstance(sample, PaddedTable):  # the exact matrix, whose rank the polynomials would cap
        matrix, data = whitened_kernel(sample, grid), whiten(sample.whitening, sample.snorm)
    else:
        matrix, data = problem.kernel(grid).T, problem.data
    svd = decompose(matrix)
    if plan.truncation == "noise":
        rank = svd.rank_above_noise(data, noise_levels(problem).likeliest)
    elif plan.truncation == "precision":
        rank = svd.rank
    else:
        rank = jnp.minimum(int(plan.truncation), svd.rank)
    density = svd.solve(data, rank)
    negative_share = -jnp.minimum(density, 0).sum() / abs(density).sum()
    estimate = _from_density(problem, grid, density, plan.bins)
    return estimate._replace(diagnostics={"rank": rank, "negative_share": negative_share})
