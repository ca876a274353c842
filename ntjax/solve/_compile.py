"""`jax.jit` for the package's top-level programs."""

from collections.abc import Callable

import jax


def compiled(function: Callable) -> Callable:
    return jax.jit(function)
