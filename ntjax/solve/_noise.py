"""The noise level and outlying lines, judged without assuming any shape of profile.

The column at each Chebyshev node is given a broad Gaussian prior, of either sign. The evidence
for a noise level then has a closed form, because a `Problem`'s rows are the principal axes of
that prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ntjax._core import polynomial
from ntjax._core.problem import Problem
from ntjax.solve._limits import FINEST_NOISE

_LEVELS = 96
_TRUST_IN_STATED_ERRORS = 0.9
_NODE_PRIOR = 0.5  # standard deviation of each node's signal, relative to the whole signal
_OUTLIER_ODDS = 0.002  # for each line, before the data are seen
_FEWEST_LINES_FOR_OUTLIERS = 8
# A fault's size is log-uniform over about three decades from 3σ up: 2 ln(1000) / √(2π).
_LEAST_FAULT_SIGMAS, _FAULT_SPREAD = 3.0, 5.5


class NoiseLevels(NamedTuple):
    """Candidate factors on the errors, with their prior and their log evidence."""

    scale: Float[Array, " levels"]
    log_prior: Float[Array, " levels"]
    log_evidence: Float[Array, " levels"]
    signal_variance: Float[Array, " rows"]

    @property
    def log_posterior(self) -> Float[Array, " levels"]:
        return jax.nn.log_softmax(self.log_prior + self.log_evidence)

    @property
    def likeliest(self) -> Float[Array, ""]:
        return self.scale[jnp.argmax(self.log_prior + self.log_evidence)]


def noise_levels(problem: Problem) -> NoiseLevels:
    """Stated errors are probably right and otherwise too small; unstated ones are of any size."""
    signal = problem.misfit(jnp.zeros_like(problem.data))
    per_value = signal / jnp.sqrt(problem.n_data)
    lowest = jnp.maximum(jnp.where(problem.noise_known, 1.0, 0.0), FINEST_NOISE * per_value)
    spacing = jnp.log(jnp.maximum(per_value / lowest, 10.0)) / (_LEVELS - 1)
    scale = lowest * jnp.exp(spacing * jnp.arange(_LEVELS))
    # Errors understated twofold are commoner than tenfold; unstated ones have no preferred size.
    log_prior = jax.nn.log_softmax(jnp.where(problem.noise_known, -0.5 * jnp.log(scale), 0.0))
    trust = jnp.where(problem.noise_known, _TRUST_IN_STATED_ERRORS, 0.0)
    log_prior = jnp.log(((1 - trust) * jnp.exp(log_prior)).at[0].add(trust))

    kernel = problem.matrix @ np.vander(polynomial.NODES, increasing=True).T
    signal_variance = (_NODE_PRIOR * signal) ** 2 * jnp.sum(kernel**2 / (kernel**2).sum(0), 1)
    noise_variance = scale[:, None] ** 2
    volume = jnp.log1p(signal_variance / noise_variance).sum(1)
    misfit = (problem.data**2 / (signal_variance + noise_variance)).sum(1)
    log_evidence = -0.5 * (volume + misfit + (problem.dropped / scale) ** 2)
    log_evidence -= problem.n_data * jnp.log(scale)
    return NoiseLevels(scale, log_prior, log_evidence, signal_variance)


def outlying_line(
    problem: Problem,
    rotation: Float[Array, "lines rows"],
    data: Float[Array, " lines"],
    whitening: Float[Array, "lines ..."],
) -> Int[Array, ""]:
    """The line that is more likely wrong than right, or −1. `data` is whitened."""
    levels = noise_levels(problem)
    variance = levels.scale[:, None] ** 2
    if whitening.ndim == 2:
        # With correlated errors, a fault in one line points along a column of the whitening.
        directions = whitening / jnp.maximum(jnp.linalg.norm(whitening, axis=0), 1e-150)
        inside, leftover = directions.T @ rotation, (data - rotation @ problem.data) @ directions
        measured = jnp.any(whitening != 0, axis=0)
    else:
        inside, leftover, measured = rotation, data - rotation @ problem.data, whitening > 0
    row_precision = 1 / (levels.signal_variance + variance)
    outside = jnp.maximum(1 - jnp.sum(inside**2, 1), 0)
    precision = row_precision @ (inside**2).T + outside / variance
    surprise = ((row_precision * problem.data) @ inside.T + leftover / variance) ** 2 / precision
    size = jnp.maximum(surprise, _LEAST_FAULT_SIGMAS**2) ** 0.5
    log_ratio = 0.5 * surprise - jnp.log(size * _FAULT_SPREAD)
    log_odds = jax.nn.logsumexp(levels.log_posterior[:, None] + log_ratio, axis=0)
    log_odds = jnp.where(measured, log_odds + jnp.log(_OUTLIER_ODDS), -jnp.inf)
    found = (log_odds.max() > 0) & (problem.n_data >= _FEWEST_LINES_FOR_OUTLIERS)
    return jnp.where(found, jnp.argmax(log_odds), -1)
