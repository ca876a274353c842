"""Singular value decomposition of the linestrength matrix, and its truncated solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ntjax.solve._table import require_float64

_SIGNIFICANT_SIGMAS = 3.0


class Svd(NamedTuple):
    """`matrix = measurement_basis · diag(singular_values) · solution_basisᵀ`, as a pytree.

    Build it with `decompose`; `jax.vmap` batches that, and these methods, over sets of lines.
    """

    measurement_basis: Float[Array, "lines k"]
    singular_values: Float[Array, " k"]
    solution_basis: Float[Array, "temperatures k"]

    @property
    def rank(self) -> Int[Array, ""]:
        """How many singular values stand above rounding, by NumPy's default tolerance."""
        size = max(len(self.measurement_basis), len(self.solution_basis))
        tolerance = size * jnp.finfo(self.singular_values.dtype).eps * self.singular_values[0]
        return jnp.sum(self.singular_values > tolerance)

    def rank_above_noise(self, data: Float[Array, " lines"], noise: ArrayLike) -> Int[Array, ""]:
        """How many leading terms to keep: those whose share of `data` exceeds 3σ, bar lone gaps."""
        faint = abs(data @ self.measurement_basis) < _SIGNIFICANT_SIGMAS * noise
        faint = jnp.append(faint, jnp.ones(2, bool))
        return jnp.clip(jnp.argmax(faint[:-1] & faint[1:]), 1, self.rank)

    def solve(self, data: Float[Array, " lines"], rank: ArrayLike) -> Float[Array, " temperatures"]:
        """The column at each temperature from the first `rank` terms. It may be negative."""
        kept = jnp.arange(self.singular_values.size) < jnp.minimum(rank, self.rank)
        gain = jnp.where(kept, 1 / jnp.where(kept, self.singular_values, 1), 0)
        return self.solution_basis @ (gain * (data @ self.measurement_basis))


@jax.jit
def decompose(matrix: Float[ArrayLike, "lines temperatures"]) -> Svd:
    """Decompose a matrix such as `strength_ratio` gives. Pad a set of lines with zero rows."""
    require_float64()
    return oriented(*jnp.linalg.svd(matrix, full_matrices=False))


def oriented(left: Array, values: Array, right: Array) -> Svd:
    sign = jnp.where(right[:, 0] < 0, -1, 1)  # the same on every device: positive at the cold end
    return Svd(left * sign, values, right.T * sign)
