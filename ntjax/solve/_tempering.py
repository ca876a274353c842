"""Parallel-tempering annealing of the Tikhonov cost, for all γ and chains at once.

Single-bin moves mix badly, so every move is a smooth wave. The data fix a profile's mean and
spread far better than anything else, so every second move keeps both and only reshapes it.
Replicas swap between neighbouring heats and between neighbouring γ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

_TARGET_ACCEPTANCE = 0.3
_ADAPTATION = 0.35
_HEAT_RANGE = (0.01, 0.3)  # of the coldest and the hottest chain, as shares of the best cost
_COOLING = 0.1

Terms = Callable[[Float[Array, "gammas chains bins"]], Float[Array, "gammas chains 2"]]
"""The residual and the penalty of each replica."""

_FIRST_STEP_KELVIN, _LONGEST_STEP_KELVIN = 10.0, 300.0
_WAVES, _STEEPEST_FALL = 12, 2.5  # a move's waves fall with a random power of their order


class Replicas(NamedTuple):
    replicas: Float[Array, "gammas chains bins+2"]  # a profile, then its residual and penalty
    best: Float[Array, "gammas chains bins+2"]
    log_steps: Float[Array, "2 gammas chains"]  # for the next move and the one after


class RandomStep(NamedTuple):
    """The random numbers of one step. All γ share them, since they are costly to draw."""

    wave: Float[Array, "chains bins"]
    threshold: Float[Array, "2 chains"]


class Rates(NamedTuple):
    acceptance: Float[Array, ""]
    swap: Float[Array, ""]


def _cost(replicas: Array, gamma: Array) -> Array:
    return replicas[..., -2] + gamma * replicas[..., -1]


def init(profiles: Float[Array, "gammas chains bins"], terms: Terms) -> Replicas:
    replicas = jnp.concatenate([profiles, terms(profiles)], -1)
    log_steps = jnp.full((2, *profiles.shape[:2]), np.log(_FIRST_STEP_KELVIN))
    return Replicas(replicas, replicas, log_steps)


def _propose(profiles: Array, wave: Array, keep_spread: Array) -> Array:
    moved = profiles + wave
    mean = profiles.mean(-1, keepdims=True)
    centred = moved - moved.mean(-1, keepdims=True)
    ratio = jnp.sum((profiles - mean) ** 2, -1) / (jnp.sum(centred**2, -1) + 1e-12)
    return jnp.where(keep_spread, mean + centred * jnp.sqrt(ratio)[..., None], moved)


def _partners(gammas: int, chains: int) -> np.ndarray:
    """Flat indices of swap partners in four phases: even and odd pairs along each axis."""
    grid = np.arange(gammas * chains).reshape(gammas, chains)
    phases = []
    for parity in (0, 1):
        for axis in (1, 0):
            index = np.arange(grid.shape[axis])
            partner = np.clip(index + 1 - 2 * ((index + parity) % 2), 0, index[-1])
            phases.append(np.take(grid, partner, axis).ravel())
    return np.stack(phases)


def _swap(replicas: Array, gamma: Array, heat: Array, phase: Array, threshold: Array) -> tuple:
    gammas, chains = heat.shape
    partner = jnp.asarray(_partners(gammas, chains))[phase]
    own = jnp.arange(partner.size)
    offered = replicas.reshape(partner.size, -1)[partner].reshape(replicas.shape)
    loss = ((_cost(offered, gamma) - _cost(replicas, gamma)) / heat).ravel()
    paired = partner != own
    swapped = paired & (loss + loss[partner] < threshold[jnp.minimum(own, partner) % chains])
    replicas = jnp.where(swapped.reshape(gammas, chains, 1), offered, replicas)
    return replicas, swapped.sum() / jnp.maximum(paired.sum(), 1)


def step(
    state: Replicas,
    index: Array,
    noise: RandomStep,
    heat: Float[Array, "gammas chains"],
    gamma: Float[Array, "gammas 1"],
    t_range: Float[Array, "2"],
    terms: Terms,
) -> tuple[Replicas, Rates]:
    wave = jnp.exp(state.log_steps[0])[..., None] * noise.wave
    profiles = _propose(state.replicas[..., :-2], wave, index % 2 == 0)
    profiles = jnp.clip(profiles, t_range[0], t_range[1])
    proposed = jnp.concatenate([profiles, terms(profiles)], -1)
    accepted = _cost(proposed, gamma) - _cost(state.replicas, gamma) < heat * noise.threshold[0]
    replicas = jnp.where(accepted[..., None], proposed, state.replicas)
    adapted = state.log_steps[0] + _ADAPTATION * (accepted - _TARGET_ACCEPTANCE)
    improved = _cost(replicas, gamma) < _cost(state.best, gamma)
    best = jnp.where(improved[..., None], replicas, state.best)
    replicas, swap_rate = _swap(replicas, gamma, heat, index % 4, noise.threshold[1])
    log_steps = jnp.stack([state.log_steps[1], jnp.minimum(adapted, np.log(_LONGEST_STEP_KELVIN))])
    return Replicas(replicas, best, log_steps), Rates(accepted.mean(dtype=heat.dtype), swap_rate)


def anneal(
    key: PRNGKeyArray,
    profiles: Float[Array, "gammas chains bins"],
    gamma: Float[Array, " gammas"],
    t_range: Float[Array, "2"],
    terms: Terms,
    steps: int,
) -> tuple[Float[Array, "gammas chains bins"], Rates]:
    """The best profile that each chain met, coldest chain first, and the mean rates."""
    _, chains, bins = profiles.shape
    modes = np.arange(min(bins, _WAVES))
    waves = np.cos(np.pi * modes[:, None] * (np.arange(bins) + 0.5) / bins)
    draws = jax.random.uniform(key, (steps, chains, modes.size + 3), jnp.float32, 1e-7)
    draws = draws.astype(profiles.dtype)
    fall = jnp.exp(-_STEEPEST_FALL * draws[..., 2:3] * np.log(1 + modes))
    amplitude = (2 * draws[..., 3:] - 1) * fall
    noise = RandomStep(amplitude @ waves, -jnp.log(draws[..., :2]).swapaxes(1, 2))
    ladder = np.geomspace(*_HEAT_RANGE, chains)

    def cool(state: Replicas, inputs: tuple[Array, RandomStep]) -> tuple[Replicas, Rates]:
        index, noise = inputs
        scale = abs(_cost(state.best, gamma[:, None]).min(1, keepdims=True))
        heat = scale * ladder * _COOLING ** (index / steps)
        return step(state, index, noise, heat, gamma[:, None], t_range, terms)

    state, rates = lax.scan(cool, init(profiles, terms), (jnp.arange(steps), noise))
    return state.best[..., :-2], Rates(rates.acceptance.mean(), rates.swap.mean())
