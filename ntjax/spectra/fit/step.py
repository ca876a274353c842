"""Gauss and Newton's step, from a state to the likeliest unknowns by its tangent."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core.linalg import whitening
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.effects.stray_light import shortening
from ntjax.spectra.fit.prior import Conditions, likeliest_plain, one_mole_fraction, prior_of
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.state import State
from ntjax.spectra.linearise.tangent import Tangent
from ntjax.spectra.reduce.likelihood import Likelihood

_REACH_OF_GAS = 0.05  # relative change of the spectrum, over which the lines' errors hold
_LONGEST_STEP = 8  # reaches
_STIFFNESS = 5  # σ for each reach past a limit


class Step(NamedTuple):
    cost: Any  # −2 ln p of the state's unknowns, and the volume of their posterior
    likelihood: Likelihood  # of their change
    prior: tuple[Any, Any]  # the means and the σ, after the step
    covariance: Float[Any, "unknowns unknowns"]
    whole: Float[Any, " unknowns"]  # the change to the likeliest unknowns
    distance: Any  # its length, in the reaches over which the tangent holds
    state: State  # after as much of it as the tangent may be followed for


class _Belief(NamedTuple):
    """In the prior's σ, from its mean."""

    mean: Float[Array, " unknowns"]
    covariance: Float[Array, "unknowns unknowns"]

    def told(self, place: Array, value: Any, precision: Array) -> "_Belief":
        """Of one unknown. A negative precision takes back what the prior told."""
        along = self.covariance[place]
        gain = along * precision / (1 + precision * along[place])
        mean = self.mean + gain * (value - self.mean[place])
        return _Belief(mean, self.covariance - jnp.outer(gain, along))


def of_each_gas(model: Model, tangent: Tangent) -> Float[Array, "gases nodes nodes"]:
    shape = model.places.gas.shape
    return jnp.einsum("wgagb->gab", tangent.gas_gram.reshape(-1, *shape, *shape))


def _switched(
    model: Model, is_present: Array, sigma: Array, found: _Belief
) -> tuple[Array, _Belief]:
    """Of the effects that may be absent, switch the one whose evidence asks for it most."""
    prior, comes = model.prior, is_present < 0.5
    other = jnp.where(comes, prior.wide, prior.sigma)
    added = jnp.where(prior.wide > 0, (sigma / jnp.where(prior.wide > 0, other, 1)) ** 2 - 1, 0)
    shrinkage = 1 + added * jnp.diag(found.covariance)
    loss = added * found.mean**2 / shrinkage + jnp.log(shrinkage / (1 + added))
    loss += 2 * jnp.log(prior.odds) * (comes - is_present)
    # Past its limits it is not that effect, but a fault of the list.
    size = prior.mean + sigma * found.mean / shrinkage
    loss = jnp.where(comes & (size != size.clip(prior.lowest, prior.highest)), 0, loss)
    best = jnp.argmin(loss)
    switches = loss[best] < -0.5  # so that a tie does not swing
    following = is_present.at[best].set(jnp.where(switches, comes[best], is_present[best]))
    return following, found.told(best, 0, switches * added[best])


def _distances(model: Model, tangent: Tangent, now: Array, change: Array) -> tuple[Array, Array]:
    """Of the gas, and of the other unknowns."""
    both, (_, shared, own) = model.named(jnp.stack([now, change])).gas, model.places
    signal, moved = abs(jnp.vecdot(both, jnp.matvec(of_each_gas(model, tangent), both))) + 1e-100
    stray = np.hstack([shared.common_stray_light, own.stray_light[:, 0], own.offset[:, 0]])
    deepest = jnp.max(tangent.segments.shown * (tangent.brightness > 0))
    reach = jnp.asarray(model.prior.reach).at[stray].multiply(shortening(deepest))
    return jnp.sqrt(jnp.max(moved / (_REACH_OF_GAS**2 * signal + 1))), abs(change / reach).max()


def gauss_newton(
    model: Model, state: State, conditions: Conditions, data: Likelihood, tangent: Tangent
) -> Step:
    (mean, sigma), now, prior = prior_of(model, state, conditions), state.unknowns, model.prior
    miss, slopes = one_mole_fraction(model, state, conditions)
    likelihood = data.plus(Likelihood.of(slopes[None], -miss[None]))
    excess, stiffness = now - now.clip(prior.lowest, prior.highest), (_STIFFNESS / prior.reach) ** 2
    limited = likelihood.plus(Likelihood(jnp.diag(stiffness * (excess != 0)), -stiffness * excess))
    scaled = sigma[:, None] * limited.information * sigma
    factor = whitening(scaled + np.eye(now.size))
    off_mean = (now - mean) / jnp.where(sigma > 0, sigma, np.inf)
    cost = off_mean @ off_mean + miss**2 + stiffness @ excess**2 + state.plain_cost.sum()
    cost += 2 * (state.is_present @ jnp.log(prior.odds) - jnp.log(jnp.diag(factor)).sum())

    left = factor.T @ factor
    pull, plain = left @ (sigma * limited.about(mean - now).score), []
    for first in model.places.gas[:, 0].tolist():
        nodes = slice(first, first + GAS_NODES)
        # What the spectrum says of the prior's mean, with all about that integrated out.
        told, size = left @ scaled[:, nodes] / sigma[nodes], sigma[nodes]
        of_mean = Likelihood(told[nodes] / size[:, None], pull[nodes] / size)
        plain.append(likeliest_plain(of_mean.about(-mean[nodes])))
        pull -= told @ (plain[-1][0] - mean[nodes])
        mean = mean.at[nodes].set(plain[-1][0])
    is_present, found = _switched(model, state.is_present, sigma, _Belief(pull, left))
    # The limit that the step would run furthest past holds already.
    target = mean + sigma * found.mean
    past = (target - target.clip(prior.lowest, prior.highest)) * (excess == 0)
    worst = jnp.argmax(stiffness * past**2)
    at_limit = found.mean[worst] - past[worst] / (sigma[worst] + 1e-100)
    found = found.told(worst, at_limit, (stiffness * sigma**2 * (past != 0))[worst])
    whole = mean + sigma * found.mean - now

    # The spectrum is linear in the gas, so that goes all the way: to its best for the others' step.
    # Their slopes were drawn with this gas, so the further it moves, the less they do.
    of_gas, of_others = _distances(model, tangent, now, whole)
    longest, gas = _LONGEST_STEP / (1 + (of_gas / _LONGEST_STEP) ** 2), slice(model.places.gas.size)
    undone = whole.at[gas].set(0) * (1 - longest / jnp.maximum(of_others, longest))
    alone = factor[gas, gas] * sigma[gas]
    change = (whole - undone).at[gas].add(alone @ (likelihood.information[gas] @ undone) @ alone)
    plain_gas, plain_cost = map(jnp.stack, zip(*plain, strict=True))
    then = State(now + change, plain_gas, plain_cost, is_present, state.variances)
    covariance, distance = sigma[:, None] * found.covariance * sigma, jnp.maximum(of_gas, of_others)
    following = prior_of(model, then, conditions)
    return Step(cost, likelihood, following, covariance, whole, distance, then)
