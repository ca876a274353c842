"""E″-binning: the normalized linestrength curve of a spectrum.

Each bin's lines are scaled together, about the best distribution and with everything else
marginalised as in an inversion. A bin's value is that factor times the distribution's own curve,
so the spread of E″ within a bin causes no bias.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.physics import normalized_linestrength, partition_function
from ntjax.physics._lineshape import voigt_half_width
from ntjax.physics._molecules import molecule_name
from ntjax.solve._settings import Settings
from ntjax.spectra import _marginalise as marginalise
from ntjax.spectra._fitting import Attempt
from ntjax.spectra._kernel import GRID
from ntjax.spectra._line_errors import ENERGY_TRENDS
from ntjax.spectra._resolution import calibrate
from ntjax.spectra._setup import Setup

_MOST_BINS = 14
_WORST_ERROR = 0.15
_TOP_BIN_ERROR = 0.07


def _line_information(attempt: Attempt, step: float) -> np.ndarray:
    """About 1/σ² of each line's relative area, from the list's error and the noise."""
    terms, weight = attempt.terms, attempt.weight
    inside = (terms.offset >= 0) & (terms.offset <= np.asarray(attempt.frame.offset)[:, -1:])
    width = voigt_half_width(terms.doppler, terms.lorentz)
    signal = terms.area**2 * weight.max(1, keepdims=True) ** 2 / (8 * np.pi * width * step)
    signal = inside * signal / attempt.priors.correlation
    return signal / (
        1 + signal * (np.hypot(*attempt.full.variances.error_scale[:, 0]) * terms.error[:, 0]) ** 2
    )


def _edges(elower: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Even bins up to the highest E″ that is still measured, merged where they are too faint."""
    order = np.argsort(-elower)
    reached = np.searchsorted(np.cumsum(information[order]), _TOP_BIN_ERROR**-2)
    top = elower[order][min(int(reached), elower.size - 1)]
    edges, gathered = [-np.inf], 0.0
    even = np.linspace(elower[information > 0].min(initial=top), top, _MOST_BINS)
    for low, high in zip([-np.inf, *even[1:-1]], even[1:], strict=True):
        gathered += information[(elower >= low) & (elower < high)].sum()
        if gathered > _WORST_ERROR**-2:
            edges, gathered = [*edges, high], 0.0
    return np.array(edges)


@Program
def _bin_factors(
    attempt: Attempt, members: Float[Array, "segments bins lines"]
) -> tuple[Array, Array]:
    frame, terms, full = attempt.frame, attempt.terms, attempt.full
    observed = attempt.screened.observed
    observed = observed._replace(
        absorbance=observed.absorbance
        - full.model
        + full.common[marginalise.ROOM_AIR] * frame.known
    )
    wanted = members @ jax.vmap(marginalise.line_columns)(frame.offset, terms)[:, 0]
    system = marginalise.without_line_errors(frame, observed, terms, attempt.priors, wanted)
    # Trends with E″ are what the table is to show, so here they are not taken for list errors.
    priors = attempt.priors._replace(
        common_sigma=attempt.priors.common_sigma.at[ENERGY_TRENDS].set(1e-6)
    )
    common = len(priors.common_mean)
    factor = marginalise.triangle(system.information, priors)[common:-1, common:]
    inverse = jnp.linalg.inv(factor[:, :-1])
    return 1 + inverse @ factor[:, -1], inverse @ inverse.T


def ebin(spectrum: Spectrum, setup: Setup, *, t0: float | None = None) -> Linestrengths:
    """The spectrum's normalized linestrengths with their covariance, in bins of E″.

    They are relative to a column of 1 atm·cm, so inverting them gives the column in atm·cm.
    `t0` (K) is by default near the mean temperature.
    """
    calibration = calibrate(spectrum, setup, Settings())
    attempt, lines = calibration.first, calibration.fitter.candidates.lines
    elower, known = lines.elower[attempt.which], lines.elower_known[attempt.which]
    information = known * _line_information(
        attempt, np.median(np.diff(calibration.fitter.absorber.axis))
    )
    edges = _edges(elower.ravel(), information.ravel())
    if edges.size < 3:
        raise InputError(
            f"the band has measurable lines in only {edges.size} range of E″; widen --band",
            "too_few_lines",
        )
    members = known[:, None] & (
        np.searchsorted(edges, elower, "right")[:, None] - 1 == np.arange(edges.size)[:, None]
    )
    weights = members * information[:, None]
    energies = (weights * elower[:, None]).sum((0, 2)) / weights.sum((0, 2))

    density, kelvin = attempt.full.density, calibration.fitter.absorber.kelvin(GRID)
    t0 = float(np.round(density @ kelvin / density.sum(), -1)) if t0 is None else t0
    isotopologue = int(lines.isotopologue[np.argmax(lines.strength)])
    partition = partition_function(lines.molecule, isotopologue)
    partition.require_covers(t0)
    with jax.enable_x64(True):
        factors, covariance = _bin_factors(attempt, members.astype(float))
        curve = jax.jit(normalized_linestrength)(energies, kelvin, t0, partition, density)
    curve = np.asarray(curve) * density.sum()
    return Linestrengths(
        energies,
        factors * curve,
        t0=t0,
        molecule=molecule_name(lines.molecule),
        isotopologue=isotopologue,
        covariance=covariance * np.outer(curve, curve),
    )
