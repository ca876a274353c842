"""The effects that are integrated out of a spectrum, one named block each.

A new effect is one file here and one entry in `BLOCKS`. Nothing else needs to know of it: its
estimate comes back under its name.
"""

from collections.abc import Iterator
from typing import Any

from ntjax.spectra.blocks._axis import AXIS
from ntjax.spectra.blocks._block import Beam, Block, BlockPrior, LinesInGas, Scale, Values
from ntjax.spectra.blocks._broadening import MOLE_FRACTION, WIDTH
from ntjax.spectra.blocks._cell import CELL, cell_modes
from ntjax.spectra.blocks._instrument import INSTRUMENT, SLIGHT_BLUR
from ntjax.spectra.blocks._line_shape import LINE_SHAPE
from ntjax.spectra.blocks._offset import OFFSET
from ntjax.spectra.blocks._room_air import ROOM_AIR
from ntjax.spectra.blocks._stray_light import STRAY_LIGHT, column_factor
from ntjax.spectra.blocks._trends import ENERGY_TREND, WAVENUMBER_TREND

__all__ = [
    "BLOCKS",
    "Beam",
    "Block",
    "BlockPrior",
    "LinesInGas",
    "Scale",
    "Values",
    "cell_modes",
    "changed",
    "column_factor",
    "displacement",
]

BLOCKS = (
    AXIS,
    MOLE_FRACTION,
    WIDTH,
    LINE_SHAPE,
    ENERGY_TREND,
    WAVENUMBER_TREND,
    CELL,
    ROOM_AIR,
    INSTRUMENT,
    SLIGHT_BLUR,
    STRAY_LIGHT,
    OFFSET,
)
"""In the order in which they act."""


def _acting(place: str, values: Values) -> Iterator[tuple[Any, Any]]:
    """The function and the value of each block in `values` that acts at this place."""
    for block in BLOCKS:
        if block.name in values and getattr(block, place) is not None:
            yield getattr(block, place), values[block.name]


def changed(place: str, values: Values, subject: Any, *context: Any) -> Any:
    """`subject` after each block that acts at this place."""
    for function, value in _acting(place, values):
        subject = function(value, subject, *context)
    return subject


def displacement(values: Values, across_band: Any) -> Any:
    """The stated wavenumber less the true one, cm⁻¹."""
    return sum(function(value, across_band) for function, value in _acting("on_axis", values))
