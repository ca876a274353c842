"""E″-binning: the normalized linestrength curve of a spectrum.

Each bin's lines are scaled together, about the best distribution and with everything else
marginalised as in an inversion. A bin's value is that factor times the distribution's own curve,
so the spread of E″ within a bin causes no bias.
"""

import jax
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.spectrum import Spectrum
from ntjax.physics import molecule_name, partition_function, strength_ratio
from ntjax.spectra._calibrate import calibrated
from ntjax.spectra._patterns import evidence_for, slots_of
from ntjax.spectra._setup import Setup
from ntjax.spectra.blocks import column_factor

_MOST_BINS = 14
_WORST_BIN_ERROR = 0.15
_TOP_BIN_ERROR = 0.07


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


def ebin(spectrum: Spectrum, setup: Setup, *, t0: float | None = None) -> Linestrengths:
    """The spectrum's normalized linestrengths with their covariance, in bins of E″.

    They are relative to a column of 1 atm·cm, so inverting them gives the column in atm·cm.
    `t0` (K) is by default near the mean temperature.
    """
    calibration, own = calibrated(spectrum, setup, None)
    surveyed = calibration.record.survey
    lines, weights = surveyed.gases[0].lines, own.detail.weights[0]
    slots = slots_of(calibration, own, weights)
    elower, per_factor = slots.lines.lines.elower, slots.per_factor
    information = np.maximum(own.frame.points.measured[:, 0], 0) * per_factor**2

    edges = _edges(elower.ravel(), information.ravel())
    if edges.size < 3:
        raise InputError(
            f"the band has measurable lines in only {edges.size} range of E″; widen --band",
            "too_few_lines",
        )
    members = np.searchsorted(edges, elower, "right") - 1 == np.arange(edges.size)[:, None, None]
    say = members * information
    energies = (say * elower).sum((1, 2)) / say.sum((1, 2))
    # Trends with E″ are what the table is to show, so here they are not taken for list errors.
    seen = evidence_for(calibration, own, weights, members * per_factor, ["energy_trend", "cell"])
    covariance = np.linalg.inv(seen.information)
    factors, covariance = 1 + covariance @ seen.score, (covariance + covariance.T) / 2

    t0 = float(np.round(np.exp(own.reduction.ramps[0, 0]), -1)) if t0 is None else t0
    isotopologue = int(lines.isotopologue[np.argmax(lines.strength)])
    partition = partition_function(lines.molecule, isotopologue)
    partition.require_covers(t0)
    with jax.enable_x64(True):
        ratios = np.asarray(jax.jit(strength_ratio)(energies, surveyed.kelvin, t0, partition))
    curve = ratios @ weights * column_factor(own.reduction.values["stray_light"])
    return Linestrengths(
        energies,
        factors * curve,
        t0=t0,
        molecule=molecule_name(lines.molecule),
        isotopologue=isotopologue,
        covariance=covariance * np.outer(curve, curve),
    )
