"""Integrate a spectrum's baselines and line errors out, in closed form.

In each segment the absorbance is linear in three groups of unknowns:

- local ones: each line's errors in area, width and position, then the baseline;
- common ones: the `Adjustment`, trends of the list's errors with E″ and wavenumber, the
  instrument's stray light and blur, and the room air's column;
- the wanted ones, such as the amounts of the kernel's modes.

All but the last have Gaussian priors. Eliminating them from the normal equations leaves a small
triangular system in the wanted ones.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from ntjax.physics._lineshape import pseudo_voigt
from ntjax.solve._linalg import map_rows
from ntjax.spectra._line_errors import LineTerms
from ntjax.spectra._variances import Variances, line_variance

STRAY_LIGHT, BLUR, ROOM_AIR = -3, -2, -1
"""Places among the common unknowns. Those before them act through the lines' errors."""

_BASELINE_VARIANCE = 10.0


class Frame(NamedTuple):
    """What the spectra of one set-up share, cut into segments."""

    offset: Float[Array, "segments width"]  # from each segment's first point, cm⁻¹
    baseline: Float[Array, "segments terms width"]
    modes: Float[Array, "segments modes width"]
    known: Float[Array, "segments width"]
    weights: Float[Array, "modes nodes"]
    t_range: Float[Array, "2"]


class Observed(NamedTuple):
    absorbance: Float[Any, "segments width"]  # with the baseline, without `Frame.known`
    weight: Float[Any, "segments width"]  # 1/σ; zero where masked
    noise_floor: Float[Any, " segments"]  # least factor on the variance
    distortions: Float[Any, "segments 2 width"]  # per unit of stray light and of blur


class Priors(NamedTuple):
    common_mean: Float[Any, " common"]
    common_sigma: Float[Any, " common"]
    variances: Variances
    correlation: float  # neighbouring points that count as one


class Eliminated(NamedTuple):
    """The normal equations once the local unknowns are gone. The data are the last of `others`."""

    information: Float[Array, "others others"]
    spread: Float[Array, "segments local local"]  # times its transpose, the local covariance
    coupling: Float[Array, "segments others local"]
    precision: Float[Array, "segments local"]  # of the local priors

    def local_solution(self, others: Float[Array, " others"]) -> Float[Array, "segments local"]:
        """The local unknowns, given the others and −1 for the data."""
        return -jnp.sum(self.spread * (others @ self.coupling)[:, None], -1)

    @property
    def measured(self) -> Float[Array, "segments local"]:
        """From 0 for a local unknown that its prior decides, to 1 for one that the data do."""
        return 1 - self.precision * jnp.sum(self.spread**2, -1)


def _in_segment(
    columns: list[Float[Array, "_ width"]],
    weight: Float[Array, " width"],
    precision: Float[Array, " local"],
    pull: Float[Array, "shared local"],
) -> tuple[Array, Array]:
    # Without the barrier XLA fuses the line shapes into the concatenation, and cannot vectorise.
    weighted = jnp.concatenate(lax.optimization_barrier(columns)) * weight
    gram, local = weighted @ weighted.T, precision.size
    factor = lax.linalg.cholesky(gram[:local, :local] + jnp.diag(precision), symmetrize_input=False)
    rows = jnp.vstack([jnp.eye(local), pull, gram[local:, :local]])
    # From the right, which LAPACK does twice as fast.
    solved = lax.linalg.triangular_solve(factor, rows, lower=True, transpose_a=True)
    return solved, gram[local:, local:]


def _assembled(solved: Array, corner: Array, precision: Array) -> Eliminated:
    spread, coupling = jnp.split(solved, [precision.shape[1]], axis=1)
    return Eliminated(corner - jnp.sum(coupling @ coupling.mT, 0), spread, coupling, precision)


def _baseline_precision(frame: Frame) -> Float[Array, "segments terms"]:
    return jnp.full(frame.baseline.shape[:2], 1 / _BASELINE_VARIANCE)


def without_baselines(frame: Frame, observed: Observed) -> Eliminated:
    """The system in the kernel's modes, with the list taken as exact."""
    columns = [frame.baseline, frame.modes, observed.absorbance[:, None]]
    precision = _baseline_precision(frame)
    no_pull = precision[:, None][:, :0]
    solved, corners = map_rows(_in_segment, columns, observed.weight, precision, no_pull)
    return _assembled(solved, corners.sum(0), precision)


def line_columns(
    offset: Float[Array, " width"], terms: LineTerms
) -> Float[Array, "kinds lines width"]:
    """In one segment, how absorbance changes with each line's relative area, width and position.

    The shapes are good to a percent, so float32 holds them.
    """
    centre, area, doppler, lorentz = (column[:, None].astype(jnp.float32) for column in terms[:4])
    kinds = pseudo_voigt(offset.astype(jnp.float32) - centre, doppler, lorentz)
    picks = np.eye(3, dtype=np.float32)[:, :, None, None]
    # A sum, not a stack: XLA does not vectorise arithmetic that it fuses into a concatenation.
    return area * sum(pick * kind for pick, kind in zip(picks, kinds, strict=True))


def without_line_errors(
    frame: Frame,
    observed: Observed,
    terms: LineTerms,
    priors: Priors,
    wanted: Float[Array, "segments _ width"],
) -> Eliminated:
    """The system in the common unknowns and in the amounts of the `wanted` columns.

    Errors that lines share shift the prior means of the lines' own, so they need no columns.
    """
    segments, parameters = terms.shared.shape[:2]
    of_lines = 1 / line_variance(terms, priors.variances).reshape(segments, -1)
    precision = jnp.hstack([of_lines, _baseline_precision(frame)])
    shared = terms.shared.reshape(segments, parameters, -1)
    shared = jnp.pad(shared, ((0, 0), (0, 0), (0, frame.baseline.shape[1])))
    pull = -shared * precision[:, None]
    weight = observed.weight / jnp.sqrt(priors.correlation * priors.variances.noise)[:, None]

    def with_lines(offset: Array, terms: LineTerms, others: list[Array], *rest: Array) -> tuple:
        lines = line_columns(offset, terms).reshape(-1, offset.size).astype(offset.dtype)
        return _in_segment([lines, *others], *rest)

    known, data = frame.known[:, None], observed.absorbance[:, None]
    others = [frame.baseline, observed.distortions, known, wanted, data]
    solved, corners = map_rows(with_lines, frame.offset, terms, others, weight, precision, pull)
    corner = block_diag(-jnp.sum(pull @ shared.mT, 0), corners.sum(0))
    return _assembled(solved, corner, precision)


def triangle(information: Array, priors: Priors | None) -> Float[Array, "n n"]:
    """R with ‖R·(common, wanted, −1)‖² equal to the cost; its last column is the data."""
    if priors is not None:
        common = len(priors.common_mean)
        rows = jnp.eye(common, len(information)).at[:, -1].set(priors.common_mean)
        rows = rows / priors.common_sigma[:, None]
        information = information + rows.T @ rows
    ridge = 1e-12 * jnp.diag(information) + 1e-13 * jnp.diag(information)[-2:-1].max() + 1e-30
    return jnp.linalg.cholesky(information + jnp.diag(ridge)).T
