"""Spectra of many beams, as likelihoods that keep the list's errors, which all of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import chebyshev

from ntjax._core import polynomial
from ntjax._core.blocks import BlockRunner
from ntjax._core.errors import InputError
from ntjax._core.spectrum import SpectrumStack
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.fit.problems import TO_TERMS, BeamEstimate
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.fit.sharing import nothing_known, of_the_list
from ntjax.spectra.invert.fitter import StackFitter
from ntjax.spectra.invert.results import warnings_of
from ntjax.spectra.invert.settled import Settled, conditions_of
from ntjax.spectra.preparing.choice import find_first_fit
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.setup.conditions import Setup

_BEAM_ROWS = 7  # a spectrum seldom tells more than five numbers of its temperatures
_LEFT_TO_EACH_BEAM = 0.1  # of a shared error, which is not quite the same in other gas


class Beams(NamedTuple):
    """`data` = `kernel` · (∫ χ dl at each node) + `loadings` · errors + unit noise.

    The errors are the list's, in σ, and `of_errors` is what else each spectrum says of them.
    """

    kernel: Float[Any, "beams rows nodes"]
    loadings: Float[Any, "beams rows errors"]
    data: Float[Any, "beams rows"]
    of_errors: Likelihood
    gas: Float[Any, "beams nodes"]  # each beam's own estimate, cm
    used: Bool[Any, " beams"]


class Reduced(NamedTuple):
    t_range: Float[np.ndarray, "2"]  # of the nodes, K
    beams: Beams
    warnings: np.ndarray  # each beam's


def _reduced(shared: Any, usual: Any, estimate: BeamEstimate, fault: Any, pressure: Any) -> Beams:
    """The unknowns at the places `shared` are common to all beams, with the σ `usual`."""
    nodes, sigma, kept = GAS_NODES, estimate.sigma, jnp.append(np.arange(GAS_NODES), shared)
    own = sigma.at[shared].multiply(_LEFT_TO_EACH_BEAM).at[:nodes].set(0)
    scale = jnp.diag(usual[kept].at[:nodes].set(1))
    information, score = estimate.likelihood.of_mean(own, kept).substituted(scale)
    # Further columns of scores carry the errors' loadings through the same rows.
    sides = jnp.column_stack([score[:nodes], information[:nodes, nodes:]])
    of_gas = Likelihood(information[:nodes, :nodes], sides)
    kernel, sides, _ = of_gas.rows(_BEAM_ROWS, sigma[:nodes])
    taken = Likelihood.of(sides[:, 1:], sides[:, 0])
    of_errors = Likelihood(information[nodes:, nodes:], score[nodes:]).minus(taken)
    data, per_cm = sides[:, 0] + kernel @ estimate.plain_gas[0], pressure / estimate.column_factor
    used = (fault <= Fault.WEAK) & jnp.isfinite(data.sum() + sides.sum() + per_cm)
    gas = estimate.plain_gas[0] @ polynomial.node_weights(chebyshev.chebpts1(nodes)) / per_cm
    found = Beams(kernel @ TO_TERMS * per_cm, sides[:, 1:], data, of_errors, gas, used)
    return jax.tree.map(lambda leaf: jnp.where(used, leaf, jnp.zeros_like(leaf)), found)


_reduce_beams = BlockRunner(_reduced, lambda _, own: 20 * own, "the beams' likelihoods")


class BeamReducer:
    """Lays the set-up out by one of the spectra, and then reduces any stack of them."""

    def __init__(self, load: Callable[[int, int], SpectrumStack], count: int, setup: Setup) -> None:
        found = find_first_fit(load, count, setup, shares=True)
        if not isinstance(found, FirstFit):
            raise found.error if found else InputError("no beam shows lines; check the spectra")
        model, self._setup = found.layout.model, setup
        self._fitter = StackFitter(found, setup, blank := nothing_known(model, found.best.tangent))
        usual = self._fitter.settle(Settled.of(found).stack).findings.estimate.sigma[0]
        self._shared = (places := of_the_list(model, blank))[usual[places] > 0], usual

    def __call__(self, stack: SpectrumStack, widened: Any = False) -> Reduced:
        """The ends of the range that are `widened` move to those of the partition sums."""
        reference, layout, *_ = self._fitter.first
        wider = reference.widened(layout.model.t_range, np.array(widened))
        settled, stated = self._fitter.settle(stack, 0, wider), conditions_of(stack, self._setup)
        each = settled.findings.estimate, settled.findings.fault, stated["pressure_atm"]
        beams = _reduce_beams(self._shared, each, np.arange(len(stack.signals)))
        said = np.where(settled.findings.fault == Fault.NONE, warnings_of(settled, self._setup), "")
        return Reduced(settled.layout.model.t_range, beams, said)
