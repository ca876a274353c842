"""The method uniform: one temperature, with the intervals that the noise gives it."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.problem import Problem
from ntjax.solve._estimate import MOST_CUT, Estimate, touches_range
from ntjax.solve._limits import UniformFit, fit_nonnegative, fit_uniform, looks_uniform
from ntjax.solve._method import Method, Task
from ntjax.solve._noise import noise_levels

_CHANCE_GAIN_IN_CHI2 = 12.0  # what a free distribution gains on uniform gas one time in 400


def _noise(problem: Problem, single: UniformFit) -> tuple[Array, Array]:
    """The usual factor on the errors, and the half width of 90% over all that may be."""
    scale, log_prior, *_ = noise_levels(problem)
    misfit = (problem.n_data - 2) * jnp.log(scale) + 0.5 * (single.residual / scale) ** 2
    chance = jax.nn.softmax(log_prior - misfit)
    inside = jax.scipy.special.erf(NINETY_PERCENT * scale[:, None] / scale / 2**0.5) @ chance
    return jnp.exp(chance @ jnp.log(scale)), NINETY_PERCENT * jnp.interp(0.9, inside, scale)


def _one_temperature(task: Task) -> Estimate:
    problem, single = task.problem, fit_uniform(task.problem)
    (usual, reach), free = _noise(problem, single), fit_nonnegative(problem)
    model, slope = problem.kernel_and_slope(single.temperature)
    with_kelvin = single.standard_error * (model @ slope) / (model @ model)
    of_column = jnp.hypot(1 / (single.column * jnp.linalg.norm(model)), with_kelvin)
    ends, kelvin = reach * np.array([-1, 1]), jnp.full(task.plan.bins, single.temperature)
    bars = single.temperature * jnp.exp(ends * single.standard_error / single.temperature)
    inside = bars.clip(problem.t_range[0], problem.t_range[1])
    is_chance = single.residual**2 - free.residual**2 < _CHANCE_GAIN_IN_CHI2
    fits = looks_uniform(problem, single, free) | (problem.noise_known & is_chance)
    return Estimate(
        temperature=kelvin,
        bars=inside[:, None] + 0 * kelvin,
        mean_bars=inside,
        column=single.column,
        column_bars=single.column * jnp.exp(ends * of_column),
        fitted=single.column * model,
        uniform=jnp.array(True),
        pressure_on_range=jnp.maximum(touches_range(problem, kelvin), MOST_CUT * (bars != inside)),
        diagnostics={
            "one_temperature_fits": fits,
            "noise_scale": usual,
            "t_mean_scatter": usual * single.standard_error,
        },
    )


UNIFORM = Method("uniform", _one_temperature, chunk_size=512)
