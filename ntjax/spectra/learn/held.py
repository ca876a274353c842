"""What a fit says of the list, once the reported gas is held."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ntjax.spectra.fit.loop import BeamEstimate
from ntjax.spectra.layout.window import Layout
from ntjax.spectra.linearise.frame import Frame


class ReportedLines(NamedTuple):
    """A window's candidates, as far as they are of the reported gas."""

    elower: Float[np.ndarray, "segments candidates"]
    is_usable: Bool[np.ndarray, "segments candidates"]  # of that gas, and with a known E″
    left: Float[np.ndarray, "segments kinds candidates"]  # of each error's σ, if the gas is known
    information: Float[np.ndarray, "segments candidates"]  # on the relative area


def by_line(
    frame: Frame, values: np.ndarray, otherwise: float = 0.0
) -> Float[np.ndarray, "*rows segments kinds candidates"]:
    """From a value for each fitted error."""
    segments, *rest = frame.lines.sigma.shape
    whole = np.full((*values.shape[:-1], np.prod(rest)), otherwise)
    whole[..., np.arange(segments)[:, None], frame.fitted.place] = values
    return whole.reshape(*values.shape[:-1], *rest)


def reported_lines(layout: Layout, frame: Frame) -> ReportedLines:
    lines, listed = layout.window.candidates, layout.survey.gases[0].lines
    is_ours = (lines.gas == 0) & (lines.nearness > 0)
    is_usable = is_ours & listed.elower_known[np.where(is_ours, lines.number, 0)]
    variance = np.sum(frame.fitted.spread.astype(float) ** 2, -1)
    variance = by_line(frame, np.where(variance > 0, variance, 1), 1.0).clip(1e-12, 1)
    information = (
        is_usable * (1 - variance[:, 0]) * (frame.lines.gas_share / frame.lines.sigma[:, 0]) ** 2
    )
    return ReportedLines(lines.lines.elower, is_usable, np.sqrt(variance), information)


def held_gas(
    estimate: BeamEstimate,
    gas: Float[np.ndarray, " nodes"],
    freedom: Float[np.ndarray, "nodes ways"],
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of the ways, the further gases and the shared parameters.

    The reported gas is `gas`, but for a unit Gaussian amount of each column of `freedom`.
    """
    (nodes, ways), size = freedom.shape, estimate.sigma.size
    matrix = np.block(
        [
            [freedom, np.zeros((nodes, size - nodes))],
            [np.zeros((size - nodes, ways)), np.diag(estimate.sigma[nodes:])],
        ]
    )
    held = estimate.likelihood.about(
        np.pad(gas - estimate.guess[0], (0, size - nodes))
    ).substituted(matrix)
    factor = np.linalg.inv(
        np.linalg.cholesky(held.information + np.diag(1 + 1e-13 * np.diag(held.information)))
    )
    factor, mean = factor * np.append(np.ones(ways), estimate.sigma[nodes:]), factor @ held.score
    return mean @ factor, factor.T @ factor
