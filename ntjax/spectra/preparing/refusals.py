"""Why a spectrum is refused, or one of its windows left out, in words."""

import numpy as np

from ntjax._core.errors import InputError
from ntjax.spectra.fit.quality import Fault
from ntjax.spectra.layout.absorbance import contrast
from ntjax.spectra.preparing.reference import Reference
from ntjax.spectra.setup.conditions import Setup

_ABSENT = 0.5  # unexplained over explained absorption, past which missing lines are the cause
LEFT_OUT = {
    Fault.MISMATCH: "the list does not match it; check its axis, and which gas it holds",
    Fault.BLOCKED: "it is dark; check its laser and its detector",
    Fault.DARK: "it is dark or missing; check its laser and its detector",
}


def no_signal(quantity: str | None) -> InputError:
    return InputError(
        f"most of the {quantity or 'signal'} in the band is zero, negative or missing; "
        "check --band and --quantity",
        "no_signal",
    )


def _no_match(setup: Setup, cause: str, remedy: str) -> InputError:
    message = f"the line list {setup.lines.name} does not match the spectrum: {cause}; {remedy}"
    return InputError(message, "no_match")


def off_axis(setup: Setup, offset: float) -> InputError:
    cause = f"its lines lie {-offset:+.2f} cm⁻¹ from the spectrum's"
    return _no_match(setup, cause, "check the axis, and whether wavelengths are in air or vacuum")


def positions(wavenumbers: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in wavenumbers[np.isfinite(wavenumbers)]) + " cm⁻¹"


def refusal(
    reference: Reference,
    signal: np.ndarray,
    fault: int,
    quantity: str,
    lacking: np.ndarray | None = None,
    unexplained: float = 0,
) -> InputError:
    """`lacking` are the positions of lines that the list lacks."""
    if fault == Fault.DARK:
        return no_signal(quantity)
    setup = reference.setup
    if all(contrast(signal[extent.points]) <= 1 for extent in reference.extents):
        remedy = "check that there was light and gas, or average more spectra"
        return _no_match(setup, "no line stands out of the noise", remedy)
    suspects = "the molecule, the band and the axis"
    if lacking is not None and lacking.size and unexplained > _ABSENT:
        cause = f"it has no lines at {positions(lacking[:6])}, where the spectrum has"
        return _no_match(setup, cause, f"add their list with --lines, or check {suspects}")
    cause = "its lines are not where the spectrum's are, or not as deep"
    return _no_match(setup, cause, f"check {suspects} with its unit, the pressure and --resolution")
