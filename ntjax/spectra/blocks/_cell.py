"""The errors of strength that lines still share after a reference cell, in units of their σ."""

from jaxtyping import Array

from ntjax.spectra._setup import Setup
from ntjax.spectra.blocks._block import Block, BlockPrior, LinesInGas, Scale, about_zero


def cell_modes(setup: Setup) -> int:
    """Zero unless the list has been corrected."""
    shared = (setup.lines.extras or {}).get("cell_shared_uc")
    return 0 if shared is None else shared.shape[1]


def _prior(setup: Setup, scale: Scale) -> BlockPrior | None:
    return about_zero(*[1.0] * cell_modes(setup)) if cell_modes(setup) else None


def _with_shared_errors(value: Array, lines: LinesInGas) -> LinesInGas:
    return lines._replace(area=lines.area * (1 + lines.shared_uc @ value))


CELL = Block("cell", _prior, on_lines=_with_shared_errors)
