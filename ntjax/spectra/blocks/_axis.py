"""An axis that is shifted, stretched or smoothly bent: a Legendre series, cm⁻¹."""

import numpy as np

from ntjax.spectra._setup import Setup
from ntjax.spectra.blocks._block import AS_FOUND, Block, BlockPrior, Scale, legendre_series

_STEPS_IN_HALF_WIDTHS = np.array([1, 1, 0.3, 0.2, 0.1, 0.1])
_LARGEST_SLOPE_STEP = 0.02  # a scan of one or two lines cannot tell a stretch from a width


def _prior(setup: Setup, scale: Scale) -> BlockPrior:
    order = np.arange(_STEPS_IN_HALF_WIDTHS.size)
    by_slope = _LARGEST_SLOPE_STEP * scale.half_span / np.maximum(order * (order + 1) / 2, 1e-9)
    sigma = np.minimum(scale.half_width * _STEPS_IN_HALF_WIDTHS, by_slope)
    return BlockPrior(np.full(order.size, AS_FOUND), sigma)


AXIS = Block("axis", _prior, on_axis=legendre_series, reach=np.inf)
