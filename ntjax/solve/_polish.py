"""Local minimisation of the Tikhonov cost inside the search range."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from ntjax._core.linalg import eigh, solve_positive
from ntjax._core.problem import Problem
from ntjax.solve._regularizers import is_built_in, stiffness

_LEAST_SQUARES_STEPS = 9
_STIFF_ROWS = 6  # the data hold a profile firmly in no more directions than this
_LBFGS_STEPS = 40
_TRUST_KELVIN = 100.0
_DAMPING_IF_BETTER, _DAMPING_IF_WORSE = 0.25, 8.0  # few steps are taken, so a bad one costs more
_LBFGS_MEMORY, _BACKTRACKS = 12, 12
_SHORTER, _LONGER = 0.4, 4.0  # steps of the line search; kinks need it to shrink fast


class Linearisation(NamedTuple):
    """The residual norm near a profile, with the column kept at its best."""

    residual: Float[Array, ""]
    misses: Float[Array, " rows"]
    jacobian: Float[Array, "bins rows"]

    @property
    def stiffness(self) -> Float[Array, "bins bins"]:
        return self.jacobian @ self.jacobian.T / self.residual


def linearise(problem: Problem, profile: Float[Array, " bins"]) -> Linearisation:
    kernel, slope = problem.kernel_and_slope(profile)
    model = kernel.mean(0)
    column = problem.column(model)
    jacobian = column / profile.size * (slope - jnp.outer(slope @ model, model) / (model @ model))
    return Linearisation(problem.misfit(column * model), column * model - problem.data, jacobian)


def cost(problem: Problem, regularizer: Partial, gamma: Array, profile: Array) -> Array:
    return problem.residual(profile) + gamma * regularizer(profile)


def is_held(problem: Problem, profile: Array, gradient: Array) -> Array:
    """The bins that lie on a bound and are pushed against it."""
    low, high = problem.t_range
    return (profile <= low) & (gradient > 0) | (profile >= high) & (gradient < 0)


def polish(
    problem: Problem, regularizer: Partial, gamma: Array, profile: Float[Array, " bins"]
) -> tuple[Float[Array, " bins"], Float[Array, ""]]:
    """A better profile nearby, and its cost."""
    method = _least_squares if is_built_in(regularizer) else _lbfgs
    return method(problem, regularizer, gamma, profile)


class _Point(NamedTuple):
    profile: Array
    cost: Array
    gradient: Array
    local: Linearisation


def _least_squares(
    problem: Problem, regularizer: Partial, gamma: Array, start: Array
) -> tuple[Array, Array]:
    """Levenberg–Marquardt, with both norms reweighted into squares at each step.

    The valley of the cost is narrow and curved, so each step is followed by a correction back
    to the valley's floor.
    """
    bins, rows = start.size, problem.data.size

    def iterate(state: tuple[_Point, Array, Array], _: None) -> tuple[tuple, None]:
        best, trial, damping = state
        local = linearise(problem, trial)
        penalty, pull = jax.value_and_grad(regularizer)(trial)
        gradient = local.jacobian @ local.misses / local.residual + gamma * pull
        tried = _Point(trial, local.residual + gamma * penalty, gradient, local)
        better = tried.cost < best.cost
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), tried, best)
        damping *= jnp.where(better, _DAMPING_IF_BETTER, _DAMPING_IF_WORSE)

        free = ~is_held(problem, best.profile, best.gradient)
        hessian = best.local.stiffness + gamma * stiffness(regularizer, best.profile)
        ridge = jnp.where(free, damping * abs(best.cost) / (bins * _TRUST_KELVIN**2), 1)
        hessian = jnp.where(free & free[:, None], hessian, 0) + jnp.diag(ridge)
        stiff = best.local.jacobian[:, :_STIFF_ROWS]
        pulls = jnp.hstack([best.gradient[:, None], stiff / best.local.residual])
        steps = solve_positive(hessian, jnp.where(free[:, None], -pulls, 0))

        moved = jnp.clip(best.profile + steps[:, 0], *problem.t_range)
        model = problem.model(moved)
        misses = problem.column(model) * model - problem.data
        bend = (misses - best.local.misses)[:_STIFF_ROWS] - (moved - best.profile) @ stiff
        return (best, jnp.clip(moved + steps[:, 1:] @ bend, *problem.t_range), damping), None

    unseen = Linearisation(jnp.ones(()), jnp.zeros(rows), jnp.zeros((bins, rows)))
    nowhere = _Point(start, jnp.full((), jnp.inf), jnp.zeros(bins), unseen)
    best = lax.scan(iterate, (nowhere, start, jnp.ones(())), length=_LEAST_SQUARES_STEPS)[0][0]
    return best.profile, best.cost


def _lbfgs(
    problem: Problem, regularizer: Partial, gamma: Array, start: Array
) -> tuple[Array, Array]:
    """optax's L-BFGS, in coordinates where the cost is round at the start."""
    import optax  # slow to load, and only a user's own penalty needs it

    local = linearise(problem, start)
    start_cost = local.residual + gamma * regularizer(start)
    ridge = abs(start_cost) / (start.size * _TRUST_KELVIN**2)
    hessian = local.stiffness + gamma * stiffness(regularizer, start)
    values, vectors = eigh(hessian)
    axes = vectors / jnp.sqrt(abs(values) + ridge)

    def objective(position: Array) -> Array:
        profile = start + axes @ position
        inside = jnp.clip(profile, *problem.t_range)
        overshoot = jnp.diag(hessian) @ (profile - inside) ** 2
        return cost(problem, regularizer, gamma, inside) + overshoot

    factors = {"decrease_factor": _SHORTER, "increase_factor": _LONGER}
    search = optax.scale_by_backtracking_linesearch(_BACKTRACKS, **factors)
    optimizer = optax.lbfgs(memory_size=_LBFGS_MEMORY, linesearch=search)

    def iterate(carry: tuple[Array, Any], _: None) -> tuple[tuple, tuple[Array, Array]]:
        position, state = carry
        value, gradient = jax.value_and_grad(objective)(position)
        known = {"value": value, "grad": gradient, "value_fn": objective}
        update, state = optimizer.update(gradient, state, position, **known)
        return (position + update, state), (position, value)

    origin = jnp.zeros_like(start)
    positions, costs = lax.scan(iterate, (origin, optimizer.init(origin)), length=_LBFGS_STEPS)[1]
    # A kink gives NaN from there on; the best point before it stands.
    position = positions[jnp.argmin(jnp.where(jnp.isnan(costs), jnp.inf, costs))]
    profile = jnp.clip(start + axes @ position, *problem.t_range)
    profile = jnp.where(jnp.isfinite(profile).all(), profile, start)
    return profile, cost(problem, regularizer, gamma, profile)
