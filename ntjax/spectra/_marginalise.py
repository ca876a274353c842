"""Fit a spectrum with its baselines and line errors integrated out, in closed form.

In each segment the absorbance is linear in three groups of unknowns:

- local ones: the baseline, and each line's errors in area, width and position;
- common ones: the `Adjustment`, trends of the list's errors with E″ and wavenumber, the
  instrument's stray light and blur, and the room air's column;
- the wanted ones: the amounts of the kernel's modes.

All but the last have Gaussian priors. Eliminating them from the normal equations leaves a small
triangular system in the modes, which is the `Problem`. The noise of each segment and the size of
the line errors are re-estimated between solves, by maximum evidence.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ntjax._core import polynomial
from ntjax._core.problem import Problem, compress
from ntjax._core.programs import Program
from ntjax.physics._lineshape import pseudo_voigt
from ntjax.solve._limits import nnls
from ntjax.solve._linalg import map_rows
from ntjax.spectra._kernel import GRID
from ntjax.spectra._line_errors import LineTerms

_BASELINE_VARIANCE = 10.0
_TAIL_FREEDOM = 4.0  # line errors follow Student's t, since a few lines are far off
_SCALE_RANGE = (0.03, 5.0)
_NOISE_PRIOR_POINTS = 10.0
_ROUNDS = 2


class Frame(NamedTuple):
    """What the spectra of one set-up share, cut into segments."""

    offset: Float[Array, "segments width"]  # from each segment's first point, cm⁻¹
    baseline: Float[Array, "segments terms width"]
    modes: Float[Array, "segments modes width"]
    room: Float[Array, "segments width"]
    weights: Float[Array, "modes nodes"]
    t_range: Float[Array, "2"]


class Observed(NamedTuple):
    absorbance: Float[ArrayLike, "segments width"]  # with the baseline, without the room air
    weight: Float[ArrayLike, "segments width"]  # 1/σ; zero where masked
    noise_floor: Float[ArrayLike, " segments"]  # least factor on the variance
    distortions: Float[ArrayLike, "segments 2 width"]  # per unit of stray light and of blur


class Priors(NamedTuple):
    common_mean: Float[ArrayLike, " common"]
    common_sigma: Float[ArrayLike, " common"]
    error_scale: Float[ArrayLike, " kinds"]  # factors on the list's errors
    correlation: Float[ArrayLike, ""]  # neighbouring points that count as one


class Variances(NamedTuple):
    noise: Float[Array, " segments"]  # factors on the variance that `Observed.weight` implies
    error_scale: Float[Array, " kinds"]
    inflation: Float[Array, "segments kinds lines"]


class Rough(NamedTuple):
    density: Float[Array, " grid"]
    model: Float[Array, "segments width"]
    residual: Float[Array, "segments width"]


class Full(NamedTuple):
    problem: Problem
    density: Float[Array, " grid"]
    common: Float[Array, " common"]
    variances: Variances
    model: Float[Array, "segments width"]  # from the list as it stands
    lines_refitted: Float[Array, "segments width"]  # what the line errors add to that
    residual: Float[Array, "segments width"]


class Eliminated(NamedTuple):
    """The normal equations once the local unknowns are gone."""

    information: Float[Array, "others others"]
    whitener: Float[Array, "segments local local"]
    coupling: Float[Array, "segments local others"]


def _gram(columns: list[Float[Array, "_ width"]], weight: Array) -> Float[Array, "n n"]:
    weighted = jnp.concatenate([column * weight for column in columns])
    return weighted @ weighted.T


def eliminate(grams: Array, precision: Float[Array, "segments local"]) -> Eliminated:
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


@Program
def fit_roughly(frame: Frame, observed: Observed) -> Rough:
    """With the list taken as exact: enough to find spikes, the noise and each line's area."""
    columns = [frame.baseline, frame.modes, observed.absorbance[:, None]]
    precision = jnp.full(frame.baseline.shape[:2], 1 / _BASELINE_VARIANCE)
    system = eliminate(map_rows(_gram, columns, observed.weight), precision)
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
) -> Float[Array, "segments n n"]:
    """Gram matrices of the lines, baseline, common unknowns, `wanted` and the data."""

    def in_segment(
        offset: Array, baseline: Array, room: Array, seen: Observed, terms: LineTerms, wanted: Array
    ) -> Array:
        lines = line_columns(offset, terms).reshape(-1, offset.size) * seen.weight
        rest = [baseline, seen.distortions, room[None], wanted, seen.absorbance[None]]
        others = jnp.concatenate(rest) * seen.weight
        across = lines @ others.T
        return jnp.block([[lines @ lines.T, across], [across.T, others @ others.T]])

    grams = map_rows(in_segment, frame.offset, frame.baseline, frame.room, observed, terms, wanted)
    # The common columns are sums of the lines' columns, so their products come at no cost.
    lines, local = terms.error[0].size, terms.error[0].size + frame.baseline.shape[1]
    shared = terms.shared.reshape(*terms.shared.shape[:2], -1)
    for _ in range(2):
        rows = [grams[:, :local], shared @ grams[:, :lines], grams[:, local:]]
        grams = jnp.concatenate(rows, 1).mT
    return grams


def local_precision(frame: Frame, terms: LineTerms, variances: Variances) -> Array:
    variance = (variances.error_scale[:, None] * terms.error) ** 2 * variances.inflation
    baseline = jnp.full(frame.baseline.shape[:2], _BASELINE_VARIANCE)
    return 1 / jnp.hstack([variance.reshape(len(variance), -1), baseline])


@Program
def fit_fully(frame: Frame, observed: Observed, terms: LineTerms, priors: Priors) -> Full:
    grams = normal_equations(frame, observed, terms, frame.modes)
    lines, common = terms.error[0].size, len(priors.common_mean)
    points = (observed.weight > 0).sum(1)

    def solve(variances: Variances, _: None) -> tuple[Variances, tuple]:
        precision = local_precision(frame, terms, variances)
        system = eliminate(grams / (priors.correlation * variances.noise)[:, None, None], precision)
        factor = triangle(system.information, priors)
        density, amounts = _fit_density(frame, factor)
        rest = jnp.append(amounts, -1)
        shared = -jax.scipy.linalg.solve_triangular(
            factor[:common, :common], factor[:common, common:] @ rest
        )
        local = _local_solution(system, jnp.append(shared, rest))

        # MacKay's updates: a variance is a sum of squares over the number of unknowns measured.
        measured = 1 - precision * (system.whitener**2).sum(1)
        unknowns = jnp.hstack([local, jnp.tile(jnp.append(shared, rest), (len(local), 1))])
        squares = jnp.einsum("si,si->s", unknowns, jnp.einsum("sij,sj->si", grams, unknowns))
        noise = (squares + _NOISE_PRIOR_POINTS) / (points - measured.sum(1) + _NOISE_PRIOR_POINTS)
        error = (local[:, :lines].reshape(terms.error.shape) / terms.error) ** 2
        measured = measured[:, :lines].reshape(error.shape)
        scale = ((error / variances.inflation).sum((0, 2)) + 1) / (measured.sum((0, 2)) + 1)
        scale = jnp.clip(jnp.sqrt(scale), *_SCALE_RANGE)
        inflation = (_TAIL_FREEDOM + error / scale[:, None] ** 2) / (_TAIL_FREEDOM + measured)
        updated = Variances(
            jnp.maximum(noise, observed.noise_floor), scale, jnp.maximum(inflation, 1)
        )
        return updated, (factor, density, amounts, shared, local)

    start = Variances(jnp.ones(len(grams)), priors.error_scale, jnp.ones_like(terms.error))
    variances, solutions = lax.scan(solve, start, length=_ROUNDS)
    factor, density, amounts, shared, local = (value[-1] for value in solutions)

    model = _combine(amounts, frame.modes) + shared[-1] * frame.room
    errors = local[:, :lines] + jnp.einsum("p,spkl->skl", shared[:-3], terms.shared).reshape(
        len(local), -1
    )
    refitted = shared[-3:-1] @ observed.distortions + map_rows(
        lambda offset, terms, errors: errors @ line_columns(offset, terms).reshape(errors.size, -1),
        frame.offset,
        terms,
        errors,
    )
    baseline = jnp.einsum("st,stw->sw", local[:, lines:], frame.baseline)
    kernel, data = factor[common:-1, common:-1] @ frame.weights, factor[common:-1, -1]
    # The rest of the residual is left out: beside tens of thousands of points, no distribution
    # could cut it by the paper's 7%. The spectrum's own fit quality is reported instead.
    problem = compress(
        kernel, data, jnp.full((), data.size, float), frame.t_range, jnp.array(True)
    )[0]
    residual = observed.absorbance - model - refitted - baseline
    return Full(problem, density, shared, variances, model, refitted, residual)
