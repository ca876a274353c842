"""Why a spectrum is refused, or one of its windows left out, in words."""

import numpy as np

from ntjax._core.errors import InputError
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


def refusal(
    reference: Reference, layout: Layout, signal: np.ndarray, found: Findings
) -> InputError:
    setup, suspects = reference.setup, "the molecule, the band and the axis"
    if found.fault == Fault.DARK:
        cause = f"most of the {layout.surveys[0].quantity} in the band is zero, negative or missing"
        remedy = "check that there was light and gas, and --band and --quantity"
        return InputError(f"{cause}; {remedy}", "no_signal")
    if reference.contrasts(signal).max() <= 1:
        remedy = "check that there was light and gas, or average more spectra"
        return _no_match(setup, "no line stands out of the noise", remedy)
    is_absent = found.quality.unexplained > MUCH_UNEXPLAINED
    if (lacking := find_unlisted(layout, is_absent, signal, found.shown)).size:
        cause = f"it has no lines at {positions(lacking[:6])}, where the spectrum has"
        return _no_match(setup, cause, f"add their list with --lines, or check {suspects}")
    cause = "its lines are not where the spectrum's are, or not as deep"
    return _no_match(setup, cause, f"check {suspects} with its unit, the pressure and --resolution")
