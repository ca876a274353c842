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


def _looped_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def batch(size: int, is_batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        stacks = [
            argument if batched else jnp.broadcast_to(argument, (size, *argument.shape))
            for argument, batched in zip(arguments, is_batched, strict=True)
        ]
        result = lax.platform_dependent(
            *stacks,
            cpu=lambda *stacks: lax.map(lambda row: wrapped(*row), stacks),
            default=jax.vmap(function),
        )
        return result, jax.tree.map(lambda _: True, result)

    return functools.wraps(function)(lambda *arguments: wrapped(*arguments))


@_looped_on_cpu
def solve_positive(matrix: Float[Array, "n n"], target: Float[Array, "n k"]) -> Float[Array, "n k"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return jax.scipy.linalg.cho_solve((factor, True), target)


@_looped_on_cpu
def inverse_cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, jnp.eye(len(matrix)), left_side=True, lower=True)


@_looped_on_cpu
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors
