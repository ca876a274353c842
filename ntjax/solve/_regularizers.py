"""The built-in penalties, and for each the quadratic that bounds it near a profile."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from ntjax._core.linalg import eigh

Regularizer = Callable[[Float[Array, " bins"]], Float[Array, ""]]

_ROUNDING_KELVIN = 1e-5  # rounds the kink of a norm at zero, so that gradients exist there
_STEP_ROUNDING_KELVIN = 0.01
_HUBER_KELVIN = 20.0


def _differences(bins: int, order: int) -> np.ndarray:
    """Difference rows, with the profile mirrored past its last bin."""
    identity = np.eye(bins)
    return np.diff(np.vstack([identity, identity[::-1][: order - 1]]), order, axis=0)


def _curvature_rows(bins: int) -> np.ndarray:
    rows = -0.5 * _differences(bins, 2)
    rows[-1] *= 2  # the mirror row is T_N − T_{N−1}
    return rows


def _norm(values: Array) -> Array:
    return jnp.sqrt(values @ values + _ROUNDING_KELVIN**2) - _ROUNDING_KELVIN


def curvature(profile: Float[Array, " bins"]) -> Float[Array, ""]:
    """The paper's penalty: the norm of T_i − ½(T_{i−1} + T_{i+1}) and of T_N − T_{N−1}."""
    return _norm(_curvature_rows(profile.size) @ profile)


def first_difference(profile: Float[Array, " bins"]) -> Float[Array, ""]:
    """The norm of the steps between bins; favours even slopes."""
    return _norm(jnp.diff(profile))


def third_difference(profile: Float[Array, " bins"]) -> Float[Array, ""]:
    """The norm of third differences; a parabola about the centre is free."""
    return _norm(_differences(profile.size, 3) @ profile)


def total_variation(profile: Float[Array, " bins"]) -> Float[Array, ""]:
    """The sum of the absolute steps; permits sharp edges."""
    return jnp.sum(jnp.hypot(jnp.diff(profile), _STEP_ROUNDING_KELVIN) - _STEP_ROUNDING_KELVIN)


def huber(profile: Float[Array, " bins"], delta: ArrayLike = _HUBER_KELVIN) -> Float[Array, ""]:
    """Quadratic in steps below `delta` kelvin, and like total variation above."""
    step = abs(jnp.diff(profile))
    return jnp.sum(jnp.where(step < delta, step**2 / (2 * delta), step - delta / 2))


def maximum_entropy(profile: Float[Array, " bins"]) -> Float[Array, ""]:
    """Negative entropy of the profile relative to a uniform one of the same mean, K."""
    return profile @ jnp.log(profile / profile.mean())


def _norm_bound(rows: np.ndarray, profile: Array) -> Array:
    return rows.T @ rows / (_norm(rows @ profile) + _ROUNDING_KELVIN)


def _step_bound(step_size: Array) -> Array:
    rows = _differences(step_size.size + 1, 1)
    return rows.T / step_size @ rows


def _huber_bound(profile: Array, delta: ArrayLike = _HUBER_KELVIN) -> Array:
    return _step_bound(jnp.maximum(abs(jnp.diff(profile)), delta))


_BOUNDS: dict[Callable[..., Array], Callable[..., Array]] = {
    curvature: lambda t: _norm_bound(_curvature_rows(t.size), t),
    first_difference: lambda t: _norm_bound(_differences(t.size, 1), t),
    third_difference: lambda t: _norm_bound(_differences(t.size, 3), t),
    total_variation: lambda t: _step_bound(jnp.hypot(jnp.diff(t), _STEP_ROUNDING_KELVIN)),
    huber: _huber_bound,
    maximum_entropy: lambda t: jnp.diag(1 / t) - 1 / t.sum(),
}
REGULARIZERS = {function.__name__: function for function in _BOUNDS}


def as_pytree(regularizer: Regularizer) -> Partial:
    return regularizer if isinstance(regularizer, Partial) else Partial(regularizer)


def is_built_in(regularizer: Partial) -> bool:
    return regularizer.func in list(_BOUNDS)


def stiffness(regularizer: Partial, profile: Float[Array, " bins"]) -> Float[Array, "bins bins"]:
    """A positive semidefinite stand-in for the penalty's Hessian."""
    if is_built_in(regularizer):
        return _BOUNDS[regularizer.func](*regularizer.args, profile, **regularizer.keywords)
    hessian = jax.jacrev(jax.grad(regularizer))(profile)
    values, vectors = eigh(jnp.where(jnp.isfinite(hessian), hessian, 0))
    return vectors * abs(values) @ vectors.T
