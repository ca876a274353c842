"""Small dense factorisations that are safe under `vmap`.

On a CPU, jaxlib spreads a batched LAPACK call over XLA's thread pool and waits for it from
inside that pool. As many such calls at once as there are cores deadlock. So on a CPU a batch
is factorised one matrix at a time; other devices get the batched call.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Function = TypeVar("Function", bound=Callable[..., Any])
LARGEST_BATCHED_SVD = 32


def in_full_precision(function: Function) -> Function:
    """Unless told, a GPU multiplies float32 in TF32, whose ten bits can move a result by 10 K."""

    @functools.wraps(function)
    def pinned(*arguments: Any, **keywords: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return cast(Function, pinned)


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
        each = zip(arguments, is_batched, strict=True)
        stacks = [v if batched else jnp.broadcast_to(v, (size, *v.shape)) for v, batched in each]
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


def _plain_svd(matrix: Array) -> tuple[Array, Array, Array]:
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    return left, values, right


def batchable_svd(matrix: Float[Array, "m n"]) -> tuple[Array, Array, Array]:
    """cuSOLVER batches the triangle of a QR, but neither its Q nor a large SVD."""
    rows, columns = matrix.shape
    if not min(rows, columns) <= LARGEST_BATCHED_SVD < max(rows, columns):
        return _plain_svd(matrix)
    if rows < columns:
        left, values, right = batchable_svd(matrix.T)
        return right.T, values, left.T
    packed, scales = jnp.linalg.qr(matrix, mode="raw")
    left, values, right = _plain_svd(jnp.triu(packed.T[:columns]))
    reflectors = jnp.triu(packed, 1) + jnp.eye(columns, rows)

    def reflect(vectors: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        return vectors - jnp.outer(step[1] * step[0], step[0] @ vectors), None

    padded = jnp.pad(left, ((0, rows - columns), (0, 0)))
    return lax.scan(reflect, padded, (reflectors, scales), reverse=True)[0], values, right


def svd(matrix: Float[Array, "m n"]) -> tuple[Array, Array, Array]:
    """The thin one: U, the singular values, and Vᵀ."""
    return lax.platform_dependent(matrix, cpu=_plain_svd, default=batchable_svd)


@_looped_on_cpu
def _inverse_factor(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


@jax.custom_jvp
def whitening(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangle W with W · covariance · Wᵀ = 1."""
    return _inverse_factor(covariance)


@whitening.defjvp
def _whitening_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = whitening(*primals)
    change = value @ tangents[0] @ value.T
    return value, (jnp.diag(jnp.diag(change)) / 2 - jnp.tril(change)) @ value
