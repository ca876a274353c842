"""The two fits of a spectrum that run on the device: a rough one, and one with line errors."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core import polynomial
from ntjax._core.problem import Problem, compress
from ntjax._core.programs import MANY_SMALL_STEPS, Program
from ntjax.solve._limits import nnls
from ntjax.solve._linalg import map_rows
from ntjax.spectra._kernel import GRID
from ntjax.spectra._line_errors import LineTerms
from ntjax.spectra._marginalise import (
    ROOM_AIR,
    STRAY_LIGHT,
    Frame,
    Observed,
    Priors,
    line_columns,
    triangle,
    without_baselines,
    without_line_errors,
)
from ntjax.spectra._variances import Variances, reestimate_line_errors, reestimate_noise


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


def _combine(amounts: Array, columns: Float[Array, "segments n width"]) -> Array:
    return (jnp.broadcast_to(amounts, columns.shape[:2])[:, None] @ columns)[:, 0]  # copies nothing


def _fit_density(frame: Frame, factor: Array) -> tuple[Array, Array]:
    """Nonnegative columns on `GRID`, and the amounts of the modes that they make."""
    modes = slice(-len(frame.weights) - 1, -1)
    on_grid = polynomial.interpolant(frame.weights) @ np.vander(GRID, polynomial.TERMS, True).T
    density = nnls(factor[modes, modes] @ on_grid, factor[modes, -1])
    return density, on_grid @ density


@functools.partial(Program, cpu_options=MANY_SMALL_STEPS)
def fit_roughly(frame: Frame, observed: Observed) -> Rough:
    """With the list taken as exact: enough to find spikes, the noise and each line's area."""
    system = without_baselines(frame, observed)
    density, amounts = _fit_density(frame, triangle(system.information, None))
    model = _combine(amounts, frame.modes)
    baseline = _combine(system.local_solution(jnp.append(amounts, -1)), frame.baseline)
    return Rough(density, model, observed.absorbance - model - baseline)


def _absorbance_of_errors(offset: Array, terms: LineTerms, errors: Array) -> Array:
    columns = line_columns(offset, terms).reshape(errors.size, -1)
    return (errors.ravel().astype(columns.dtype) @ columns).astype(errors.dtype)


def _as_problem(frame: Frame, factor: Array) -> Problem:
    # The rest of the residual is left out: beside tens of thousands of points, no distribution
    # could cut it by the paper's 7%. The spectrum's own fit quality is reported instead.
    modes = slice(-len(frame.weights) - 1, -1)
    kernel, data = factor[modes, modes] @ frame.weights, factor[modes, -1]
    return compress(kernel, data, jnp.full((), data.size, float), frame.t_range, jnp.array(True))[0]


@functools.partial(Program, cpu_options=MANY_SMALL_STEPS)
def fit_fully(frame: Frame, observed: Observed, terms: LineTerms, priors: Priors) -> Full:
    """The spectrum's `Problem`, its best nonnegative fit, and variances for the next fit."""
    system = without_line_errors(frame, observed, terms, priors, frame.modes)
    factor, count = triangle(system.information, priors), len(priors.common_mean)
    density, amounts = _fit_density(frame, factor)
    rest = jnp.append(amounts, -1)
    common = -jax.scipy.linalg.solve_triangular(
        factor[:count, :count], factor[:count, count:] @ rest
    )
    local, lines = system.local_solution(jnp.append(common, rest)), terms.error[0].size

    errors = local[:, :lines].reshape(terms.error.shape)
    refitted = map_rows(_absorbance_of_errors, frame.offset, terms, errors)
    refitted += _combine(common[STRAY_LIGHT:ROOM_AIR], observed.distortions)
    model = _combine(amounts, frame.modes) + common[ROOM_AIR] * frame.known
    residual = observed.absorbance - model - refitted - _combine(local[:, lines:], frame.baseline)

    freedom = (observed.weight > 0).sum(1) - system.measured.sum(1)
    noise = jnp.maximum(reestimate_noise(residual * observed.weight, freedom), observed.noise_floor)
    own_errors = errors - jnp.einsum("p,spkl->skl", common[:STRAY_LIGHT], terms.shared)
    measured = system.measured[:, :lines].reshape(errors.shape)
    scale, inflation = reestimate_line_errors(terms, priors.variances, own_errors, measured)
    variances = Variances(noise, scale, inflation)
    return Full(_as_problem(frame, factor), density, common, variances, model, refitted, residual)
