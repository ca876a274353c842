"""What the scans of a record share: the list's errors, and whatever else the evidence finds steady.

As in a reference cell, the gas is held uniform and the likelihoods add. But each scan's temperature
and column are free.
"""

import functools

import numpy as np

from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.fit.problems import BeamEstimate
from ntjax.spectra.fit.scatter import FREE_SIGMA
from ntjax.spectra.fit.sharing import Sharing, of_the_list
from ntjax.spectra.fit.uniform import uniform_ways, with_gas_held
from ntjax.spectra.layout.model import Model
from ntjax.spectra.reduce.likelihood import Likelihood

# A model is never exact, and its faults do not average away as noise does.
_WEIGHT_IN_SCANS = 4
_SHARES_LEFT, _ODDS_OF_MORE = (0.03, 0.3, 1.0), 0.05  # of a prior's σ, to each scan alone


def _groups(model: Model, blank: Sharing) -> list[np.ndarray]:
    """The places of unknowns that are steady together or not at all. The rest never are."""
    _, shared, own = model.places
    groups = [
        [of_the_list(model, blank)],
        [shared.common_stray_light, own.stray_light, own.offset, shared.room_air],
        [own.axis[:, 1:], own.instrument, own.slight_blur],
        [shared.mole_fraction, shared.fraction_slope, shared.fraction_bend],
    ]
    return [np.concatenate(group, None) for group in groups]


def uniform_scan(
    estimate: BeamEstimate, t_range: np.ndarray, kelvin: float, column: float
) -> tuple[Likelihood, np.ndarray]:
    """Its likelihood and its priors' σ, with ln(column) and ln T in place of the gas's nodes."""
    ways = column / estimate.column_factor * uniform_ways(t_range, kelvin)
    likelihood = with_gas_held(estimate.likelihood, ways[:, 0] - estimate.plain_gas[0], ways)
    return likelihood, np.append([FREE_SIGMA, FREE_SIGMA], estimate.sigma[GAS_NODES:])


def learnt(model: Model, blank: Sharing, scans: list[tuple[Likelihood, np.ndarray]]) -> Sharing:
    """`scans` are from `uniform_scan`, of fits with the `blank` sharing."""
    usual, dropped = np.median([sigma for _, sigma in scans], 0), GAS_NODES - 2

    def pooled(left: np.ndarray) -> tuple[float, Likelihood]:
        """The evidence, and the likelihood of what is shared."""
        each = [likelihood.of_mean(left * sigma) for likelihood, sigma in scans]
        total = functools.reduce(Likelihood.plus, each)
        evidence = sum(likelihood.evidence(left * sigma) for likelihood, sigma in scans)
        return evidence + total.evidence(usual * np.sqrt(1 - left**2)), total

    groups = [places - dropped for places in _groups(model, blank)]
    left = np.ones(usual.size)
    left[np.concatenate(groups)] = _SHARES_LEFT[0]
    best, total = pooled(left)
    for places in groups:
        for share in _SHARES_LEFT[1:]:
            trial = np.where(np.isin(np.arange(left.size), places), share, left)
            evidence, likelihood = pooled(trial)
            if evidence + 2 * np.log(_ODDS_OF_MORE) > best:
                best, total, left = evidence, likelihood, trial
    weight = min(_WEIGHT_IN_SCANS / len(scans), 1)
    mean, spread = total.times(weight).posterior(usual * np.sqrt(1 - left**2))
    before = dropped, 0
    mean, spread = np.pad(mean, before), np.pad(spread, before)
    return Sharing(blank.errors, np.pad(left, before, constant_values=1), mean, spread)
