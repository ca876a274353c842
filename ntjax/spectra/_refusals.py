"""Why a spectrum is refused, in words."""

import numpy as np

from ntjax._core.errors import InputError
from ntjax.spectra._reduction import Fault, Reduction
from ntjax.spectra._setup import Setup

_ABSENT = 0.5  # unexplained over explained absorption, past which missing lines are the cause


def no_signal(quantity: str | None) -> InputError:
    return InputError(
        f"most of the {quantity or 'signal'} in the band is zero, negative or missing; "
        "check --band and --quantity",
        "no_signal",
    )


def no_match(setup: Setup, cause: str, remedy: str) -> InputError:
    return InputError(
        f"the line list {setup.lines.name} does not match the spectrum: {cause}; {remedy}",
        "no_match",
    )


def no_lines(setup: Setup) -> InputError:
    return no_match(
        setup,
        "no line stands out of the noise",
        "check that there was light and gas, or average more spectra",
    )


def off_axis(setup: Setup, offset: float) -> InputError:
    cause = f"its lines lie {-offset:+.2f} cm⁻¹ from the spectrum's"
    return no_match(setup, cause, "check the axis, and whether wavelengths are in air or vacuum")


def positions(wavenumbers: np.ndarray) -> str:
    return ", ".join(f"{value:.2f}" for value in wavenumbers[np.isfinite(wavenumbers)]) + " cm⁻¹"


def refusal(setup: Setup, quantity: str, found: Reduction, shows_lines: bool) -> InputError:
    """For a reduction that has a fault."""
    if found.fault == Fault.DARK:
        return no_signal(quantity)
    if not shows_lines:
        return no_lines(setup)
    lacking, suspects = found.diagnostics["missing_lines"], "the molecule, the band and the axis"
    if np.isfinite(lacking).any() and found.diagnostics["unexplained"] > _ABSENT:
        cause = f"it has no lines at {positions(lacking)}, where the spectrum has"
        return no_match(setup, cause, f"add their list with --lines, or check {suspects}")
    cause = "its lines are not where the spectrum's are, or not as deep"
    return no_match(setup, cause, f"check {suspects} with its unit, the pressure and --resolution")
