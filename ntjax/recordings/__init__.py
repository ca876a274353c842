"""From a detector's volts to a stack of spectra: cycles, ramps, fringes, matching, stack."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
