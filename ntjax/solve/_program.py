"""One sample, from its padded input to its estimate: the program that runs on the device."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax._core import polynomial
from ntjax._core.problem import compress
from ntjax.solve._estimate import Estimate
from ntjax.solve._method import CommonInputs, Plan, SearchedProblem, Task
from ntjax.solve._methods import BAYESIAN, METHODS
from ntjax.solve._noise import outlying_line
from ntjax.solve._posterior import NO_WALL
from ntjax.solve._regularizers import as_pytree
from ntjax.solve._settings import Settings
from ntjax.solve._table import PaddedTable, compress_table, whiten


class Outcome(NamedTuple):
    estimate: Estimate
    misfit: Array
    signal: Array  # norm of the whitened data
    kernel_error: Array  # of the polynomial kernel, in the same units
    whitened_fit: Any  # for a table: a value for each line
    outlier: Any  # for a table: a line, or −1


def split_settings(settings: Settings) -> tuple[Plan, CommonInputs]:
    function, rule = settings.functions()
    regularizer = as_pytree(function)
    kept = settings.truncation, settings.precision, int(settings.draws or 0), settings.behaviour
    plan = Plan(settings.method, int(settings.bins), rule, *kept)
    prior = normal = None
    if count := METHODS[settings.method].shapes:
        prior = settings.library(count)
        normal = np.random.default_rng([settings.seed, 2]).standard_normal((3, count))
    wall = NO_WALL if settings.t_wall is None else (settings.t_wall, settings.t_wall_uc)
    gamma = None if settings.gamma is None else np.sort(settings.gamma)[::-1]
    seed = np.int64(settings.seed)
    return plan, CommonInputs(prior, normal, np.array(wall, float), regularizer, gamma, seed)


def solve_sample(
    plan: Plan, shared: CommonInputs, sample: PaddedTable | SearchedProblem
) -> Outcome:
    if isinstance(sample, PaddedTable):
        problem, rotation = compress_table(sample)
    else:
        whole = sample.problem
        kernel = whole.kernel(polynomial.to_kelvin(polynomial.NODES, sample.t_range)).T
        stated = whole.data, whole.n_data, sample.t_range, whole.noise_known
        problem, rotation = compress(kernel, *stated)
        problem = problem._replace(dropped=whole.dropped)

    estimate = METHODS[plan.method].estimate(Task(problem, sample, plan, shared))
    outlier = jnp.array(-1)
    if isinstance(sample, PaddedTable) and plan.method in BAYESIAN:
        data = whiten(sample.whitening, sample.snorm)
        outlier = outlying_line(problem, rotation, data, sample.whitening)
    misfit, signal = problem.misfit(estimate.fitted), problem.misfit(jnp.zeros_like(problem.data))
    kernel_error = estimate.column * polynomial.truncation_error(problem.matrix)
    return Outcome(estimate, misfit, signal, kernel_error, rotation @ estimate.fitted, outlier)
