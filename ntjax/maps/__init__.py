"""Fields of temperature and mole fraction from many beams: geometry, problem, field, solver."""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
