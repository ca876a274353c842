"""Fit every shape of the library to the data: its column, centre and variance.

In the scaled log temperature u a path is `centre + √variance · shape`. The kernel is a polynomial
in u, so the model depends on a shape only through its moments, and thousands of shapes cost a
few small matrix products.

Each shape is fitted to data with its own draw of noise added along the three directions that
the fit can follow. That makes it a sample, not a best fit, and its density is known
("randomize then optimize": Bardsley, Solonen, Haario and Laine, 2014).
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ntjax._core import polynomial
from ntjax._core.arrays import choose, take_rows
from ntjax._core.linalg import in_full_precision
from ntjax._core.problem import Problem
from ntjax.solve._limits import best_fitting
from ntjax.solve._prior import MOMENTS

FITTED_ROWS = 10  # later rows hold under a millionth of the signal
_SHIFT_ORDERS, _NEWTON_STEPS = 5, 4
_ORDER = np.arange(MOMENTS)
_RISE = (np.arange(48) + 0.5) / 48
# Flat; mostly cold; mostly hot; and hot but for a thin edge.
_ANCHOR_SHAPES = np.array([_RISE, _RISE**4, 1 - _RISE**4, 1 - _RISE**16])
_STANDARD = (_ANCHOR_SHAPES.T - _ANCHOR_SHAPES.mean(1)) / _ANCHOR_SHAPES.std(1)
_ANCHOR_MOMENTS = np.mean(_STANDARD[..., None] ** _ORDER, 0)
_CLEARLY_BETTER_CHI2 = 50.0
_BINOMIAL = np.array([[math.comb(n, k) for k in _ORDER] for n in range(2 * MOMENTS)], float)
_TETHER = np.array([[0, 1 / 0.5, 0], [0, 0, 1 / 0.4]])
"""Loose pull of centre and variance towards the anchor, for data that hardly fix them."""

# Centres and variances are in u, which runs from −1 to 1. The limits keep a step inside the
# region where its linearisation holds.
_START_ENDS, _ANCHOR_STEPS = 25, 5
_LEAST_VARIANCE, _MOST_VARIANCE, _MOST_UNCERTAIN_VARIANCE = 1e-4, 0.5, 0.1
_ANCHOR_SHIFT_STEP, _ANCHOR_VARIANCE_FALL = 0.1, 30
_COLUMN_STEP, _VARIANCE_STEP, _FURTHEST_SHIFT = (0.3, 3), 10, 0.7
_SETTLED_VARIANCE, _SETTLED_SHIFT = 0.2, 0.02  # a last step this small leaves a tenth of it


class Anchor(NamedTuple):
    """The fit of one simple shape, which every other starts from.

    A shape's parameters are its column over the anchor's, its centre less the anchor's, and its
    variance.
    """

    column: Float[Array, ""]
    centre: Float[Array, ""]
    variance: Float[Array, ""]
    series: Float[Array, "shift_orders rows moments"]
    data: Float[Array, " rows"]
    directions: Float[Array, "rows 3"]  # that the fit can follow
    tether: Float[Array, "3 3"]  # the loose pull, seen along those directions


class ShapeFits(NamedTuple):
    parameters: Float[Array, "3 shapes"]
    residual: Float[Array, "rows shapes"]
    followed: Float[Array, "3 shapes"]  # the residual along the anchor's directions
    log_jacobian: Float[Array, " shapes"]
    converged: Bool[Array, " shapes"]


def _series(problem: Problem, centre: Array) -> Float[Array, "shift_orders rows moments"]:
    """Coefficients of shift^j · (the k-th central moment) in the model, about `centre`."""
    monomials = polynomial.shortened(problem.matrix[:FITTED_ROWS], MOMENTS)
    lowering = polynomial.powers(centre, MOMENTS)[np.maximum(_ORDER[:, None] - _ORDER, 0)]
    taylor = jnp.pad(monomials @ (_BINOMIAL[:MOMENTS] * lowering), ((0, 0), (0, _SHIFT_ORDERS)))
    shifted = jnp.stack([taylor[:, order : order + MOMENTS] for order in range(_SHIFT_ORDERS)])
    return shifted * _BINOMIAL[np.arange(_SHIFT_ORDERS)[:, None, None] + _ORDER, _ORDER]


@functools.cache
def _grid_of_starts() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each anchor shape between many pairs of ends: the centres, variances and moments."""
    low, high = (np.linspace(-1, 1, _START_ENDS)[i][:, None] for i in np.triu_indices(_START_ENDS))
    paths = low + (high - low) * _ANCHOR_SHAPES[:, None]
    moments = np.polynomial.polynomial.polyvander(paths, polynomial.TERMS - 1).mean(2)
    return paths.mean(2), paths.var(2), moments.swapaxes(1, 2)


def _orthonormal(vectors: list[Array]) -> tuple[Array, Array]:
    """Gram and Schmidt's, twice over: the basis in columns, and each vector in it in rows."""
    basis: list[Array] = []
    for vector in vectors:
        for unit in 2 * basis:
            vector = vector - jnp.sum(unit * vector) * unit
        basis.append(vector / jnp.sqrt(jnp.sum(vector**2)))
    return jnp.stack(basis, 1), jnp.stack(vectors) @ jnp.stack(basis, 1)


@jax.jit
def _anchor_of_shape(
    problem: Problem, noise: Array, shape: Array, *grid: Array
) -> tuple[Anchor, Array]:
    """Also returns its χ²."""
    centres, variances, moments = grid
    best, column = best_fitting(problem, moments)
    data = problem.data[:FITTED_ROWS]

    def gauss_newton(point: Array, _: None) -> tuple[Array, tuple[Anchor, Array]]:
        column, centre, variance = point
        series = column * _series(problem, centre)
        central = polynomial.powers(jnp.sqrt(variance), MOMENTS) * shape
        model = series[0] @ central
        slopes = [model, series[1] @ central, series[0] @ (_ORDER * central) / (2 * variance)]
        basis, factor = _orthonormal(list(jnp.hstack([jnp.stack(slopes), noise * _TETHER.T])))
        step = _solve3(factor, (data - model) @ basis[:FITTED_ROWS])[0]
        uncertainty = jnp.minimum(noise / factor[2, 2], _MOST_UNCERTAIN_VARIANCE)
        tether = basis[FITTED_ROWS:].T @ (noise * _TETHER)
        widest = jnp.maximum(variance, uncertainty)
        here = Anchor(column, centre, widest, series, data, basis[:FITTED_ROWS], tether)
        moved = [
            column * jnp.clip(1 + step[0], 0.5, 2),
            jnp.clip(centre + jnp.clip(step[1], -_ANCHOR_SHIFT_STEP, _ANCHOR_SHIFT_STEP), -1, 1),
            jnp.clip(variance + step[2], variance / _ANCHOR_VARIANCE_FALL, _MOST_VARIANCE),
        ]
        return jnp.stack(moved), (here, jnp.sum((data - model) ** 2) / noise**2)

    start = jnp.stack([column, centres[best], variances[best] + _LEAST_VARIANCE])
    return take_rows(lax.scan(gauss_newton, start, length=_ANCHOR_STEPS)[1], -1)


def anchor(problem: Problem, noise: Float[Array, ""]) -> Anchor:
    """The flat shape's fit, unless the data are so precise that they reject it for a skewed one."""
    shapes = [jnp.asarray(values) for values in (_ANCHOR_MOMENTS, *_grid_of_starts())]

    def try_next(state: tuple[Anchor, Array, Array]) -> tuple[Anchor, Array, Array]:
        best, least, index = state
        found, chi2 = _anchor_of_shape(problem, noise, *(values[index] for values in shapes))
        is_better = (index == 0) | (chi2 < least - _CLEARLY_BETTER_CHI2)
        best, least = choose(is_better, (found, chi2), (best, least))
        return best, least, index + 1

    def goes_on(state: tuple[Anchor, Array, Array]) -> Array:
        return (state[1] > _CLEARLY_BETTER_CHI2) & (state[2] < len(_ANCHOR_SHAPES))

    like = jax.eval_shape(_anchor_of_shape, problem, noise, *(values[0] for values in shapes))[0]
    first = jax.tree.map(jnp.zeros_like, like), jnp.full((), jnp.inf), jnp.array(0)
    return lax.while_loop(goes_on, try_next, first)[0]


def _solve3(columns: Any, target: Float[Array, "3 ..."]) -> tuple[list[Array], Array]:
    """Cramer's rule along the leading axes: the solution and the determinant."""

    def volume(a: Array, b: Array, c: Array) -> Array:
        x, y, z = (a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))
        return x + y + z

    a, b, c = columns
    determinant = volume(a, b, c)
    volumes = volume(target, b, c), volume(a, target, c), volume(a, b, target)
    return [each / determinant for each in volumes], determinant


def _horner(coefficients: Any, x: Array) -> Array:
    value = coefficients[-1]
    for order in reversed(range(len(coefficients) - 1)):
        value = value * x + coefficients[order]
    return value


class _NewtonSystem(NamedTuple):
    """Each shape's column, shift and variance, and Newton's system there."""

    parameters: tuple[Array, Array, Array]
    jacobian: tuple[Array, Array, Array]
    miss: Float[Array, "3 shapes"]


def _terms(series: Array, moments: Array, variance: Array) -> Float[Array, "orders rows shapes"]:
    return jnp.tensordot(series, polynomial.powers(jnp.sqrt(variance), MOMENTS) * moments, 1)


def _linearised(base: Anchor, moments: Array, kick: Array, parameters: tuple) -> _NewtonSystem:
    dtype, (column, shift, variance) = moments.dtype, parameters
    series = jnp.einsum("jrk,rd->jdk", base.series, base.directions)
    # The slope in variance needs fewer orders of the shift than the value does.
    series = jnp.concatenate([series, series[:3] * (_ORDER / 2).astype(dtype)])
    terms, tether = _terms(series, moments, variance), base.tether.T[:, :, None]
    orders = [terms[order] for order in range(len(terms))]
    model = _horner(orders[:_SHIFT_ORDERS], shift)
    by_shift = column * _horner([n * orders[n] for n in range(1, _SHIFT_ORDERS)], shift)
    by_variance = column / variance * _horner(orders[_SHIFT_ORDERS:], shift)
    miss = (base.data @ base.directions)[:, None] + kick - column * model
    miss -= tether[1] * shift + tether[2] * (variance - base.variance)
    return _NewtonSystem(parameters, (model, by_shift + tether[1], by_variance + tether[2]), miss)


def _stepped(here: _NewtonSystem) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """The next parameters, the Jacobian's determinant, and whether the step was small."""
    (column, shift, variance), (step, determinant) = here.parameters, _solve3(*here[1:])
    moved = (
        column * jnp.clip(1 + step[0] / column, *_COLUMN_STEP),
        jnp.clip(shift + step[1], -_FURTHEST_SHIFT, _FURTHEST_SHIFT),
        jnp.clip(variance + step[2], variance / _VARIANCE_STEP, variance * _VARIANCE_STEP),
    )
    is_small = (abs(step[2]) < _SETTLED_VARIANCE * variance) & (abs(step[1]) < _SETTLED_SHIFT)
    return moved, determinant, is_small


@in_full_precision
def stretch(
    base: Anchor,
    moments: Float[Array, "moments shapes"],
    kick: Float[Array, "3 shapes"],
    dtype: str,
) -> ShapeFits:
    """Solve for the parameters at which each shape's followed residual equals its `kick`."""
    # In units of the signal, so that products of three rows stay within float32's range.
    signal = jnp.linalg.norm(base.data)
    scaled = {name: getattr(base, name) / signal for name in ("series", "data", "tether")}
    given = base._replace(**scaled), moments, kick / signal
    base, moments, kick = jax.tree.map(lambda values: values.astype(dtype), given)
    ones = jnp.ones_like(kick[0])
    identity = tuple(np.eye(3, dtype=dtype)[:, :, None] * ones)
    first = _NewtonSystem((ones, 0 * ones, base.variance * ones), identity, 0 * kick)  # type: ignore

    # The system is carried from turn to turn, or XLA would compute it anew for each unknown.
    def newton(_: int, here: _NewtonSystem) -> _NewtonSystem:
        return _linearised(base, moments, kick, _stepped(here)[0])

    last = lax.fori_loop(0, _NEWTON_STEPS, newton, first)
    (column, shift, variance), determinant, settled = _stepped(last)
    residual = column * _horner(_terms(base.series, moments, variance), shift) - base.data[:, None]
    parameters = jnp.stack([column, shift, variance])
    pull = base.tether[:, 1:] @ parameters[1:] - base.tether[:, 2:] * base.variance
    parameters = parameters.astype(signal.dtype)
    followed, log_jacobian = base.directions.T @ residual + pull, jnp.log(abs(determinant))
    log_jacobian += 3 * jnp.log(signal)
    return ShapeFits(parameters, residual * signal, followed * signal, log_jacobian, settled)
