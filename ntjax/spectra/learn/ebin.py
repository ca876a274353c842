"""E″-binning: the normalized linestrength curve of a spectrum.

Each bin is a mode of the list's errors, which scales its lines together. The gas is held as it was
fitted, and all else is integrated out as in an inversion. A bin's value is its factor times that
gas's own curve, so the spread of E″ within a bin causes no bias.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum, as_spectra
from ntjax.physics import molecule_name, partition_function, strength_ratio
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.learn.held import held_gas, seen_lines, usable_candidates
from ntjax.spectra.linearise.line_errors import log_kelvin
from ntjax.spectra.preparing.first_fit import first_fit, fitted
from ntjax.spectra.preparing.reference import MODES, reference_of
from ntjax.spectra.setup.conditions import Setup

_MOST_BINS = 14
_WORST_BIN_ERROR = 0.15
_FREE = 10.0  # as the prior σ of a bin's factor
_curve = Program(strength_ratio)


def _edges(elower: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Even bins up to the highest E″ that is still measured, merged where they are too faint."""
    order = np.argsort(-elower)
    reached = np.searchsorted(np.cumsum(information[order]), (_WORST_BIN_ERROR / 2) ** -2)
    top = elower[order][min(int(reached), elower.size - 1)]
    edges, gathered = [-np.inf], 0.0
    even = np.linspace(elower[information > 0].min(initial=top), top, _MOST_BINS)
    for low, high in zip([-np.inf, *even[1:-1]], even[1:], strict=True):
        gathered += information[(elower >= low) & (elower < high)].sum()
        if gathered > _WORST_BIN_ERROR**-2:
            edges, gathered = [*edges, high], 0.0
    return np.array(edges)


def ebin(
    spectrum: Spectrum | Sequence[Spectrum], setup: Setup, *, t0: float | None = None
) -> Linestrengths:
    """The normalized linestrengths of a spectrum, or of several windows, in bins of E″.

    They have their covariance, and are relative to a column of 1 atm·cm, so inverting them gives
    the column in atm·cm. `t0` (K) is by default near the mean temperature.
    """
    own = first_fit(reference_of(as_spectra(spectrum), setup, modes=MODES), None)
    model, estimate, seen = own.layout.model, own.findings.estimate, seen_lines(own)
    elower, information = seen.elower.ravel(), seen.information.ravel()
    if (edges := _edges(elower, information)).size < 3:
        raise InputError(
            f"the band has measurable lines in only {edges.size} range of E″; widen --band",
            "too_few_lines",
        )
    bins = np.searchsorted(edges, elower, "right") - 1
    weights = (bins == np.arange(edges.size)[:, None]) * information
    energies = weights @ elower / weights.sum(1)

    bins = np.searchsorted(edges, model.candidates.lines.elower, "right")[..., None] - 1
    members = np.float32((bins == np.arange(MODES)) & usable_candidates(own.layout)[..., None])
    model = replace(model, candidates=model.candidates._replace(modes=members))
    state, places = own.best.step.state, model.places
    own = fitted(own.reference, own.layout._replace(model=model), state, rounds=1)
    # Trends with E″ are what the table is to show, so here they are not taken for list errors.
    gas = model.named(state.unknowns).gas[0]
    sigmas = [(places.shared.energy_trend, 0), (places.shared.modes, _FREE)]
    held = held_gas(own, gas, np.zeros((GAS_NODES, 0)), sigmas)
    bins = places.shared.modes[: edges.size]

    middle = np.exp(log_kelvin(model.kelvin, estimate.plain_gas[0])[0])
    t0 = float(np.round(middle, -1)) if t0 is None else t0
    listed = own.layout.surveys[0].gases[0].lines
    isotopologue = int(listed.isotopologue[np.argmax(listed.strength)])
    partition = partition_function(listed.molecule, isotopologue)
    partition.require_covers(t0)
    ratios = _curve(np.resize(energies, MODES), model.kelvin, float(t0), partition)[: edges.size]
    curve = ratios @ gas * estimate.column_factor
    snorm, spread = (1 + held.unknowns[bins]) * curve, held.spread[bins] * curve[:, None]
    kind: Any = {"molecule": molecule_name(listed.molecule), "isotopologue": isotopologue}
    return Linestrengths(energies, snorm, t0=t0, covariance=spread @ spread.T, **kind)
