"""Small dense factorisations that are safe under `vmap`.

On a CPU, jaxlib spreads a batched LAPACK call over XLA's thread pool and waits for it from
inside that pool. As many such calls at once as there are cores deadlock. So on a CPU a batch
is factorised one matrix at a time; other devices get the batched call.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


def map_rows(function: Callable[..., Any], *stacks: Any, vectorised: Any = None) -> Any:
    """`vmap`, but on a CPU a loop, which also keeps each row's work within the cache."""
    return lax.platform_dependent(
        *stacks,
        cpu=lambda *stacks: lax.map(lambda row: function(*row), stacks),
        default=jax.vmap(vectorised or function),
    )


def _looped_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batch(size: int, is_batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        stacks = [
            argument if batched else jnp.broadcast_to(argument, (size, *argument.shape))
            for argument, batched in zip(arguments, is_batched, strict=True)
        ]
        result = map_rows(wrapped, *stacks, vectorised=function)
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(function)(lambda *arguments: wrapped(*arguments))


@_looped_on_cpu
def solve_positive(matrix: Float[Array, "n n"], target: Float[Array, "n k"]) -> Float[Array, "n k"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), target)


@_looped_on_cpu
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@_looped_on_cpu
def left_singular_vectors(matrix: Float[Array, "m n"]) -> Float[Array, "m n"]:
    return jnp.linalg.svd(matrix, full_matrices=False)[0]


@_looped_on_cpu
def _inverse_factor(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, jnp.eye(len(matrix)), left_side=True, lower=True)


@jax.custom_jvp
def whitening(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangle W with W · covariance · Wᵀ = 1."""
    return _inverse_factor(covariance)


@whitening.defjvp
def _whitening_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = whitening(*primals)
    change = value @ tangents[0] @ value.T
    return value, (jnp.diag(jnp.diag(change)) / 2 - jnp.tril(change)) @ value
