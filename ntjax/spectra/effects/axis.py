"""A window's own: an axis that is shifted, stretched or smoothly bent.

The stated wavenumber less the true one is a Legendre series across the window, in cm⁻¹.
"""

import numpy as np

from ntjax.spectra.effects.parameters import AXIS_TERMS, Parameters
from ntjax.spectra.effects.priors import Priors


def prior(
    priors: Priors, aligned: np.ndarray, half_width: float, half_span: float
) -> dict[str, Parameters]:
    """About the terms that a first look `aligned` it by."""
    order = np.arange(AXIS_TERMS)
    by_slope = priors.axis_slope * half_span / np.maximum(order * (order + 1) / 2, 1e-9)
    reach = 0.1 * half_width * np.sqrt(2 * order + 1)  # a linearised peak then errs by 1%
    return {"axis": Parameters(np.minimum(half_width * priors.axis, by_slope), aligned, reach)}
