"""Tikhonov length-binning: a global search at given γ, and its implicit derivative."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from ntjax._core.problem import Problem
from ntjax.physics import inverse_cdf
from ntjax.solve._limits import fit_nonnegative, fit_uniform
from ntjax.solve._polish import cost, is_held, polish
from ntjax.solve._regularizers import Regularizer, as_pytree, curvature
from ntjax.solve._table import require_float64
from ntjax.solve._tempering import Rates, anneal

_CHAINS = 4
_ANNEALING_STEPS = 40
_POLISH_ROUNDS = 3
_AGREEMENT = 0.005
_FINAL_NEWTON_STEPS = 12
_HUMP = 0.8  # of half a wave, so that this start peaks before the centre
_BACKTRACKING = 0.25 ** np.arange(4)[:, None]
_NEARBY_GAMMAS = np.array([3.0, 1.0, 0.3])  # of γ, whose solutions are tried as starts


class Search(NamedTuple):
    profile: Float[Array, "gammas bins"]
    agreed: Bool[Array, " gammas"]  # a second start came within 0.5% of the best cost
    rates: Rates


def _starts(problem: Problem, spiky: Float[Array, " bins"]) -> Float[Array, "chains bins"]:
    """Smooth profiles with the mean and spread of `spiky`, one in each basin that is common."""
    position = (np.arange(spiky.size) + 0.5) / spiky.size
    arch, hump = np.sin(np.pi * position / 2), np.sin(np.pi * position * _HUMP)
    shapes = np.stack([arch, -arch, hump, -hump])
    shapes = (shapes - shapes.mean(1, keepdims=True)) / shapes.std(1, keepdims=True)
    return jnp.clip(spiky.mean() + (spiky.std() + 1) * shapes, *problem.t_range)


def search(
    problem: Problem,
    regularizer: Partial,
    gamma: Float[Array, " gammas"],
    t_uniform: Float[Array, ""],
    spiky: Float[Array, " bins"],
    key: PRNGKeyArray,
) -> Search:
    """The lowest cost found at each γ, which must be in order. `spiky` is the NNLS profile."""

    def terms(profiles: Array) -> Array:
        penalty = jax.vmap(jax.vmap(regularizer))(profiles)
        return jnp.stack([problem.residual(profiles), penalty], -1)

    starts = jnp.broadcast_to(_starts(problem, spiky), (gamma.size, _CHAINS, spiky.size))
    annealed, rates = anneal(key, starts, gamma, problem.t_range, terms, _ANNEALING_STEPS)
    polish_all = jax.vmap(polish, (None, None, 0, 0))
    index = np.arange(gamma.size)

    def polish_round(candidates: Array, _: None) -> tuple[Array, Array]:
        lanes = jnp.repeat(gamma, _CHAINS), candidates.reshape(-1, spiky.size)
        profiles, costs = polish_all(problem, regularizer, *lanes)
        profiles, costs = profiles.reshape(candidates.shape), costs.reshape(-1, _CHAINS)
        order = jnp.argsort(costs)
        ranked = profiles[index[:, None], order]
        # The two best go on, beside the best of each neighbouring γ.
        neighbours = ranked[np.clip(index[:, None] + [-1, 1], 0, index[-1]), 0]
        return jnp.concatenate([ranked[:, :2], neighbours], 1), costs[index[:, None], order[:, :2]]

    candidates = jnp.concatenate([annealed[:, ::3], starts[:, :2]], 1)
    candidates, costs = lax.scan(polish_round, candidates, length=_POLISH_ROUNDS)
    best, second = costs[-1].T
    # Above a finite γ the optimum is uniform, a kink that the polish only creeps towards.
    flat = jnp.full_like(spiky, t_uniform)
    is_flat = ~(best < cost(problem, regularizer, gamma, flat))
    agreed = is_flat | (second - best <= _AGREEMENT * abs(best))
    return Search(jnp.where(is_flat[:, None], flat, candidates[:, 0]), agreed, rates)


def tikhonov(
    problem: Problem,
    gamma: ArrayLike,
    regularizer: Regularizer = curvature,
    *,
    bins: int = 30,
    key: PRNGKeyArray,
) -> Float[Array, " bins"]:
    """The profile that minimises residual + γ · penalty, in bin order, K.

    It is differentiable in the problem, in γ and in whatever the regularizer closes over, by
    the implicit function theorem; bins on a bound stay there. Call it under `jax.jit`.

    Args:
        gamma: The weight of the penalty.
        regularizer: From a profile to its penalty.
        bins: How many bins of equal column the path is cut into.
        key: For the random search of the global optimum.
    """
    require_float64()
    penalty, weight = as_pytree(regularizer), jnp.asarray(gamma, float)

    def objective(profile: Array) -> Array:
        return cost(problem, penalty, weight, profile)

    def stationarity(profile: Array) -> Array:
        gradient = jax.grad(objective)(profile)
        bound = jnp.where(gradient > 0, problem.t_range[0], problem.t_range[1])
        return jnp.where(is_held(problem, profile, gradient), profile - bound, gradient)

    def newton(_: int, profile: Array) -> Array:
        step = jnp.linalg.solve(jax.jacfwd(stationarity)(profile), stationarity(profile))
        trials = jnp.clip(profile - _BACKTRACKING * step, *problem.t_range)
        # Near the optimum the gain drowns in rounding, so a tie counts as one.
        passed = jax.vmap(objective)(trials) <= objective(profile) + 1e-11 * abs(objective(profile))
        return jnp.where(passed.any(), trials[jnp.argmax(passed)], profile)

    def solve(_: object, __: Array) -> Array:
        free = fit_nonnegative(problem)
        spiky = inverse_cdf(free.grid, free.density, bins)
        ladder = weight * _NEARBY_GAMMAS
        found = search(problem, penalty, ladder, fit_uniform(problem).temperature, spiky, key)
        return lax.fori_loop(0, _FINAL_NEWTON_STEPS, newton, found.profile[1])

    def tangent_solve(linear: Callable, target: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(target), target)

    return lax.custom_root(stationarity, jnp.zeros(bins), solve, tangent_solve)
