"""The fit inside a user's traced program, with a gradient.

Nothing is differentiated through the loop. The gradient is that of its last tangent.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ntjax._core.linalg import in_full_precision
from ntjax._core.problem import Problem
from ntjax.spectra.fit.beam import fit_beam, only_in
from ntjax.spectra.fit.loop import MOST_ROUNDS, Start, Status
from ntjax.spectra.fit.prior import Conditions, prior_of
from ntjax.spectra.fit.problems import estimate_beam, gas_problems
from ntjax.spectra.layout.model import Model
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.reduce.reduction import measured, reduce


def _settled(model: Model, start: Start, absorbance: Array, conditions: Conditions) -> tuple:
    found, best = fit_beam(model, start, None, MOST_ROUNDS, absorbance, conditions)
    return best, found.status, found.used, found.quality.correlation


@jax.jit
@in_full_precision
def traced_problem(
    model: Model, start: Start, absorbance: Array, conditions: Conditions
) -> Problem:
    """Of the reported gas; NaN if the fit does not settle. In float64, so that it is smooth."""
    model, start = lax.optimization_barrier((model, start))  # or XLA folds them as it compiles
    start = jax.tree.map(lambda v: v.astype(float) if v.dtype == np.float32 else v, start)
    fixed = lax.stop_gradient((model, start, absorbance, conditions))
    best, status, used, correlation = jax.custom_batching.sequential_vmap(_settled)(*fixed)
    spectrum = measured(model, only_in(model, used, absorbance))
    score = reduce(model, best.tangent, spectrum.absorbance)[0].score
    likelihood = best.step.likelihood.plus(Likelihood(0, score - lax.stop_gradient(score)))
    prior = prior_of(model, best.step.state, conditions)
    step = best.step._replace(likelihood=likelihood, prior=prior)
    estimate = estimate_beam(model, best._replace(step=step), correlation)
    problem = gas_problems(model, estimate).of_gas(0, model.t_range, estimate.column_factor)
    return problem._replace(data=jnp.where(status == Status.SETTLED, 1, np.nan) * problem.data)
