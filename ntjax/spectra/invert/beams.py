"""Spectra of many beams, as likelihoods that keep the list's errors, which all of them share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial import chebyshev

from ntjax._core import polynomial
from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.errors import InputError
from ntjax._core.programs import QUICK_BUILD, Program
from ntjax._core.spectrum import SpectrumStack
from ntjax.spectra.effects.parameters import GAS_NODES, named
from ntjax.spectra.fit.problems import TO_TERMS, BeamEstimate
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.invert.fitter import StackFitter
from ntjax.spectra.invert.settled import conditions_of
from ntjax.spectra.layout.candidates import STRONG, list_errors
from ntjax.spectra.preparing.choice import find_first_fit
from ntjax.spectra.preparing.first_fit import FirstFit
from ntjax.spectra.preparing.reference import MODES, reference_of
from ntjax.spectra.reduce.likelihood import Likelihood
from ntjax.spectra.setup.conditions import Setup

_BEAM_ROWS = 7  # a spectrum seldom tells more than five numbers of its temperatures
_LINES_SHARED = 32
_LEFT_TO_EACH_BEAM = 0.1  # of a shared line's error: its shape errs otherwise in other gas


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


def _reduced(estimate: BeamEstimate, fault: Any, used: Any, pressure: Any) -> Beams:
    nodes, sigma = GAS_NODES, estimate.sigma
    place = named(np.arange(sigma.size), len(estimate.plain_gas), used.size).shared
    kept = np.r_[:nodes, place.energy_trend[:3], place.wavenumber_trend, place.modes]
    scale = jnp.diag(sigma[kept].at[:nodes].set(1))
    information, score = estimate.likelihood.marginal(kept, sigma).substituted(scale)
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


def reduce_beams(*arguments: Any) -> Beams:
    return over_block(_reduced, *arguments)


_reduce_beams = BlockRunner(
    Program(reduce_beams, purpose="the beams' likelihoods", cpu_options=QUICK_BUILD),
    BlockLayout(32, 1),
    lambda _, own: 20 * own,
)


def _with_shared_errors(setup: Setup, stack: SpectrumStack) -> Setup:
    """The strongest lines' errors become modes, as a cell's calibration would leave them."""
    reference = reference_of(stack.spectra(0), setup)
    lines, importance = setup.lines, np.zeros(len(setup.lines))
    for survey in reference.surveyed(None):
        gas, (low, high) = survey.gases[0], survey.axis[[0, -1]]
        is_inside = (low < gas.lines.wavenumber) & (gas.lines.wavenumber < high)
        for centre, weight in np.column_stack([gas.lines.wavenumber, gas.importance])[is_inside]:
            same = slice(*np.searchsorted(lines.wavenumber, [centre, np.nextafter(centre, np.inf)]))
            importance[same] = np.maximum(importance[same], weight)
    chosen = np.argsort(-importance)[:_LINES_SHARED]
    chosen = chosen[(importance[chosen] > 0) & lines.elower_known[chosen]]
    sigma = list_errors(lines, reference.priors, importance > STRONG).strength[chosen]
    own, shared = np.full(len(lines), np.nan), np.zeros((len(lines), _LINES_SHARED), np.float32)
    own[chosen], shared[chosen, np.arange(chosen.size)] = _LEFT_TO_EACH_BEAM * sigma, sigma
    extras = (lines.extras or {}) | {"cell_strength_uc": own, "cell_shared_uc": shared}
    return replace(setup, lines=replace(lines, extras=extras))


class BeamReducer:
    """Lays the set-up out by one of the spectra, and then reduces any stack of them."""

    def __init__(self, load: Callable[[int, int], SpectrumStack], count: int, setup: Setup) -> None:
        modes = MODES
        if setup.calibration is None:
            setup, modes = _with_shared_errors(setup, load(0, 1)), _LINES_SHARED
        found = find_first_fit(load, count, setup, modes=modes)
        if not isinstance(found, FirstFit):
            raise found.error if found else InputError("no beam shows lines; check the spectra")
        self._fitter, self._setup = StackFitter(found, setup), setup
        self.t_range = found.layout.model.t_range

    def __call__(self, stack: SpectrumStack) -> Beams:
        found, stated = self._fitter.settle(stack).findings, conditions_of(stack, self._setup)
        each = found.estimate, found.fault, found.used, stated["pressure_atm"]
        return _reduce_beams((), each, np.arange(len(stack.signals)))
