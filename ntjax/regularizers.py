"""Penalties on a profile. Any JAX function from bin temperatures (K) to a scalar serves as well.

The bins are half of a symmetric path, from the wall to the centre. Bind parameters with
`jax.tree_util.Partial(huber, delta=5.0)` to keep them differentiable.
"""

from ntjax.solve import (
    curvature,
    first_difference,
    huber,
    maximum_entropy,
    third_difference,
    total_variation,
)

__all__ = [
    "curvature",
    "first_difference",
    "huber",
    "maximum_entropy",
    "third_difference",
    "total_variation",
]
