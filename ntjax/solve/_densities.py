"""The methods that report one of the limiting cases as it is."""

import jax.numpy as jnp
from jaxtyping import Array

from ntjax._core.problem import Problem
from ntjax.physics import inverse_cdf
from ntjax.solve._estimate import Estimate, touches_range
from ntjax.solve._limits import fit_nonnegative, fit_uniform, looks_uniform
from ntjax.solve._method import Method, Task

_CHANCE_GAIN_IN_CHI2 = 12.0  # what a free distribution gains on uniform gas one time in 400


def from_density(problem: Problem, grid: Array, density: Array, bins: int) -> Estimate:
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


def _one_temperature(task: Task) -> Estimate:
    problem, bins = task.problem, task.plan.bins
    single = fit_uniform(problem)
    estimate = from_density(problem, single.temperature[None], single.column[None], bins)
    gain = single.residual**2 - fit_nonnegative(problem).residual ** 2
    fits = estimate.uniform | (problem.noise_known & (gain < _CHANCE_GAIN_IN_CHI2))
    return estimate._replace(uniform=jnp.array(True), diagnostics={"one_temperature_fits": fits})


def _nonnegative(task: Task) -> Estimate:
    free = fit_nonnegative(task.problem)
    return from_density(task.problem, free.grid, free.density, task.plan.bins)


NNLS = Method("nnls", _nonnegative, chunk_size=256)
UNIFORM = Method("uniform", _one_temperature, chunk_size=512)
