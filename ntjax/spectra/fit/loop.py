"""The one loop. It lowers one cost, −2 ln p of the spectrum, the unknowns and the variances:

    cost = `variances.cost` + `Step.cost`

A round linearises at a trial state, finds the cost there, and steps from it. A trial that does not
lower the cost is dropped, and the next lies a third as far along the same step. The loop ends when
the step is so short that the tangent holds over all of it.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ntjax._core.arrays import choose
from ntjax._core.linalg import in_full_precision
from ntjax._core.programs import QUICKEST_BUILD, Program
from ntjax.spectra.fit import variances
from ntjax.spectra.fit.prior import Conditions, prior_of
from ntjax.spectra.fit.step import Step, gauss_newton
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.state import State
from ntjax.spectra.linearise.tangent import Tangent, linearise
from ntjax.spectra.reduce.reduction import Measured, Residual, reduce

MOST_ROUNDS = 30
_NEAR = 4  # reaches
_SPIKE = 7  # the doubt of a point that is about 50σ off
_SHORTEST_SHARE, _TRIFLING_COST = 0.1, 0.05
_DOUBTFUL_CHI2 = 25.0  # of a step that is left when no share of it lowers the cost


class Status(enum.IntEnum):
    SETTLED, UNSETTLED, FAULTY = range(3)


class Round(NamedTuple):
    state: State
    tangent: Tangent
    cost: Any
    step: Step  # whose state has the likeliest variances too
    residual: Residual  # after that step
    distance: Any  # of the step; within 1 the tangent holds


class Descent(NamedTuple):
    best: Round
    trial: State
    share: Any  # of the best round's step, that led to the trial
    rounds: Any
    has_stalled: Any

    @property
    def is_settled(self) -> Any:
        step = self.best.step
        is_slight = step.whole @ step.likelihood.information @ step.whole < _DOUBTFUL_CHI2
        return (self.best.distance <= 1) | (self.has_stalled & is_slight)


class Start(NamedTuple):
    """Another spectrum's tangent saves a fit its first round, and a like spectrum all of them."""

    state: State
    tangent: Tangent


def blank_state(model: Model) -> State:
    """With no gas. NumPy or JAX."""
    gas, mean = np.zeros(model.places.gas.shape), model.prior.mean
    return State(mean, gas, gas[:, 0], 0 * mean, variances.first_variances(model))


@functools.partial(Program, cpu_options=QUICKEST_BUILD)
def _no_tangent(model: Model, state: State) -> Tangent:
    shapes = jax.eval_shape(linearise, model, state, state.variances.point_doubt)
    return jax.tree.map(jnp.zeros_like, shapes)


def start_from(model: Model, state: State | None = None) -> Start:
    """By default from no gas. Its tangent serves no spectrum."""
    return Start(state or blank_state(model), _no_tangent(model, blank_state(model)))


def first_state(model: Model, spectrum: Measured, conditions: Conditions) -> State:
    """As stated, and with all that the spectrum shows taken for noise."""
    blank = blank_state(model)
    noise = jnp.log(jnp.mean(spectrum.absorbance**2, 1).astype(float) + 1e-24)
    noisy = blank.variances._replace(noise=noise, point_doubt=0 * spectrum.absorbance)
    return blank._replace(unknowns=prior_of(model, blank, conditions)[0], variances=noisy)


@in_full_precision
def one_round(
    model: Model, state: State, tangent: Tangent, absorbance: Array, conditions: Conditions
) -> Round:
    """`tangent` is that at `state`."""
    likelihood, residual = reduce(model, tangent, absorbance)
    step = gauss_newton(model, state, conditions, likelihood, tangent)
    unknown = variances.unknown_share(model, tangent, step.covariance)
    cost = step.cost + variances.cost(model, tangent, state.variances, residual, unknown)
    residual = residual.after(model, tangent, step.state.unknowns - state.unknowns)
    is_near = (step.distance < _NEAR) & state.plain_gas.any()
    then = variances.likeliest(model, tangent, state.variances, residual, unknown, is_near)
    distance = variances.distance(model, tangent, state.variances, then).clip(step.distance)
    step = step._replace(state=step.state._replace(variances=then))
    return Round(state, tangent, cost, step, residual, lax.stop_gradient(distance))


def _unless_spiked(first: Round, is_foreign: Array) -> State:
    """Another spectrum's state gives a spike its full weight, and then only the weights move."""
    now, then = first.state, first.step.state
    is_spiked = jnp.any(then.variances.point_doubt > now.variances.point_doubt + _SPIKE)
    return choose(is_foreign & is_spiked, now._replace(variances=then.variances), then)


def _serves(tangent: Tangent, spectrum: Measured) -> Array:
    """Whether another spectrum's tangent weighs about the points that this one has."""
    has, weighs = spectrum.brightness > 0, tangent.brightness
    return jnp.all(has | (weighs < 0.1)) & (jnp.sum(has & (weighs == 0)) < has.sum() / 50)


def _own_unless(is_borrowed: Array, borrowed: Tangent, model: Model, *at: Any) -> Tangent:
    """A loop of one turn or none. Under `vmap`, a `cond` would copy the table for each lane."""

    def turn(last: tuple) -> tuple:
        _, inside = lax.optimization_barrier((last[0], at))  # or XLA lifts it out of the loop
        return jnp.array(False), linearise(model, *inside)

    return lax.while_loop(lambda last: last[0], turn, (~is_borrowed, borrowed))[1]


def settle(
    model: Model,
    start: Start,
    is_fresh: Array,
    spectrum: Measured,
    conditions: Conditions,
    most_rounds: Any,
) -> Descent:
    @jax.jit
    def look(trial: State, is_borrowed: Array) -> Round:
        tangent = _own_unless(is_borrowed, start.tangent, model, trial, spectrum.brightness)
        return one_round(model, trial, tangent, spectrum.absorbance, conditions)

    def goes_on(search: Descent) -> Array:
        return ~(search.best.distance <= 1) & ~search.has_stalled & (search.rounds < most_rounds)

    def turn(search: Descent) -> Descent:
        found = look(search.trial, search.rounds < 0)
        is_foreign = ~is_fresh & jnp.isinf(search.best.distance) & (found.distance > 1)
        found = found._replace(step=found.step._replace(state=_unless_spiked(found, is_foreign)))
        gain = search.best.cost - found.cost
        # A borrowed tangent weighs the points otherwise, so its cost is none to compare with.
        found = found._replace(cost=jnp.where(search.rounds < 0, np.inf, found.cost))
        best = lax.cond(gain > 0, lambda: found, lambda: search.best)
        share = jnp.where(gain > 0, jnp.minimum(3 * search.share, 1), search.share / 3)
        ends = best.state, best.step.state
        trial = jax.tree.map(lambda a, b: a + share.astype(a.dtype) * (b - a), *ends)
        has_stalled = jnp.where(gain > 0, gain < _TRIFLING_COST, share < _SHORTEST_SHARE)
        return Descent(best, trial, share, search.rounds + 1, has_stalled)

    borrows = ~is_fresh & _serves(start.tangent, spectrum)
    state = choose(is_fresh, first_state(model, spectrum, conditions), start.state)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(look, state, borrows))
    worst = blank._replace(cost=np.inf, distance=np.inf)
    search = Descent(worst, state, share=1.0, rounds=0 - borrows.astype(int), has_stalled=False)
    return lax.while_loop(goes_on, turn, jax.tree.map(jnp.asarray, search))
