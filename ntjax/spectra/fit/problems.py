"""Integrate out what the windows share, last of all. What is left is each gas's `Problem`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.arrays import choose
from ntjax._core.problem import ROWS, Problem
from ntjax.spectra.fit.loop import BeamEstimate
from ntjax.spectra.layout.beam import Beam
from ntjax.spectra.reduce.likelihood import Likelihood

_MIXING_STEPS = 4


class Problems(NamedTuple):
    """For each gas, `data` = `kernel` · (its column at each node) + unit noise."""

    kernel: Float[Any, "gases rows nodes"]
    data: Float[Any, "gases rows"]
    rank: Float[Any, " gases"]  # the later rows are zero
    mixing_ratios: Float[Any, " gases"]  # if well mixed, each column over the reported gas's

    def of_gas(self, gas: int, t_range: Any, factor: Any) -> Problem:
        """Of one spectrum or a stack. NumPy or JAX. `factor` is the true column over the fitted.

        The residual of the spectrum's many points is left out: no distribution could change it
        by the 7% that the paper's rule asks for. An empty row counts as the noise that it lacks.
        """
        data, zero = self.data[..., gas, :], 0 * self.rank[..., gas]
        matrix = polynomial.interpolant(self.kernel[..., gas, :, :] / factor[..., None, None])
        dropped = (ROWS - self.rank[..., gas] + 1e-12) ** 0.5
        return Problem(matrix, data, dropped, zero + ROWS, t_range + zero[..., None], zero == 0)


def _of_nodes(likelihood: Likelihood, sigma: Array, first: Any, guess: Array) -> tuple[Array, ...]:
    """With all but the nodes from `first` on integrated out."""
    own = first + np.arange(polynomial.TERMS)
    rest = likelihood.integrated(sigma.at[own].set(0))
    kernel, data, rank = Likelihood(rest.information[own][:, own], rest.score[own]).rows(
        ROWS, sigma[own]
    )
    return kernel, data + kernel @ guess, rank.astype(float)


def _well_mixed(estimate: BeamEstimate) -> tuple[tuple[Array, ...], Array]:
    """Each further gas adds a multiple of the reported gas's columns. By Gauss and Newton."""
    (gases, nodes), count = estimate.gas.shape, estimate.gas.size
    shared, physical = estimate.sigma[count:], estimate.physical

    def linearised(columns: Array, ratios: Array) -> tuple[Likelihood, Array]:
        """In the changes of the columns and the ratios, and in the shared parameters."""
        of_gas = jnp.hstack(
            [
                jnp.kron(ratios[:, None], np.eye(nodes)),
                jnp.kron(np.eye(gases)[:, 1:], columns[:, None]),
            ]
        )
        origin = jnp.pad((jnp.outer(ratios, columns) - estimate.guess).ravel(), (0, shared.size))
        likelihood = estimate.likelihood.about(origin).substituted(
            jax.scipy.linalg.block_diag(of_gas, np.eye(shared.size))
        )
        loose = abs(ratios[1:]) + estimate.guess[1:].sum(1) / estimate.guess[0].sum()
        return likelihood, jnp.concatenate([estimate.sigma[:nodes], loose, shared])

    def improved(_: int, point: tuple[Array, Array]) -> tuple[Array, Array]:
        likelihood, sigma = linearised(*point)
        # The broad prior stays centred on a real gas, or the columns would drift off it.
        centre = jnp.pad(physical[0] - point[0], (0, sigma.size - nodes))
        change = centre + likelihood.about(centre).posterior(sigma)[0]
        return point[0] + change[:nodes], point[1].at[1:].add(change[nodes : nodes + gases - 1])

    start = physical[0], physical.sum(1) / (physical[0].sum() + 1e-300)
    columns, ratios = jax.lax.fori_loop(0, _MIXING_STEPS, improved, start)
    return _of_nodes(*linearised(columns, ratios), 0, columns), ratios


def conclude(beam: Beam, estimate: BeamEstimate) -> Problems:
    firsts = polynomial.TERMS * np.arange(beam.gases)
    each = jax.lax.map(
        lambda one: _of_nodes(estimate.likelihood, estimate.sigma, *one), (firsts, estimate.guess)
    )
    if beam.gases == 1:
        return Problems._make((*each, jnp.ones(1)))
    mixed, ratios = _well_mixed(estimate)
    return Problems._make((*choose(beam.well_mixed, mixed, each), ratios))
