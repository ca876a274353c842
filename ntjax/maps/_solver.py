"""From one frame's beams to its field: Gauss-Newton, with Laplace's intervals. Pure JAX.

The unknowns are, end to end: the `Constants` less their means, the list's errors, and the two
processes' coefficients. The noise starts high and is lowered, so that coarse features come first.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core.arrays import choose
from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.linalg import in_full_precision, whitening
from ntjax.maps import _field
from ntjax.maps._field import CONSTANTS_SIGMA, FIRST_SCALES, Constants, Link
from ntjax.maps._problem import MapProblem
from ntjax.spectra import Likelihood

_FIRST_ROUGHNESS, _ROUGHNESS_LEFT = 0.3, 0.55  # of both processes, as noise; and after each round
_FEWEST_ROUNDS, _MOST_FIELD_ROUNDS = 16, 80
_ROUNDS_BEFORE_JUDGING = 12  # until then the scales are too smooth for a sharp edge
_STEP_LENGTHS, _PROBE = np.array([1.0, 0.7, 0.4, 0.2, 0.05, 0.01, 0.0]), 0.1
_FOLLOWED = 0.25  # of the gain that the gradient promises; with less, the noise is not lowered
_SETTLED_GAIN = 0.02  # in χ² for each beam
_BAD_BEAM, _BAD_OVER_TYPICAL = 200.0, 20.0  # χ² of a beam against all the others
_MOST_LEFT_OUT = 0.15  # of the beams; with more at odds, the model is
_FLATTENING = 1.15, 0.75  # of the sigmoid, as factors on its floor and on its ceiling
_TRACE = 0.02  # of the richest gas
_FIRST = FIRST_SCALES, 1.0, 0.0  # and the excess, and the weight
_TO_90_PERCENT = NINETY_PERCENT * np.array([0.0, -1, 1])[:, None]

Regularizer = Callable[[Array], Array] | None


class Field(NamedTuple):
    """The first index runs over the estimate and its lower and upper bounds."""

    temperature: Float[Any, "3 *shape"]
    mole_fraction: Float[Any, "3 *shape"]
    outside: Float[Any, "2"]  # K, and the mole fraction
    axis_shift: Any  # cm
    axis_told: Any  # the share of its prior's variance that the beams took away
    misfit: Float[Any, " beams"]  # χ² for each number that a beam tells, against the other beams
    used: Any
    is_settled: Any
    is_pressed: Any  # against each end of the range


class _Iterate(NamedTuple):
    unknowns: Array
    scales: Float[Array, "2 2"]
    excess: Array  # of the noise's variance over the stated one
    weight: Array  # of the regularizer
    used: Array
    misfit: Array
    factor: Array  # its transpose times itself is the covariance
    gain: Array
    stage: Array  # of the lowering of the noise
    rounds: Array


class _Linked(NamedTuple):
    problem: MapProblem
    link: Link

    def split(self, unknowns: Array) -> tuple[Constants, Array, Array]:
        """The constants, the errors, and each process's coefficients."""
        ends = np.cumsum([CONSTANTS_SIGMA.size, self.problem.beams.loadings.shape[-1]])
        constants, errors, coefficients = jnp.split(unknowns, ends)
        return Constants(*constants + self.link.mean), errors, coefficients.reshape(2, -1)

    def processes(self, unknowns: Array) -> Float[Array, "2 points"]:
        return self.split(unknowns)[2] @ self.problem.geometry.basis.T

    def on_grid(self, inside: Array, outside: Array) -> Array:
        grid = self.problem.geometry.grid
        return jnp.where(grid < 0, outside, inside[grid])

    def temperature(self, unknowns: Array) -> Array:
        constants = self.split(unknowns)[0]
        inside = self.link.gas(constants, *self.processes(unknowns))[0]
        return self.on_grid(inside, self.link.outside(constants)[0])

    def _predicted(self, constants: Constants, processes: Array) -> Array:
        gases = self.link.gas(constants, *processes), self.link.outside(constants)
        inside, outside = (self.problem.at_nodes(*gas) for gas in gases)
        return self.problem.predicted(inside, outside, constants.axis_shift, constants.longer)

    def residual(self, unknowns: Array) -> Float[Array, "beams rows"]:
        (constants, errors, _), beams = self.split(unknowns), self.problem.beams
        of_gas = self._predicted(constants, self.processes(unknowns))
        return beams.data - beams.loadings @ errors - of_gas

    def slopes(self, unknowns: Array) -> tuple[Array, Float[Array, "2 beams rows points"]]:
        """Of the predicted data: with the unknowns, and with each process at each point."""
        constants, processes = self.split(unknowns)[0], self.processes(unknowns)
        problem = self.problem
        gas = functools.partial(self.link.gas, constants)
        at_nodes = jax.linearize(lambda p: problem.at_nodes(*gas(*p)), processes)[1]
        local = jax.vmap(at_nodes)(jnp.eye(2)[..., None] * jnp.ones_like(processes))
        weights = problem.geometry.weights_at(constants.axis_shift)
        by_point = jnp.einsum("brn,fpn->fbrp", problem.beams.kernel, local) * weights[:, None]
        slopes = jax.jacfwd(lambda c: self._predicted(Constants(*c), processes))
        of_constants = slopes(jnp.array(constants))
        parts = [of_constants, problem.beams.loadings, *(by_point @ problem.geometry.basis)]
        return jnp.concatenate(parts, -1), by_point

    def variances(self, scales: Array) -> tuple[Array, Array]:
        geometry = self.problem.geometry
        return _field.variances(scales, geometry.frequency, geometry.grid.ndim)


def _whitening_of_beams(model: _Linked, point: _Iterate, by_point: Array) -> Array:
    """What is too fine for the basis counts as noise, correlated over half its shortest wave."""
    geometry = model.problem.geometry
    fine = model.variances(point.scales)[1] + (_FIRST_ROUGHNESS * _ROUGHNESS_LEFT**point.stage) ** 2
    step = (geometry.axis[1] - geometry.axis[0]) / geometry.axis[-1]
    together = (np.pi / geometry.frequency.max() / step) ** geometry.grid.ndim
    covariance = jnp.einsum("f,fbrp,fbsp->brs", fine * together, by_point, by_point)
    covariance += point.excess * jnp.eye(by_point.shape[2])
    return jax.vmap(whitening)(covariance) * point.used[:, None, None]


def _prior(model: _Linked, point: _Iterate) -> Likelihood:
    """With what the beams say of the list's errors alone."""
    errors, start = model.problem.of_errors(point.used), CONSTANTS_SIGMA.size
    of_field = model.variances(point.scales)[0]
    variance = jnp.concatenate([CONSTANTS_SIGMA**2, jnp.ones_like(errors.score), of_field.ravel()])
    around = start, variance.size - start - errors.score.size
    information, score = (jnp.pad(part, around) for part in errors)
    return Likelihood(information + jnp.diag(1 / variance), score)


def _misfits(residual: Array, jacobian: Array, factor: Array) -> Array:
    """Each beam's χ² against what all the others predict."""
    spread = jacobian @ factor.T
    left = (1 + 1e-9) * jnp.eye(residual.shape[1]) - spread @ spread.mT
    return jnp.sum(jnp.matvec(jax.vmap(whitening)(left), residual) ** 2, 1)


def _rescaled(model: _Linked, point: _Iterate, moved: Array, factor: Array) -> tuple[Array, Array]:
    """The processes' likelier scales, and how many numbers the data determine of the first."""
    geometry, found = model.problem.geometry, model.split(moved)[2].ravel()
    spread, prior = factor[:, -found.size :], model.variances(point.scales)[0][0]
    posterior = found, spread.T @ spread
    waves = geometry.frequency, geometry.grid.ndim
    scales = _field.likelier_scales(point.scales, *posterior, *waves)
    return scales, jnp.sum(1 - jnp.diag(posterior[1])[: prior.size] / prior)


def _worst_if_bad(model: _Linked, point: _Iterate, misfit: Array, typical: Array) -> Array:
    is_bad = misfit > jnp.maximum(_BAD_BEAM, _BAD_OVER_TYPICAL * typical)
    may_go = point.used.sum() > (1 - _MOST_LEFT_OUT) * model.problem.beams.used.sum()
    return is_bad & (misfit == misfit.max()) & may_go


def _round(model: _Linked, regularizer: Regularizer, point: _Iterate) -> _Iterate:
    now, (jacobian, by_point) = point.unknowns, model.slopes(point.unknowns)
    white, prior = _whitening_of_beams(model, point, by_point), _prior(model, point)
    jacobian, residual = white @ jacobian, jnp.matvec(white, model.residual(now))
    flat, is_judged = jacobian.reshape(-1, now.size), point.stage >= _ROUNDS_BEFORE_JUDGING

    def penalty(unknowns: Array) -> Array:
        return regularizer(model.temperature(unknowns)) if regularizer else jnp.zeros(())

    def cost(unknowns: Array) -> Array:
        misfit = jnp.sum(jnp.matvec(white, model.residual(unknowns)) ** 2)
        return misfit - prior.at(unknowns) + 2 * point.weight * penalty(unknowns)

    hessian, slope = Likelihood.of(flat, residual.ravel()).plus(prior.about(now))
    if regularizer:
        field, change = jax.linearize(model.temperature, now)
        changes = jax.vmap(change)(jnp.eye(now.size))
        bent = jax.vmap(jax.linearize(jax.grad(regularizer), field)[1])(changes)
        hessian += point.weight * changes.reshape(now.size, -1) @ bent.reshape(now.size, -1).T
        slope -= point.weight * jax.grad(penalty)(now)
    factor = whitening(hessian)
    step = (factor @ slope) @ factor
    # The data hold the field in a narrow, curved valley, so the step bends with it (geodesic
    # acceleration: Transtrum and Sethna, 2012).
    probed = jnp.matvec(white, model.residual(now + _PROBE * step))
    unforeseen = (probed - residual + _PROBE * jacobian @ step) / _PROBE**2
    bend = (factor @ (unforeseen.ravel() @ flat)) @ factor
    trials = now + jnp.outer(_STEP_LENGTHS, step) + jnp.outer(_STEP_LENGTHS**2, bend)
    costs = jnp.nan_to_num(jax.vmap(cost)(trials), nan=jnp.inf)
    moved = trials[jnp.argmin(costs)]

    scales, determined = _rescaled(model, point, moved, factor)
    # MacKay's rule: a penalty pays a half for each number that the data determine.
    weight = is_judged * determined / 2 / (abs(penalty(moved)) + 1e-9)
    misfit = _misfits(residual - jacobian @ step, jacobian, factor)
    typical = jnp.nanmedian(jnp.where(point.used, misfit, jnp.nan))
    is_bad = is_judged & _worst_if_bad(model, point, misfit, typical)
    excess = jnp.maximum(point.excess * typical / residual.shape[1], 1)
    scales, excess = choose(point.stage < _FEWEST_ROUNDS, (scales, excess), point[1:3])
    # A step that finds nothing has only settled if the gradient promises nothing either.
    gain, promised = (each / point.used.sum() for each in (costs[-1] - costs.min(), slope @ step))
    is_followed = (gain > _FOLLOWED * promised) | (promised < 1)
    gain = jnp.where(is_bad.any(), jnp.inf, jnp.maximum(gain, promised))
    misfit = jnp.where(point.used, misfit * point.excess, point.misfit)
    # A bad beam has bent the field and its scales, so the fit starts over without it.
    onward = moved, scales, excess, weight, point.stage + is_followed, point.rounds + 1
    *kept, stage, rounds = choose(is_bad.any(), (0 * moved, *_FIRST, 0, 0), onward)
    return _Iterate._make([*kept, point.used & ~is_bad, misfit, factor, gain, stage, rounds])


def _with_bounds(model: _Linked, point: _Iterate) -> tuple[Array, Array]:
    """They are even about the temperature's level, and about the logarithm of the mole fraction."""

    def latent(unknowns: Array, fine: Array) -> Array:
        constants = model.split(unknowns)[0]
        first, second = model.processes(unknowns) + fine[:, None]
        fraction = model.link.gas(constants, first, second)[1]
        level = model.on_grid(constants.level + first, constants.outside_level)
        return jnp.stack([level, model.on_grid(jnp.log(fraction), constants.log_outside_fraction)])

    value, change = jax.linearize(latent, point.unknowns, jnp.zeros(2))
    fine = jnp.diag(jnp.sqrt(model.variances(point.scales)[1]))
    steps = jnp.pad(point.factor, ((0, 2), (0, 0))), jnp.pad(fine, ((len(point.factor), 0), (0, 0)))
    sigma = jnp.linalg.norm(jax.vmap(change)(*steps), axis=0)
    level, log_fraction = jnp.moveaxis(value + jnp.tensordot(_TO_90_PERCENT, sigma[None], 1), 1, 0)
    return model.link.kelvin(level), jnp.minimum(jnp.exp(log_fraction), 1)


@in_full_precision
def solve_field(problem: MapProblem, regularizer: Regularizer = None) -> Field:
    model, beams = _Linked(problem, _field.link_for(problem)), problem.beams
    count = CONSTANTS_SIGMA.size + beams.loadings.shape[-1] + 2 * problem.geometry.frequency.size
    unknown = jnp.full(beams.used.shape, jnp.nan)
    start = jnp.zeros(count), *_FIRST, beams.used, unknown, jnp.eye(count), jnp.inf, 0, 0

    def goes_on(point: _Iterate) -> Array:
        is_moving = (point.stage < _FEWEST_ROUNDS) | (point.gain > _SETTLED_GAIN)
        return is_moving & (point.rounds < _MOST_FIELD_ROUNDS)

    point = _Iterate(*map(jnp.asarray, start))
    point = lax.while_loop(goes_on, lambda at: _round(model, regularizer, at), point)
    constants = model.split(point.unknowns)[0]
    kelvin, fraction = _with_bounds(model, point)
    seen = jnp.where(fraction[0] > _TRACE * fraction[0].max(), kelvin[0], np.nan)
    coldest, hottest = map(jnp.multiply, _FLATTENING, model.link[:2])
    return Field(
        kelvin,
        fraction,
        jnp.array(model.link.outside(constants)),
        constants.axis_shift * problem.geometry.axis_error,
        1 - model.split(jnp.sum(point.factor**2, 0))[0].axis_shift,
        point.misfit / beams.data.shape[1],
        point.used,
        point.gain < 10 * _SETTLED_GAIN,
        jnp.array([jnp.nanmin(seen) < coldest, jnp.nanmax(seen) > hottest]),
    )
