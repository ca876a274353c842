"""A window's own: an axis that is shifted, stretched or smoothly bent."""

from typing import Any

import numpy as np

from ntjax.spectra.effects.parameters import AS_FOUND, AXIS_TERMS, Own, Parameters, legendre_series
from ntjax.spectra.effects.priors import Priors

_AXIS_SPACING = 0.1  # half widths; half of it off, a linearised peak errs by 0.25%


def prior(priors: Priors, half_width: float, half_span: float) -> dict[str, Parameters]:
    order = np.arange(AXIS_TERMS)
    by_slope = priors.axis_slope * half_span / np.maximum(order * (order + 1) / 2, 1e-9)
    spacing = _AXIS_SPACING * half_width * np.sqrt(2 * order + 1)
    return {"axis": Parameters(np.minimum(half_width * priors.axis, by_slope), AS_FOUND, spacing)}


def displacement(own: Own, across_window: Any) -> Any:
    """The stated wavenumber less the true one, cm⁻¹: a Legendre series."""
    return legendre_series(own.axis, across_window.clip(-1, 1))
