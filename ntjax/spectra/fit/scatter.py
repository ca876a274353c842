"""The parts of a uniform fit's error: what differs from scan to scan, and what a record shares.

The estimate is linear in the spectrum. Its weight on each point, squared and summed, gives the
scatter. A wandering baseline adds to that, and the list's errors do not.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.fit.loop import Round
from ntjax.spectra.fit.problems import BeamEstimate
from ntjax.spectra.fit.uniform import uniform_ways, with_gas_held
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.tangent import point_variance
from ntjax.spectra.reduce.reduction import Residual

FREE_SIGMA = 1.0  # as the prior σ of ln(column) and of ln T


class ErrorParts(NamedTuple):
    scatter: Any  # of the temperature, over the σ that the `Problem` gives it
    shared: Float[Any, "2"]  # σ of ln(column) and of ln T, which the `Problem` leaves out


def error_parts(model: Model, best: Round, estimate: BeamEstimate, kelvin: Array) -> ErrorParts:
    ways = estimate.plain_gas[0].sum() * uniform_ways(model.t_range, kelvin)
    likelihood = with_gas_held(estimate.likelihood, ways[:, 0], ways)
    sigma = jnp.append(np.full(2, FREE_SIGMA), estimate.sigma[GAS_NODES:])
    spread = likelihood.posterior(sigma)[1]
    gains = spread[:2] @ spread.T
    pulls = -(gains @ likelihood.information)[:, 2:]  # of each prior's mean on the two
    gain, count = jnp.append(ways @ gains[1, :2], gains[1, 2:]), estimate.unknowns.size

    tangent, blank = best.tangent, Residual(*map(jnp.zeros_like, best.residual))
    points, local = blank.after(model, tangent, -gain[:count])
    shared = jnp.zeros(2)
    if estimate.shared is not None:
        (segment, slot, is_fitted, size), of_record = estimate.shared
        undone = gain[count:] / size - size * pulls[1, count - GAS_NODES :] / estimate.kept
        errors = blank.local.at[segment, slot].add((undone * is_fitted).astype(local.dtype))
        white = jnp.matvec(tangent.segments.spread, errors)
        points += jnp.vecmat(white, tangent.segments.local)
        local -= jnp.vecmat(white, tangent.segments.spread)
        shared = jnp.linalg.norm(pulls @ of_record[GAS_NODES:], axis=1)
    variances = best.state.variances
    noise = jnp.exp(variances.noise)[:, None] / point_variance(model, variances, tangent.depth)
    variance = jnp.sum(points**2 * noise) + jnp.sum(local[:, : -model.fitted_errors] ** 2)
    return ErrorParts(jnp.sqrt(estimate.kept * variance / gains[1, 1]).clip(max=1), shared)
