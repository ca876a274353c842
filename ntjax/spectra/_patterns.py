"""What one fitted spectrum says of patterns in its lines' areas, for `ebin` and a cell.

A pattern is an amount of error in each line, in σ of that line, with one unknown factor z. In the
terms of `_frame` a line's column is one of L, and LᵀW²P·L = 1 − (CCᵀ)⁻¹, so no point of the
spectrum is needed again.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ntjax.spectra._calibration import Calibration
from ntjax.spectra._candidates import Candidates
from ntjax.spectra._programs import OwnFit
from ntjax.spectra._state import flat


class Slots(NamedTuple):
    """The lines that have errors of their own."""

    lines: Candidates
    is_usable: Bool[np.ndarray, "segments lines"]  # of the reported gas, and with a known E″
    per_factor: Float[np.ndarray, "segments lines"]  # the amount of a relative error of 1


class Evidence(NamedTuple):
    """ln p(data | z) = score · z − ½ z · information · z, with the nuisances integrated out."""

    information: Float[np.ndarray, "patterns patterns"]
    score: Float[np.ndarray, " patterns"]
    # What is left for each line's own errors, in σ, is `errors` − z · `slopes`.
    errors: Float[np.ndarray, "segments kinds lines"]
    slopes: Float[np.ndarray, "patterns segments kinds lines"]


def slots_of(calibration: Calibration, own: OwnFit, weights: Float[np.ndarray, " nodes"]) -> Slots:
    """`weights` is the reported gas's column at each node."""
    chosen, listed = own.frame.lines, calibration.record.survey.gases[0].lines
    pick = np.arange(len(chosen.candidate))[:, None], chosen.candidate
    lines = jax.tree.map(lambda values: np.asarray(values)[pick], calibration.model.candidates)
    is_ours = (lines.gas == 0) & (lines.nearness > 0)
    is_usable = is_ours & listed.elower_known[np.where(is_ours, lines.number, 0)]
    area = is_usable * (lines.strength @ weights)
    return Slots(lines, is_usable, area / (chosen.area * chosen.sigma[:, 0] + 1e-300))


def evidence_for(
    calibration: Calibration,
    own: OwnFit,
    weights: Float[np.ndarray, " nodes"],
    amounts: Float[np.ndarray, "patterns segments lines"],
    held_blocks: Collection[str],
) -> Evidence:
    """With the reported gas held at `weights`, and `held_blocks` at zero."""
    points, rows, detail = own.frame.points, own.frame.rows, own.detail
    spread, slots = points.spread.astype(float), amounts.shape[2]
    padded = np.pad(amounts, ((0, 0), (0, 0), (0, spread.shape[1] - slots)))
    measured = padded - np.matvec(spread, np.vecmat(padded, spread))
    by_row = spread @ points.coupling
    to_rows = np.tensordot(padded, by_row, 2)
    of_gas = rows.response[0] @ (np.vstack([weights, detail.weights[1:]]) - rows.weights).ravel()

    priors = calibration.model.readout.priors
    sigma = flat({name: prior.sigma * (name not in held_blocks) for name, prior in priors.items()})
    further = (rows.response[0] * rows.node_sigma.ravel())[:, weights.size :]
    nuisances, identity = np.hstack([rows.blocks * sigma, further]), np.eye(len(of_gas))
    taken_out = identity - np.linalg.inv(identity + nuisances @ nuisances.T)

    explained = of_gas + taken_out @ (detail.rows - of_gas)
    errors = detail.line_errors.reshape(len(spread), -1)
    errors = errors + by_row @ (rows.shrink * detail.rows - explained)
    slopes = measured - np.tensordot(to_rows @ taken_out, by_row, (1, 2))
    information = np.tensordot(padded, slopes, ((1, 2), (1, 2)))
    return Evidence(
        (information + information.T) / 2,
        np.tensordot(padded, errors, 2),
        errors.reshape(detail.line_errors.shape),
        slopes.reshape(-1, *detail.line_errors.shape),
    )
