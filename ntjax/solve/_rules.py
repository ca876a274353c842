"""The L-curve as a value, and the rules that pick a point on it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_FLAT_PENALTY = 1e-3  # of the free fit's
_WELL_APART = 0.2  # on logarithmic axes
_NEARLY_BEST, _STILL_ACTING = 1.05, 1.02  # residuals, over the least on the curve
_LEAST_FREEDOM = 1e-3


class LCurve(NamedTuple):
    """Tikhonov solutions in order of falling γ, and the two limiting cases.

    Attributes:
        profile: Bin temperatures in bin order, K.
        residual: Norm of the whitened residual.
        penalty: The regularizer's value, without γ.
        parameters: Effective number of fitted parameters, the column included.
        n_data: Number of measured values.
        noise: Estimated size of one whitened error; 1 where stated errors hold.
        residual_uniform: Residual of the best single temperature.
        residual_lsq: Residual of nonnegative least squares.
        penalty_lsq: Penalty of its inverse CDF.
    """

    gamma: Float[Array, " gammas"]
    profile: Float[Array, "gammas bins"]
    column: Float[Array, " gammas"]
    residual: Float[Array, " gammas"]
    penalty: Float[Array, " gammas"]
    parameters: Float[Array, " gammas"]
    n_data: Float[Array, ""]
    noise: Float[Array, ""]
    residual_uniform: Float[Array, ""]
    residual_lsq: Float[Array, ""]
    penalty_lsq: Float[Array, ""]


Rule = Callable[[LCurve], Int[Array, ""]]


def corner_distance(curve: LCurve) -> Float[Array, " gammas"]:
    residual = (curve.residual - curve.residual_lsq) / curve.residual_uniform
    return jnp.hypot(residual, curve.penalty / jnp.maximum(abs(curve.penalty_lsq), 1e-12))


def corner(curve: LCurve) -> Int[Array, ""]:
    """The paper's rule: nearest to the corner of the rectangle that the limiting cases span."""
    return jnp.argmin(corner_distance(curve))


def _is_flat(curve: LCurve) -> Array:
    """Above a finite γ all solutions are one, and their likeness says nothing."""
    return curve.penalty < _FLAT_PENALTY * abs(curve.penalty_lsq)


def maximum_curvature(curve: LCurve) -> Int[Array, ""]:
    """The sharpest bend of the curve on logarithmic axes."""
    points = jnp.log(jnp.maximum(jnp.stack([curve.residual, curve.penalty], 1), 1e-30))
    # Circles through triples of points that are well apart; close ones bend at random.
    offset = points[None] - points[:, None]
    index = jnp.arange(len(points))
    apart = (jnp.linalg.norm(offset, axis=-1) > _WELL_APART) & ~_is_flat(curve)
    before = jnp.where(apart & (index < index[:, None]), index, -1).max(1)
    after = jnp.where(apart & (index > index[:, None]), index, index.size).min(1)
    a, b = offset[index, before], offset[index, jnp.minimum(after, index.size - 1)]
    sides = jnp.linalg.norm(jnp.stack([a, b, a - b]), axis=-1).prod(0)
    bend = (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / sides
    defined = (before >= 0) & (after < index.size) & ~_is_flat(curve)
    return jnp.where(defined.any(), jnp.argmax(jnp.where(defined, bend, -jnp.inf)), corner(curve))


def discrepancy(curve: LCurve) -> Int[Array, ""]:
    """The largest γ that fits to within the noise, or nearly as well as any γ does."""
    allowed = jnp.maximum(curve.noise * jnp.sqrt(curve.n_data), _NEARLY_BEST * curve.residual.min())
    return jnp.argmax(curve.residual <= allowed)


def gcv(curve: LCurve) -> Int[Array, ""]:
    """Generalized cross-validation."""
    return jnp.argmin(curve.residual / jnp.maximum(curve.n_data - curve.parameters, _LEAST_FREEDOM))


def quasi_optimality(curve: LCurve) -> Int[Array, ""]:
    """Where the distribution changes least with log γ."""
    if curve.gamma.size == 1:
        return jnp.array(0)
    change = jnp.linalg.norm(jnp.diff(jnp.sort(curve.profile), axis=0), axis=1)
    rate = change / jnp.maximum(-jnp.diff(jnp.log(curve.gamma)), 1e-9)
    # At the other end too the solution stands still, once the penalty has stopped acting.
    acting = curve.residual > _STILL_ACTING * curve.residual.min()
    candidate = (acting & ~_is_flat(curve))[:-1]
    best = jnp.argmin(jnp.where(candidate, rate, jnp.inf))
    return jnp.where(candidate.any(), best, corner(curve))


RULES = {f.__name__: f for f in (corner, maximum_curvature, discrepancy, gcv, quasi_optimality)}
