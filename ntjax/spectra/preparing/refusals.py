"""Why a spectrum is refused, or one of its windows left out, in words."""

from typing import Any

import numpy as np

from ntjax._core import polynomial
from ntjax._core.constants import NINETY_PERCENT
from ntjax._core.errors import InputError
from ntjax.spectra.effects.parameters import GAS_NODES
from ntjax.spectra.fit.beam import Findings
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.layout.model import Layout
from ntjax.spectra.preparing.features import find_unlisted
from ntjax.spectra.preparing.reference import Reference
from ntjax.spectra.setup.conditions import Setup

MUCH_UNEXPLAINED = 0.5  # over the explained absorption
LEFT_OUT = {
    Fault.MISMATCH: "the list does not match it; check its axis, and which gas it holds",
    Fault.BLOCKED: "it is dark; check its laser and its detector",
    Fault.DARK: "it is dark or missing; check its laser and its detector",
}


def _no_match(setup: Setup, cause: str, remedy: str) -> InputError:
    message = f"the line list {setup.lines.name} does not match the spectrum: {cause}; {remedy}"
    return InputError(message, "no_match")


def off_axis(setup: Setup, offset: float) -> InputError:
    cause = f"its lines lie {-offset:+.2f} cm⁻¹ from the spectrum's"
    return _no_match(setup, cause, "check the axis, and whether wavelengths are in air or vacuum")


def positions(wavenumbers: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in wavenumbers[np.isfinite(wavenumbers)]) + " cm⁻¹"


def _no_absorber(setup: Setup, layout: Layout, found: Findings, t_range: Any) -> InputError:
    """The bound is that of the temperature at which the gas would hide best."""
    unit = polynomial.to_unit(np.geomspace(*t_range), layout.model.t_range)
    models = polynomial.node_weights(unit, GAS_NODES) @ found.problems.kernel[0].T
    signal = np.linalg.norm(models, axis=1) + 1e-100
    seen = np.maximum(models @ found.problems.data[0] / signal, 0)
    most = np.max((seen + NINETY_PERCENT) / signal)
    cause = f"no line of {setup.lines.name} stands out of the noise, so the column is below"
    bound = f"{most:.2g} atm·cm at {t_range[0]:g}–{t_range[1]:g} K"
    text = f"{cause} {bound}; if there was gas, average more spectra"
    return InputError(text, "no_absorber", {"column_upper": most})


def refusal(
    reference: Reference, layout: Layout, signal: np.ndarray, found: Findings, t_range: Any
) -> InputError:
    """`t_range` is the search range, if one was stated."""
    setup, suspects = reference.setup, "the molecule, the band and the axis"
    if found.fault == Fault.DARK:
        cause = f"most of the {layout.surveys[0].quantity} in the band is zero, negative or missing"
        remedy = "check that there was light and gas, and --band and --quantity"
        return InputError(f"{cause}; {remedy}", "no_signal")
    is_blank = reference.contrasts(signal).max() <= 1
    if found.fault == Fault.WEAK or (is_blank and found.fault == Fault.MISMATCH):
        return _no_absorber(setup, layout, found, t_range or layout.model.t_range)
    if is_blank:
        remedy = "check that there was light and gas, or average more spectra"
        return _no_match(setup, "no line stands out of the noise", remedy)
    is_absent = found.quality.unexplained > MUCH_UNEXPLAINED
    if (lacking := find_unlisted(layout, is_absent, signal, found.shown)).size:
        cause = f"it has no lines at {positions(lacking[:6])}, where the spectrum has"
        return _no_match(setup, cause, f"add their list with --lines, or check {suspects}")
    cause = "its lines are not where the spectrum's are, or not as deep"
    return _no_match(setup, cause, f"check {suspects} with its unit, the pressure and --resolution")
