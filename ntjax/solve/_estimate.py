"""What every method hands back from the device."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ntjax._core.problem import Problem

MOST_CUT = 0.8  # an interval that is cut is not yet a result that is pressed against the end
_TOUCHING = 2e-3  # relative; about the step of the search grid


class Estimate(NamedTuple):
    """A distribution with its bars, K. Methods that have no bars give NaN."""

    temperature: Float[Any, " bins"]
    bars: Float[Any, "2 bins"]
    mean_bars: Float[Any, "2"]
    column: Float[Any, ""]
    column_bars: Float[Any, "2"]
    fitted: Float[Any, " rows"]
    uniform: Bool[Any, ""]
    pressure_on_range: Float[Any, "2"]  # the chance that the gas lies past each end
    diagnostics: dict[str, Any]


def touches_range(problem: Problem, temperature: Float[Array, " bins"]) -> Float[Array, "2"]:
    ends = jnp.stack([temperature[0], temperature[-1]])
    return jnp.where(abs(ends / problem.t_range - 1) < _TOUCHING, 1.0, 0.0)
