"""Fit a spectrum with its baselines and line errors integrated out, in closed form.

In each segment the absorbance is linear in three groups of unknowns:

- local ones: the baseline, and each line's errors in area, width and position;
- common ones: the `Adjustment`, trends of the list's errors with E″ and wavenumber, the
  instrument's stray light and blur, and the room air's column;
- the wanted ones: the amounts of the kernel's modes.

All but the last have Gaussian priors. Eliminating them from the normal equations leaves a small
triangular system in the modes, which is the `Problem`. The noise of each segment and the size of
the line errors are re-estimated for the next fit, by maximum evidence.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.problem import Problem, compress
from ntjax._core.programs import MANY_SMALL_STEPS, Program
from ntjax.physics._lineshape import pseudo_voigt
from ntjax.solve._limits import nnls
from ntjax.solve._linalg import map_rows
from ntjax.spectra._kernel import GRID
from ntjax.spectra._line_errors import LineTerms

_BASELINE_VARIANCE = 10.0
_MOST_SURPRISE = 2.5**2  # a line that is off by more σ than this is given a larger error
_SCALE_RANGE = (0.05, 5.0)
_NOISE_PRIOR_POINTS = 10.0


class Frame(NamedTuple):
    """What the spectra of one set-up share, cut into segments."""

    offset: Float[Array, "segments width"]  # from each segment's first point, cm⁻¹
    baseline: Float[Array, "segments terms width"]
    modes: Float[Array, "segments modes width"]
    room: Float[Array, "segments width"]
    weights: Float[Array, "modes nodes"]
    t_range: Float[Array, "2"]


class Observed(NamedTuple):
    absorbance: Float[Any, "segments width"]  # with the baseline, without the room air
    weight: Float[Any, "segments width"]  # 1/σ; zero where masked
    noise_floor: Float[Any, " segments"]  # least factor on the variance
    distortions: Float[Any, "segments 2 width"]  # per unit of stray light and of blur


class Variances(NamedTuple):
    noise: Float[Any, " segments"]  # factors on the variance that `Observed.weight` implies
    error_scale: Float[Any, "2 kinds"]  # factors on each line's stated error, and on the typical
    inflation: Float[Any, "segments kinds lines"]  # for the few lines that are far off


class Priors(NamedTuple):
    common_mean: Float[Any, " common"]
    common_sigma: Float[Any, " common"]
    variances: Variances
    correlation: float  # neighbouring points that count as one


class Rough(NamedTuple):
    density: Float[Any, " grid"]
    model: Float[Any, "segments width"]
    residual: Float[Any, "segments width"]


class Full(NamedTuple):
    problem: Problem
    density: Float[Any, " grid"]
    common: Float[Any, " common"]
    variances: Variances
    model: Float[Any, "segments width"]  # from the list as it stands
    lines_refitted: Float[Any, "segments width"]  # what the line errors add to that
    residual: Float[Any, "segments width"]


class Eliminated(NamedTuple):
    """The normal equations once the local unknowns are gone."""

    information: Float[Array, "others others"]
    whitener: Float[Array, "segments local local"]
    coupling: Float[Array, "segments local others"]


def _gram(columns: list[Float[Array, "_ width"]], weight: Array) -> Float[Array, "n n"]:
    weighted = jnp.concatenate(columns) * weight
    return weighted @ weighted.T


def _eliminate(grams: Array, precision: Float[Array, "segments local"]) -> Eliminated:
    local = precision.shape[1]

    def in_segment(gram: Array, precision: Array) -> tuple[Array, Array]:
        factor = lax.linalg.cholesky(
            gram[:local, :local] + jnp.diag(precision), symmetrize_input=False
        )
        whitener = lax.linalg.triangular_solve(factor, jnp.eye(local), left_side=True, lower=True)
        return whitener, whitener @ gram[:local, local:]

    whitener, coupling = map_rows(in_segment, grams, precision)
    stacked = coupling.reshape(-1, coupling.shape[-1])
    return Eliminated(grams[:, local:, local:].sum(0) - stacked.T @ stacked, whitener, coupling)


def _local_solution(system: Eliminated, others: Array) -> Float[Array, "segments local"]:
    """The local unknowns, given the others and −1 for the data."""
    return -jnp.einsum("sji,sj->si", system.whitener, system.coupling @ others)


def triangle(information: Array, priors: Priors | None) -> Float[Array, "n n"]:
    """R with ‖R·(common, wanted, −1)‖² equal to the cost; its last column is the data."""
    if priors is not None:
        common = len(priors.common_mean)
        rows = jnp.eye(common, len(information)).at[:, -1].set(priors.common_mean)
        rows = rows / priors.common_sigma[:, None]
        information = information + rows.T @ rows
    ridge = 1e-12 * jnp.diag(information) + 1e-13 * jnp.diag(information)[-2:-1].max() + 1e-30
    return jnp.linalg.cholesky(information + jnp.diag(ridge)).T


def _combine(amounts: Array, modes: Float[Array, "segments modes width"]) -> Array:
    return (jnp.broadcast_to(amounts, modes.shape[:2])[:, None] @ modes)[:, 0]  # copies nothing


def _fit_density(frame: Frame, factor: Array) -> tuple[Array, Array]:
    """Nonnegative columns on `GRID`, and the amounts of the modes that they make."""
    count = len(frame.weights)
    on_grid = polynomial.interpolant(frame.weights) @ np.vander(GRID, polynomial.TERMS, True).T
    density = nnls(factor[-count - 1 : -1, -count - 1 : -1] @ on_grid, factor[-count - 1 : -1, -1])
    return density, on_grid @ density


@functools.partial(Program, cpu_options=MANY_SMALL_STEPS)
def fit_roughly(frame: Frame, observed: Observed) -> Rough:
    """With the list taken as exact: enough to find spikes, the noise and each line's area."""
    columns = [frame.baseline, frame.modes, observed.absorbance[:, None]]
    precision = jnp.full(frame.baseline.shape[:2], 1 / _BASELINE_VARIANCE)
    system = _eliminate(map_rows(_gram, columns, observed.weight), precision)
    density, amounts = _fit_density(frame, triangle(system.information, None))
    model = _combine(amounts, frame.modes)
    baseline = _local_solution(system, jnp.append(amounts, -1))
    residual = observed.absorbance - model - jnp.einsum("st,stw->sw", baseline, frame.baseline)
    return Rough(density, model, residual)


def line_columns(
    offset: Float[Array, " width"], terms: LineTerms
) -> Float[Array, "kinds lines width"]:
    """In one segment, how absorbance changes with each line's relative area, width and position."""
    centre, area, doppler, lorentz = (column[:, None] for column in terms[:4])
    kinds = pseudo_voigt(offset - centre, doppler, lorentz)
    # A sum, not a stack: XLA does not vectorise arithmetic that it fuses into a concatenation.
    return area * sum(
        pick[:, None, None] * kind for pick, kind in zip(np.eye(3), kinds, strict=True)
    )


def normal_equations(
    frame: Frame, observed: Observed, terms: LineTerms, wanted: Float[Array, "segments _ width"]
) -> tuple[Float[Array, "segments n n"], Float[Array, "segments columns width"]]:
    """Gram matrices of the lines, baseline, common unknowns, `wanted` and the data.

    Also the lines' weighted columns, in float32, which is enough to draw a residual.
    """

    def in_segment(
        offset: Array, baseline: Array, room: Array, seen: Observed, terms: LineTerms, wanted: Array
    ) -> tuple[Array, Array]:
        lines = line_columns(offset, terms).reshape(-1, offset.size) * seen.weight
        rest = [baseline, seen.distortions, room[None], wanted, seen.absorbance[None]]
        others = jnp.concatenate(rest) * seen.weight
        across = lines @ others.T
        gram = jnp.block([[lines @ lines.T, across], [across.T, others @ others.T]])
        return gram, lines.astype(jnp.float32)

    grams, weighted_lines = map_rows(
        in_segment, frame.offset, frame.baseline, frame.room, observed, terms, wanted
    )
    # The common columns are sums of the lines' columns, so their products come at no cost.
    lines, local = terms.error[0].size, terms.error[0].size + frame.baseline.shape[1]
    shared = terms.shared.reshape(*terms.shared.shape[:2], -1)
    for _ in range(2):
        rows = [grams[:, :local], shared @ grams[:, :lines], grams[:, local:]]
        grams = jnp.concatenate(rows, 1).mT
    return grams, weighted_lines


def _variance_parts(terms: LineTerms, error_scale: Array) -> Float[Array, "2 segments kinds lines"]:
    """Uncertainty codes are coarse and often hopeful, so a part of one size is learnt too."""
    weight = jnp.sqrt(terms.area)[:, None]
    typical = jnp.exp((weight * jnp.log(terms.error)).sum((0, 2)) / (weight.sum() + 1e-300))
    sizes = jnp.stack([terms.error, jnp.broadcast_to(typical[:, None], terms.error.shape)])
    return (error_scale[:, None, :, None] * sizes) ** 2


def marginalised(
    grams: Array, frame: Frame, terms: LineTerms, priors: Priors
) -> tuple[Eliminated, Array]:
    """The system without baselines and line errors, and the precision of their priors."""
    noise, error_scale, inflation = priors.variances
    variance = (_variance_parts(terms, error_scale).sum(0) * inflation).reshape(len(noise), -1)
    precision = 1 / jnp.hstack([variance, jnp.full(frame.baseline.shape[:2], _BASELINE_VARIANCE)])
    return _eliminate(grams / (priors.correlation * noise)[:, None, None], precision), precision


def _reestimated(
    terms: LineTerms, assumed: Variances, errors: Array, measured: Array
) -> tuple[Array, Array]:
    """MacKay's update: a variance is a sum of squares over the number of unknowns measured."""
    parts = _variance_parts(terms, assumed.error_scale)
    share, surprise = parts / parts.sum(0), errors**2 / (parts.sum(0) * assumed.inflation)
    seen, expected = ((share * value).sum((1, 3)) for value in (surprise, measured))
    scale = jnp.sqrt((seen * assumed.error_scale**2 + 0.25) / (expected + 0.5))
    scale = jnp.clip(scale, *_SCALE_RANGE)
    surprise = errors**2 / _variance_parts(terms, scale).sum(0)
    return scale, jnp.maximum(surprise / _MOST_SURPRISE, 1)


@functools.partial(Program, cpu_options=MANY_SMALL_STEPS)
def fit_fully(frame: Frame, observed: Observed, terms: LineTerms, priors: Priors) -> Full:
    grams, weighted_lines = normal_equations(frame, observed, terms, frame.modes)
    lines, common = terms.error[0].size, len(priors.common_mean)
    system, precision = marginalised(grams, frame, terms, priors)
    factor = triangle(system.information, priors)
    density, amounts = _fit_density(frame, factor)
    rest = jnp.append(amounts, -1)
    shared = -jax.scipy.linalg.solve_triangular(
        factor[:common, :common], factor[:common, common:] @ rest
    )
    local = _local_solution(system, jnp.append(shared, rest))

    own_errors = local[:, :lines].reshape(terms.error.shape)
    errors = own_errors + jnp.einsum("p,spkl->skl", shared[:-3], terms.shared)
    refitted = (errors.reshape(-1, 1, lines).astype(jnp.float32) @ weighted_lines)[:, 0]
    refitted = refitted.astype(float) / jnp.maximum(observed.weight, 1e-30)
    refitted += shared[-3:-1] @ observed.distortions
    model = _combine(amounts, frame.modes) + shared[-1] * frame.room
    baseline = jnp.einsum("st,stw->sw", local[:, lines:], frame.baseline)
    residual = observed.absorbance - model - refitted - baseline

    measured = 1 - precision * (system.whitener**2).sum(1)
    freedom = (observed.weight > 0).sum(1) - measured.sum(1) + _NOISE_PRIOR_POINTS
    noise = (jnp.sum((residual * observed.weight) ** 2, 1) + _NOISE_PRIOR_POINTS) / freedom
    measured = measured[:, :lines].reshape(errors.shape)
    variances = Variances(
        jnp.maximum(noise, observed.noise_floor),
        *_reestimated(terms, priors.variances, own_errors, measured),
    )

    # The rest of the residual is left out: beside tens of thousands of points, no distribution
    # could cut it by the paper's 7%. The spectrum's own fit quality is reported instead.
    kernel, data = factor[common:-1, common:-1] @ frame.weights, factor[common:-1, -1]
    count = jnp.full((), data.size, float)
    problem = compress(kernel, data, count, frame.t_range, jnp.array(True))[0]
    return Full(problem, density, shared, variances, model, refitted, residual)
