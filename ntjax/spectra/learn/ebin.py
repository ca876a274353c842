"""E″-binning: the normalized linestrength curve of a spectrum.

Each bin is a mode of the list's errors, which scales its lines together. The gas is held at the
guess, and all else is integrated out as in an inversion. A bin's value is its factor times the
guess's own curve, so the spread of E″ within a bin causes no bias.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ntjax._core import polynomial
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum, as_spectra
from ntjax.physics import molecule_name, partition_function, strength_ratio
from ntjax.spectra.effects.parameters import as_shared
from ntjax.spectra.fit.calibrate import MODES, calibrated, reference_of
from ntjax.spectra.fit.engine import Engine
from ntjax.spectra.invert.single import as_settled
from ntjax.spectra.learn.held import held_gas, reported_lines
from ntjax.spectra.setup.conditions import Setup

_MOST_BINS = 14
_WORST_BIN_ERROR = 0.15
_TOP_BIN_ERROR = 0.07
_FREE = 10.0  # as the prior σ of a bin's factor
_curve = Program(strength_ratio)


def _edges(elower: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Even bins up to the highest E″ that is still measured, merged where they are too faint."""
    order = np.argsort(-elower)
    reached = np.searchsorted(np.cumsum(information[order]), _TOP_BIN_ERROR**-2)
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
    own = calibrated(reference_of(as_spectra(spectrum), setup, modes=MODES), None)
    (beam, layouts), gas = (
        (own.calibration.beam, own.calibration.record.layouts),
        own.state.guess.gas[0],
    )
    seen = [reported_lines(*each) for each in zip(layouts, own.calibration.frames, strict=True)]
    used = as_settled(own).used[:, 0]
    elower, information = (
        np.concatenate(
            [
                getattr(lines, name).ravel()
                for lines, counts in zip(seen, used, strict=True)
                if counts
            ]
        )
        for name in ("elower", "information")
    )
    if (edges := _edges(elower, information)).size < 3:
        raise InputError(
            f"the band has measurable lines in only {edges.size} range of E″; widen --band",
            "too_few_lines",
        )
    weights = (
        np.searchsorted(edges, elower, "right") - 1 == np.arange(edges.size)[:, None]
    ) * information
    energies = weights @ elower / weights.sum(1)

    binned = []
    for layout, lines in zip(layouts, seen, strict=True):
        modes = np.zeros_like(layout.window.candidates.modes)
        members = np.searchsorted(edges, lines.elower, "right")[..., None] - 1 == np.arange(MODES)
        modes[..., 0, :] = members * lines.is_usable[..., None]
        candidates = layout.window.candidates._replace(modes=modes)
        binned.append(layout._replace(window=replace(layout.window, candidates=candidates)))
    # Trends with E″ are what the table is to show, so here they are not taken for list errors.
    stated = as_shared(beam.shared.sigma, beam.gases)
    sigma = np.concatenate(
        stated._replace(energy_trend=0 * stated.energy_trend, modes=np.full(MODES, _FREE))
    )
    engine = Engine(beam._replace(shared=beam.shared._replace(sigma=sigma)), binned)
    reference = own.calibration.record.reference
    estimate = engine.look(own.state, reference.signal, reference.conditions).estimate
    change, covariance = held_gas(estimate, gas, np.zeros((polynomial.TERMS, 0)))
    bins = slice(-MODES, edges.size - MODES)

    t0 = float(np.round(np.exp(gas @ np.log(beam.kelvin) / gas.sum()), -1)) if t0 is None else t0
    listed = layouts[0].survey.gases[0].lines
    isotopologue = int(listed.isotopologue[np.argmax(listed.strength)])
    partition = partition_function(listed.molecule, isotopologue)
    partition.require_covers(t0)
    ratios = _curve(np.resize(energies, MODES), beam.kelvin, float(t0), partition)[: edges.size]
    curve = ratios @ gas * as_settled(own).column_factor[0]
    return Linestrengths(
        energies,
        (1 + change[bins]) * curve,
        t0=t0,
        molecule=molecule_name(listed.molecule),
        isotopologue=isotopologue,
        covariance=covariance[bins, bins] * np.outer(curve, curve),
    )
