"""The truncated SVD: the sum over the first k singular triples of (uᵀ·data / s) v."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev

from ntjax._core import polynomial
from ntjax._core.linalg import LARGEST_BATCHED_SVD, svd
from ntjax.solve._densities import from_density
from ntjax.solve._estimate import Estimate
from ntjax.solve._limits import search_grid
from ntjax.solve._method import Method, Task
from ntjax.solve._noise import noise_levels
from ntjax.solve._svd import Svd, oriented
from ntjax.solve._table import PaddedTable, whiten, whitened_kernel

_FINE_NODES = chebyshev.chebpts1(LARGEST_BATCHED_SVD)
_FINE_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_FINE_NODES, _FINE_NODES.size - 1)).T


def _of_table(table: PaddedTable, grid: Float[Array, " grid"]) -> Svd:
    """Of the exact matrix, whose rank a `Problem`'s polynomials would cap."""
    if len(table.elower) <= _FINE_NODES.size:
        return oriented(*svd(whitened_kernel(table, grid)))
    # But for the partition sum, which is the same for all lines, the kernel is so smooth that 32
    # temperatures give the rest to rounding. The whole matrix is then never formed.
    kelvin = polynomial.to_kelvin(_FINE_NODES, table.t_range)
    left, values, right = svd(whitened_kernel(table, kelvin) * table.partition(kelvin))
    angle = jnp.arccos(polynomial.to_unit(grid, table.t_range).clip(-1, 1))
    to_grid = _FINE_TO_CHEBYSHEV @ jnp.cos(np.arange(_FINE_NODES.size)[:, None] * angle)
    inner, values, right = svd(values[:, None] * right @ to_grid / table.partition(grid))
    return oriented(left @ inner, values, right)


def _estimate(task: Task) -> Estimate:
    problem, sample, plan, _ = task
    grid = search_grid(problem)
    if isinstance(sample, PaddedTable):
        parts, data = _of_table(sample, grid), whiten(sample.whitening, sample.snorm)
    else:
        parts, data = oriented(*svd(problem.kernel(grid).T)), problem.data
    if plan.truncation == "noise":
        rank = parts.rank_above_noise(data, noise_levels(problem).likeliest)
    elif plan.truncation == "precision":
        rank = parts.rank
    else:
        rank = jnp.minimum(int(plan.truncation), parts.rank)
    density = parts.solve(data, rank)
    negative_share = -jnp.minimum(density, 0).sum() / abs(density).sum()
    estimate = from_density(problem, grid, density, plan.bins)
    return estimate._replace(diagnostics={"rank": rank, "negative_share": negative_share})


TSVD = Method("tsvd", _estimate, chunk_size=128, options=("truncation",))
