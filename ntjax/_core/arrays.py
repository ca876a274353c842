"""Helpers for code that serves NumPy on the host and JAX on the device, and for padded shapes."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is JAX's, else `numpy`."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def size_class(count: float, least: int = 1) -> int:
    """The next of 1, 2, 3, 4, 6, 8, 12, … times `least`, so that like inputs share programs."""
    units = max(math.ceil(count / least), 1)
    power = 1 << (units - 1).bit_length()
    return least * (power * 3 // 4 if 2 < units <= power * 3 // 4 else power)


def power_of_four(count: int, least: int) -> int:
    """A coarser class, for arrays whose padding costs next to nothing."""
    return least if count <= least else power_of_four(count, 4 * least)


def padded(tree: Any, length: int) -> Any:
    """With the last row of each array repeated up to this length."""
    return jax.tree.map(lambda rows: rows[np.minimum(np.arange(length), len(rows) - 1)], tree)


def take_rows(stack: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], stack)


def put_rows(stack: Any, rows: Any, part: Any) -> Any:
    for leaf, values in zip(jax.tree.leaves(stack), jax.tree.leaves(part), strict=True):
        leaf[rows] = values
    return stack


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`where` for whole pytrees."""
    return jax.tree.map(lambda *both: jnp.where(condition, *both), chosen, otherwise)


def only_if(is_needed: Any, compute: Any, otherwise: Any) -> Any:
    """Under `vmap` a `cond` always runs both branches, and this runs if any lane needs it."""
    start = is_needed, otherwise
    return jax.lax.while_loop(lambda s: s[0], lambda s: (~s[0], compute()), start)[1]
