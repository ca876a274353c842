"""The paper's algorithm (its appendix D): limiting cases, a ladder of γ, a rule, and bars."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from ntjax._core.linalg import solve_positive
from ntjax._core.problem import Problem
from ntjax.physics import inverse_cdf
from ntjax.solve._estimate import Estimate, touches_range
from ntjax.solve._limits import UniformFit, fit_nonnegative, fit_uniform, looks_uniform
from ntjax.solve._method import Method, Task
from ntjax.solve._noise import noise_levels
from ntjax.solve._polish import linearise
from ntjax.solve._regularizers import Regularizer, as_pytree, curvature, stiffness
from ntjax.solve._rules import LCurve, Rule, corner, corner_distance
from ntjax.solve._table import require_float64
from ntjax.solve._tikhonov import Search, search

_LADDER = np.geomspace(3e2, 3e-4, 10)  # times the slope between the limiting cases
_REFINEMENT = (_LADDER[1] / _LADDER[0]) ** np.linspace(-0.9, 0.9, _LADDER.size)
_PLAUSIBLE_DISTANCE = 0.07
PATH_POINTS = _LADDER.size + _REFINEMENT.size
_LEAST_PENALTY = 1e-3  # keeps the ladder finite where the free fit is uniform too


class Trace(NamedTuple):
    """An L-curve, and what was found on the way to it."""

    curve: LCurve
    search: Search
    single: UniformFit
    free: Any  # the nonnegative fit


def _effective_parameters(
    problem: Problem, regularizer: Partial, gamma: Array, profile: Array
) -> Array:
    fit = linearise(problem, profile).stiffness
    total = fit + gamma * stiffness(regularizer, profile)
    ridge = 1e-12 * jnp.trace(total) * jnp.eye(len(fit))
    return 1 + jnp.trace(solve_positive(total + ridge, fit))


def trace_curve(
    problem: Problem,
    regularizer: Partial,
    rule: Rule,
    gamma: Float[Array, " gammas"] | None,
    bins: int,
    key: PRNGKeyArray,
) -> Trace:
    """Solve exactly the falling `gamma`, or else a ladder of six decades refined at the choice."""
    single, free = fit_uniform(problem), fit_nonnegative(problem)
    spiky = inverse_cdf(free.grid, free.density, bins)
    penalty_lsq = regularizer(spiky)
    noise = noise_levels(problem).likeliest

    def trace(gamma: Array, profile: Array) -> LCurve:
        model = problem.model(profile)
        column = problem.column(model)
        count_parameters = functools.partial(_effective_parameters, problem, regularizer)
        return LCurve(
            gamma=gamma,
            profile=profile,
            column=column,
            residual=problem.misfit(column[:, None] * model),
            penalty=jax.vmap(regularizer)(profile),
            parameters=jax.vmap(count_parameters)(gamma, profile),
            n_data=problem.n_data,
            noise=noise,
            residual_uniform=single.residual,
            residual_lsq=free.residual,
            penalty_lsq=penalty_lsq,
        )

    def solve_then_refine(gamma: Array, _: None) -> tuple[Array, tuple[Array, Search]]:
        found = search(problem, regularizer, gamma, single.temperature, spiky, key)
        return gamma[rule(trace(gamma, found.profile))] * _REFINEMENT, (gamma, found)

    if gamma is None:
        ladder = _LADDER * single.residual / jnp.maximum(abs(penalty_lsq), _LEAST_PENALTY)
        gammas, rounds = lax.scan(solve_then_refine, ladder, length=2)[1]
        order = jnp.argsort(-gammas.ravel())
        gamma, agreed = gammas.ravel()[order], rounds.agreed.ravel()[order]
        found = Search(rounds.profile.reshape(-1, bins)[order], agreed, rounds.rates)
    else:
        found = search(problem, regularizer, gamma, single.temperature, spiky, key)

    return Trace(trace(gamma, found.profile), found, single, free)


def lcurve(
    problem: Problem, regularizer: Regularizer = curvature, *, bins: int = 30, key: PRNGKeyArray
) -> LCurve:
    """The Tikhonov solutions over six decades of γ, refined at the corner. Call it under `jit`.

    `regularizer`, `bins` and `key` are as in `tikhonov`.
    """
    require_float64()
    return trace_curve(problem, as_pytree(regularizer), corner, None, bins, key).curve


def lcurve_estimate(problem: Problem, traced: Trace, rule: Rule) -> Estimate:
    """The solution that `rule` picks, with bars from those near the corner."""
    curve, found, single, free = traced
    chosen = rule(curve)
    uniform = looks_uniform(problem, single, free)
    distance = corner_distance(curve)
    plausible = (distance <= distance.min() + _PLAUSIBLE_DISTANCE).at[chosen].set(True)
    ordered = jnp.where(uniform, single.temperature, jnp.sort(curve.profile))
    values = jnp.hstack([ordered, ordered.mean(1, keepdims=True)])
    lowest = values.min(0, where=plausible[:, None], initial=jnp.inf)
    highest = values.max(0, where=plausible[:, None], initial=-jnp.inf)
    spread = jnp.stack([lowest, highest])
    model = problem.model(ordered[chosen])
    return Estimate(
        temperature=ordered[chosen],
        bars=spread[:, :-1],
        mean_bars=spread[:, -1],
        column=problem.column(model),
        column_bars=jnp.full(2, jnp.nan),
        fitted=problem.column(model) * model,
        uniform=uniform,
        pressure_on_range=touches_range(problem, ordered[chosen]),
        diagnostics={
            "path": (curve.gamma, curve.profile, curve.column, curve.residual, curve.penalty),
            "gamma": curve.gamma[chosen],
            "acceptance_rate": found.rates.acceptance.mean(),
            "swap_rate": found.rates.swap.mean(),
            "chains_agreed": found.agreed[chosen],
            "residual_uniform": single.residual,
            "residual_lsq": free.residual,
            "penalty_lsq": curve.penalty_lsq,
        },
    )


def _estimate(task: Task) -> Estimate:
    problem, _, plan, shared = task
    key = jax.random.key(shared.seed)
    path = trace_curve(problem, shared.regularizer, plan.rule, shared.gamma, plan.bins, key)
    return lcurve_estimate(problem, path, plan.rule)


LCURVE = Method("lcurve", _estimate, chunk_size=32, options=("gamma", "regularizer", "rule"))
