"""Polynomials in log T: the smooth functions φ of a `Problem`.

A kernel is interpolated at Chebyshev nodes. In log T that holds exp(−c₂E″/T) / TQ(T) with fewer
terms than in 1/T: 20 against 24 for nine digits on 200–1300 K. The interpolant is kept as a
power series, which XLA evaluates three times faster; because the Chebyshev coefficients fall
quickly, the conversion costs no accuracy.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev

from ntjax._core.arrays import namespace

TERMS = 24
NODES = chebyshev.chebpts1(TERMS)
_NODES_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, TERMS - 1)).T
_CHEBYSHEV_TO_POWERS, _POWERS_TO_CHEBYSHEV = (
    np.array([np.pad(convert(row), (0, TERMS))[:TERMS] for row in np.eye(TERMS)])
    for convert in (chebyshev.cheb2poly, chebyshev.poly2cheb)
)

_INSIDE = 1 - 1e-12  # at the very ends, an arc cosine has no slope
DERIVATIVE = np.diag(np.arange(1.0, TERMS), -1)
"""Coefficients, times this, are those of the derivative."""


def to_unit(temperature: ArrayLike, t_range: Float[Any, "2"]) -> Any:
    """The coordinate that runs from −1 to 1 over `t_range`. NumPy or JAX."""
    log = namespace(temperature, t_range).log
    return 2 * log(temperature / t_range[0]) / log(t_range[1] / t_range[0]) - 1


def to_kelvin(unit: ArrayLike, t_range: Float[Any, "2"]) -> Any:
    xp = namespace(unit, t_range)
    return t_range[0] * xp.exp(0.5 * (unit + 1) * xp.log(t_range[1] / t_range[0]))


def powers(unit: Float[Array, "*shape"], terms: int = TERMS) -> Float[Array, "terms *shape"]:
    """unit ** (0, 1, …) by squaring, which fuses into one cheap loop."""
    order = np.arange(terms)[:, None]
    result, square = jnp.ones((), unit.dtype), unit.ravel()
    for bit in range((terms - 1).bit_length()):
        result = result * jnp.where(order >> bit & 1 == 1, square, 1)
        square = square * square
    return result.reshape(terms, *unit.shape)


def interpolant(values: Float[Array, "*rows nodes"]) -> Float[Array, "*rows terms"]:
    """Coefficients of the polynomial through values at `NODES`."""
    # In two steps: the product of the two matrices would amplify rounding 1e8-fold.
    return (values @ _NODES_TO_CHEBYSHEV) @ _CHEBYSHEV_TO_POWERS


def node_weights(unit: Float[Any, "*shape"], nodes: int = TERMS) -> Float[Any, "*shape nodes"]:
    """These, times values at Chebyshev's nodes, give their interpolant. NumPy or JAX."""
    arrays = namespace(unit)
    angle = arrays.arccos(arrays.clip(unit, -_INSIDE, _INSIDE))
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1))
    return arrays.cos(angle[..., None] * np.arange(nodes)) @ to_chebyshev


def mean_node_weights(unit: Float[Any, "*rows points"], nodes: int = TERMS) -> Any:
    """The same for the interpolant's mean over `unit`."""
    return node_weights(unit, nodes).mean(-2)


def shortened(coefficients: Float[Array, "*rows terms"], terms: int) -> Float[Array, "*rows fewer"]:
    """The polynomial of fewer terms that stays nearest on −1…1."""
    return coefficients @ (_POWERS_TO_CHEBYSHEV[:, :terms] @ _CHEBYSHEV_TO_POWERS[:terms, :terms])


def truncation_error(coefficients: Float[Array, "rows terms"]) -> Float[Array, ""]:
    """An estimate of the interpolation error: the size of the last Chebyshev terms."""
    return jnp.linalg.norm(coefficients @ _POWERS_TO_CHEBYSHEV[:, -2:])
