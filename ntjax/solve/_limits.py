"""The paper's two limiting cases: one temperature, and nonnegative least squares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ntjax._core import polynomial
from ntjax._core.arrays import take_rows
from ntjax._core.problem import Problem

GRID_POINTS = 1001  # 1 K apart on the default range
_COARSE_GRID = np.linspace(-1, 1, 257)
_REQUIRED_GAIN = 0.07
FINEST_NOISE = 1e-6
"""Relative misfit below which the partition sums' own rounding decides, not the gas."""

_REFINING_STEPS = 5  # from the coarse grid, enough for rounding to decide
_MOST_STEPS_PER_SLOT = 30  # ten times what Lawson and Hanson allow, for nearly parallel columns


class UniformFit(NamedTuple):
    """The best single temperature (K), and its standard error for unit noise."""

    temperature: Float[Array, ""]
    column: Float[Array, ""]
    residual: Float[Array, ""]
    standard_error: Float[Array, ""]


class NonnegativeFit(NamedTuple):
    """The column at each temperature of `grid` (K)."""

    grid: Float[Array, " grid"]
    density: Float[Array, " grid"]
    residual: Float[Array, ""]


def search_grid(problem: Problem) -> Float[Array, " grid"]:
    return jnp.linspace(problem.t_range[0], problem.t_range[1], GRID_POINTS)


def best_fitting(problem: Problem, moments: Float[ArrayLike, "terms n"]) -> tuple[Array, Array]:
    """Which of the distributions with these moments fits best, and its column."""
    models = problem.matrix @ moments
    overlap = jnp.maximum(problem.data @ models, 0)
    norm: Any = sum(row**2 for row in models)  # XLA is slow to reduce a leading axis
    best = jnp.argmax(overlap**2 / norm)
    return best, overlap[best] / norm[best]


@jax.jit
def fit_uniform(problem: Problem) -> UniformFit:
    """Search the whole range for the best single temperature, then refine between grid points."""
    nearest = best_fitting(problem, np.vander(_COARSE_GRID, polynomial.TERMS, True).T)[0]
    beside = jnp.clip(nearest + np.arange(-1, 2), 0, _COARSE_GRID.size - 1)
    around = jnp.asarray(_COARSE_GRID)[beside]
    kelvin = polynomial.to_kelvin(around, problem.t_range)
    low, best, high = jnp.where(around == 1, problem.t_range[1], kelvin)

    def gauss_newton(temperature: Array, _: None) -> tuple[Array, UniformFit]:
        model, slope = jax.jvp(problem.kernel, (temperature,), (jnp.ones_like(temperature),))
        column = problem.column(model)
        slope = column * (slope - model * (model @ slope) / (model @ model))
        information = slope @ slope + 1e-300
        step = slope @ (problem.data - column * model) / information
        fit = UniformFit(temperature, column, problem.misfit(column * model), information**-0.5)
        return jnp.clip(temperature + step, low, high), fit

    return take_rows(lax.scan(gauss_newton, best, length=_REFINING_STEPS)[1], -1)


@jax.jit
def fit_nonnegative(problem: Problem) -> NonnegativeFit:
    """The best-fitting TDF that is nowhere negative."""
    grid = search_grid(problem)
    kernel = problem.kernel(grid).T
    density = nnls(kernel, problem.data)
    return NonnegativeFit(grid, density, problem.misfit(kernel @ density))


def looks_uniform(problem: Problem, uniform: UniformFit, free: NonnegativeFit) -> Bool[Array, ""]:
    """The paper's rule: uniform unless free densities cut the residual by 7% or more."""
    exact = uniform.residual < FINEST_NOISE * jnp.linalg.norm(problem.data)
    return exact | (free.residual > (1 - _REQUIRED_GAIN) * uniform.residual)


class _ActiveSet(NamedTuple):
    column: Array
    value: Array  # positive in the slots that are in use
    solved: Array  # the values are the least-squares solution on these columns
    done: Array
    steps: Array


@jax.jit
def nnls(matrix: Float[Array, "rows n"], data: Float[Array, " rows"]) -> Float[Array, " n"]:
    """Minimise ‖matrix·x − data‖ over x ≥ 0 by Lawson and Hanson's method.

    No more columns than rows are ever in use, so the state has a fixed, small shape.
    """
    rows, count = matrix.shape
    slots = min(rows, count)
    norms = jnp.maximum(jnp.linalg.norm(matrix, axis=0), jnp.finfo(matrix.dtype).tiny ** 0.5)
    columns = (matrix / norms).T
    tolerance = 10 * jnp.finfo(matrix.dtype).eps * jnp.linalg.norm(data)

    def least_squares(index: Array, used: Array) -> Array:
        # An idle slot gets a row of its own, which holds its value at zero.
        top = jnp.column_stack([jnp.where(used, columns[index].T, 0), data])
        system = jnp.vstack([top, np.eye(slots, slots + 1) * ~used[:, None]])
        factor = jnp.linalg.qr(system, mode="r")[:slots]
        return lax.linalg.triangular_solve(factor[:, :-1], factor[:, -1:], left_side=True)[:, 0]

    def step(state: _ActiveSet) -> _ActiveSet:
        used = state.value > 0
        gradient = columns @ (data - state.value @ columns[state.column])
        gradient = gradient.at[jnp.where(used, state.column, count)].set(0, mode="drop")
        entering = state.solved & (jnp.arange(slots) == jnp.argmin(used)) & ~used
        index = jnp.where(entering, jnp.argmax(gradient), state.column)
        target = jnp.where(used | entering, least_squares(index, used | entering), 0)
        stalled = jnp.any(entering & ~(target > 0)) | ~jnp.isfinite(target).all()
        done = state.solved & (used.all() | ~(gradient.max() > tolerance)) | stalled
        reach = jnp.where(used & (target <= 0), state.value / (state.value - target), jnp.inf)
        stride = jnp.minimum(reach.min(), 1)
        value = jnp.where(reach <= stride, 0, state.value + stride * (target - state.value))
        value = jnp.where(done, state.value, jnp.maximum(value, 0))
        return _ActiveSet(index, value, reach.min() > 1, done, state.steps + 1)

    start = _ActiveSet(*map(jnp.asarray, (np.zeros(slots, int), np.zeros(slots), True, False, 0)))
    most = _MOST_STEPS_PER_SLOT * slots
    end = lax.while_loop(lambda state: ~state.done & (state.steps < most), step, start)
    return jnp.zeros(count).at[end.column].add(end.value) / norms
