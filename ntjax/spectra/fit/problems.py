"""Integrate out what the windows share, last of all. What is left is each gas's `Problem`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.arrays import choose
from ntjax._core.problem import ROWS, Problem
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.effects.stray_light import column_factor
from ntjax.spectra.fit.loop import Round
from ntjax.spectra.fit.prior import OFF_PLAIN, mean_over_plain
from ntjax.spectra.fit.quality import LEAST_SIGNAL_TO_NOISE
from ntjax.spectra.fit.sharing import Located, Sharing, held, locate, with_errors
from ntjax.spectra.fit.step import of_each_gas
from ntjax.spectra.fit.variances import of_errors
from ntjax.spectra.layout.model import Model
from ntjax.spectra.linearise.state import KINDS
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.reduce.reduction import columns_of

TO_TERMS = polynomial.node_weights(polynomial.NODES, GAS_NODES).T
"""A kernel at the gas's nodes, times this, is that at a `Problem`'s."""


class BeamEstimate(NamedTuple):
    likelihood: Likelihood  # of the unknowns less their priors' means; then of any shared errors
    sigma: Float[Any, " all"]  # of those priors; the gas's only keeps it finite
    shared: tuple[Located, Any] | None  # where those errors lie, and `Sharing.spread`
    kept: Any  # of the tangent's information, since the noise is more correlated than it assumed
    plain_gas: Float[Any, "gases nodes"]
    unknowns: Float[Any, " unknowns"]
    free: Float[Any, " unknowns"]  # the same, were the gas not held near a plain one
    errors: Float[Any, " unknowns"]  # 1σ of those
    composition: tuple[Any, Any]  # the mole fraction and its slope, left free, and their covariance
    mean_width: tuple[Any, Any]  # what the lines' own errors add to it, and its σ; both relative
    column_factor: Any  # the true column over the fitted
    gas_gram: Float[Any, "nodes nodes"]  # of the reported gas's absorbance, over the noise
    signal_to_noise: Float[Any, " gases"]


def _mean_width(model: Model, best: Round, spread: Array) -> tuple[Array, Array]:
    """Of the reported gas's lines, by their areas and by how well their widths show."""
    tangent, errors, places = best.tangent, slice(-model.fitted_errors, None), model.places.shared
    lines, parts, first = tangent.lines, tangent.segments, places.log_pressure[0]
    slopes = jax.vmap(of_errors, (None, 1), 1)(tangent, lines.slopes)  # in each line's σ
    is_width = parts.place // model.chosen_lines == KINDS.index("pressure width")
    of_factor = slopes[:, places.width[0] - first] * is_width
    weight = of_errors(tangent, lines.sigma * lines.area[:, None]) * (of_factor > 0)
    weight *= 1 - parts.local_variance[:, errors]
    weight /= jnp.sum(weight * of_factor) + 1e-100
    taken = model.by_window(jnp.matvec(parts.taken[..., errors], weight))
    of_unknowns = -jnp.zeros(len(spread)).at[columns_of(model)].add(taken)
    of_unknowns = of_unknowns.at[first : model.common].add(jnp.matvec(slopes, weight).sum(0))
    own = jnp.sum(jnp.matvec(parts.spread[..., errors], weight) ** 2)
    sigma = jnp.sqrt(own + jnp.sum((of_unknowns @ spread) ** 2))
    return jnp.sum(weight * best.residual.local[:, errors]), sigma


def estimate_beam(
    model: Model, best: Round, correlation: Array, sharing: Sharing | None = None
) -> BeamEstimate:
    """`correlation` is what the residual shows in each window; the fit assumed the model's."""
    state, (gas, places, _), shared = best.step.state, model.places, None
    grams, (mean, sigma) = of_each_gas(model, best.tangent), best.step.prior
    # Even where no gas shows, there is room for some that clearly would.
    faintest = 3 * LEAST_SIGNAL_TO_NOISE / jnp.sqrt(jnp.linalg.diagonal(grams) + 1e-30)
    sigma = sigma.at[gas].set(jnp.maximum(sigma[gas] / OFF_PLAIN, faintest))
    told = jnp.trace(best.tangent.gas_gram, axis1=1, axis2=2) + 1e-100
    kept = told.sum() / (told @ jnp.maximum(correlation / model.windows.correlation, 1))
    likelihood = best.step.likelihood.about(mean - best.state.unknowns).times(kept)
    pair = np.r_[places.mole_fraction[0], places.fraction_slope]
    change, spread = likelihood.posterior(sigma.at[pair[1]].max(model.prior.wide[pair[1]]))
    errors, stray = jnp.linalg.norm(spread, axis=1), places.common_stray_light[0]
    if sharing is not None:
        where = locate(model, best, sharing.errors)
        whole = with_errors(model, best, mean, where).times(kept), jnp.append(sigma, where.sigma)
        is_its_own = jnp.pad(state.is_present, (0, where.sigma.size))
        likelihood, sigma, of_record = held(*whole, sharing, is_its_own)
        shared = where, of_record
    return BeamEstimate(
        likelihood,
        sigma,
        shared,
        kept,
        state.plain_gas,
        state.unknowns,
        mean + change,
        errors,
        (mean[pair] + change[pair], spread[pair] @ spread[pair].T),
        _mean_width(model, best, spread),
        column_factor(state.unknowns[stray], errors[stray]),
        grams[0],
        jnp.sqrt(abs(jnp.vecdot(state.plain_gas, jnp.matvec(grams, state.plain_gas))) + 1e-100),
    )


class Problems(NamedTuple):
    """For each gas, `data` = `kernel` · (its column at each node) + unit noise."""

    kernel: Float[Any, "gases rows nodes"]
    data: Float[Any, "gases rows"]
    rank: Float[Any, " gases"]  # the later rows are zero
    mixing_ratios: Float[Any, " gases"]  # if well mixed, each column over the reported gas's
    log_kelvin: Float[Any, "gases 2"]  # roughly its mean and its standard deviation

    def of_gas(self, gas: int, t_range: Any, factor: Any) -> Problem:
        """Of one spectrum or a stack. NumPy or JAX. `factor` is the true column over the fitted.

        The residual of the spectrum's many points is left out: no distribution could change it
        by the 7% that the paper's rule asks for. An empty row counts as the noise that it lacks.
        """
        data, zero = self.data[..., gas, :], 0 * self.rank[..., gas]
        kernel = self.kernel[..., gas, :, :] @ TO_TERMS / factor[..., None, None]
        matrix = polynomial.interpolant(kernel)
        dropped = (ROWS - self.rank[..., gas] + 1e-12) ** 0.5
        return Problem(matrix, data, dropped, zero + ROWS, t_range + zero[..., None], zero == 0)


def _of_nodes(likelihood: Likelihood, sigma: Array, first: Any, plain: Array) -> tuple[Array, ...]:
    """With all but the nodes from `first` on integrated out."""
    own = first + np.arange(GAS_NODES)
    kernel, data, rank = likelihood.marginal(own, sigma).rows(ROWS, sigma[own])
    return kernel, data + kernel @ plain, rank.astype(float)


def _well_mixed(estimate: BeamEstimate) -> tuple[tuple[Array, ...], Array]:
    """Each further gas adds a multiple of the reported gas's columns. By Gauss and Newton."""
    (gases, nodes), count = estimate.plain_gas.shape, estimate.plain_gas.size
    shared, plain = estimate.sigma[count:], estimate.plain_gas

    def linearised(columns: Array, ratios: Array) -> tuple[Likelihood, Array]:
        """In the changes of the columns and the ratios, and in the shared parameters."""
        of_columns = jnp.kron(ratios[:, None], np.eye(nodes))
        of_gas = jnp.hstack([of_columns, jnp.kron(np.eye(gases)[:, 1:], columns[:, None])])
        origin = jnp.pad((jnp.outer(ratios, columns) - plain).ravel(), (0, shared.size))
        matrix = jax.scipy.linalg.block_diag(of_gas, np.eye(shared.size))
        likelihood = estimate.likelihood.about(origin).substituted(matrix)
        loose = abs(ratios[1:]) + plain[1:].sum(1) / plain[0].sum()
        return likelihood, jnp.concatenate([estimate.sigma[:nodes], loose, shared])

    def improved(_: int, point: tuple[Array, Array]) -> tuple[Array, Array]:
        likelihood, sigma = linearised(*point)
        # The broad prior stays centred on a real gas, or the columns would drift off it.
        centre = jnp.pad(plain[0] - point[0], (0, sigma.size - nodes))
        change = centre + likelihood.about(centre).posterior(sigma)[0]
        return point[0] + change[:nodes], point[1].at[1:].add(change[nodes : nodes + gases - 1])

    start = plain[0], plain.sum(1) / (plain[0].sum() + 1e-300)
    columns, ratios = jax.lax.fori_loop(0, 4, improved, start)
    return _of_nodes(*linearised(columns, ratios), 0, columns), ratios


def gas_problems(model: Model, estimate: BeamEstimate) -> Problems:
    firsts = model.places.gas[:, 0]
    of_nodes = functools.partial(_of_nodes, estimate.likelihood, estimate.sigma)
    each = jax.lax.map(lambda one: of_nodes(*one), (firsts, estimate.plain_gas))
    mixed, ratios = _well_mixed(estimate) if firsts.size > 1 else (each, jnp.ones(1))
    kernel, data, rank = choose(model.well_mixed, mixed, each)
    rough = jax.vmap(lambda *rows: mean_over_plain(model, Likelihood.of(*rows)))(kernel, data)
    return Problems(kernel, data, rank, ratios, rough)
