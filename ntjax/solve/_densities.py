"""The method nnls, and a density on a grid as an estimate."""

import jax.numpy as jnp
from jaxtyping import Array

from ntjax._core.problem import Problem
from ntjax.physics import inverse_cdf
from ntjax.solve._estimate import Estimate, touches_range
from ntjax.solve._limits import fit_nonnegative, fit_uniform, looks_uniform
from ntjax.solve._method import Method, Task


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


def _nonnegative(task: Task) -> Estimate:
    free = fit_nonnegative(task.problem)
    return from_density(task.problem, free.grid, free.density, task.plan.bins)


NNLS = Method("nnls", _nonnegative, chunk_size=256)
