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


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """On a CPU, JAX reads such an array where it lies, and copies any other."""
    spare = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][: spare.size - 64].view(dtype).reshape(shape)


def padded(tree: Any, length: int) -> Any:
    """With the last row of each array repeated up to this length."""
    return jax.tree.map(lambda rows: rows[np.minimum(np.arange(length), len(rows) - 1)], tree)


def stacked(trees: list) -> Any:
    return jax.tree.map(lambda *leaves: np.array(leaves), *trees)


def take_rows(stack: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], stack)


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`where` for whole pytrees."""
    return jax.tree.map(lambda *both: jnp.where(condition, *both), chosen, otherwise)
