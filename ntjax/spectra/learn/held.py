"""What a fit says of the list, once the reported gas is held."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import block_diag

from ntjax.spectra.fit.uniform import with_gas_held
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.reduce.reduction import columns_of


class SeenLines(NamedTuple):
    """Those that a tangent has chosen."""

    wavenumber: Float[np.ndarray, "segments lines"]
    elower: Float[np.ndarray, "segments lines"]
    is_inside: Bool[np.ndarray, "segments lines"]  # of that segment
    left: Float[np.ndarray, "segments kinds lines"]  # of each error's σ, if the gas is known
    information: Float[np.ndarray, "segments lines"]  # on the relative area; zero if unusable


class Held(NamedTuple):
    """A posterior: the mean, and what each of some unit Gaussians adds to it."""

    unknowns: Float[np.ndarray, " unknowns"]
    spread: Float[np.ndarray, "unknowns units"]
    ways: Float[np.ndarray, "ways units"]  # in which the gas was free


def usable_candidates(layout: Layout) -> Bool[np.ndarray, "segments candidates"]:
    """Of the reported gas, and with a known E″."""
    lines, unknown = layout.model.candidates, layout.model.priors.strength_without_energy
    return (lines.gas == 0) & (lines.nearness > 0) & (lines.errors.strength < unknown)


def _by_line(own: FirstFit, of_local: np.ndarray, otherwise: float) -> np.ndarray:
    """From a value for each local unknown, to segments × kinds × lines."""
    place, (segments, *rest) = own.best.tangent.segments.place, own.best.tangent.lines.sigma.shape
    whole = np.full((segments, np.prod(rest), *of_local.shape[2:]), otherwise)
    whole[np.arange(segments)[:, None], place] = of_local[:, -place.shape[1] :]
    return whole.reshape(segments, *rest, *of_local.shape[2:])


def seen_lines(own: FirstFit) -> SeenLines:
    every, lines = own.layout.model.candidates, own.best.tangent.lines
    rows = np.arange(len(lines.candidate))[:, None], lines.candidate
    is_usable, is_inside = usable_candidates(own.layout)[rows], every.nearness[rows] == 1
    wavenumber, elower = every.lines.wavenumber[rows], every.lines.elower[rows]
    variance = _by_line(own, own.best.tangent.segments.local_variance, 1.0).clip(1e-12, 1)
    information = is_usable * (1 - variance[:, 0]) * (lines.gas_share / lines.sigma[:, 0]) ** 2
    return SeenLines(wavenumber, elower, is_inside, np.sqrt(variance), information)


def line_errors(own: FirstFit, unknowns: np.ndarray, changes: np.ndarray) -> tuple[Any, Any]:
    """In σ: what falls to each line at these unknowns, and what each of their changes adds."""
    model, best = own.layout.model, own.best
    changes = np.column_stack([unknowns - best.step.state.unknowns, changes])
    moved = -best.tangent.segments.taken.mT @ changes[columns_of(model)[model.segments.window]]
    errors = _by_line(own, best.residual.local + moved[..., 0], 0.0)
    return errors, _by_line(own, moved[..., 1:], 0.0)


def held_gas(
    own: FirstFit,
    gas: Float[np.ndarray, " nodes"],
    freedom: Float[np.ndarray, "nodes ways"],
    sigmas: Sequence[tuple[Any, float]],
) -> Held:
    """The reported gas is `gas`, but for a unit Gaussian amount of each column of `freedom`.

    `sigmas` are places among the unknowns, each with the σ that takes their prior's place.
    """
    (nodes, ways), (mean, sigma) = freedom.shape, map(np.array, own.best.step.prior)
    for places, value in sigmas:
        sigma[places] = value
    likelihood = own.best.step.likelihood.about(mean - own.best.state.unknowns)
    likelihood = with_gas_held(likelihood, gas - mean[:nodes], freedom)
    change, spread = likelihood.posterior(np.append(np.ones(ways), sigma[nodes:]))
    matrix = block_diag(freedom, np.eye(mean.size - nodes))
    return Held(np.append(gas, mean[nodes:]) + matrix @ change, matrix @ spread, spread[:ways])
