"""Known air in the beam: the relative error of each gas's column in it."""

from jaxtyping import Array

from ntjax.spectra._setup import Setup, gases_of
from ntjax.spectra.blocks._block import Beam, Block, BlockPrior, Scale, about_zero

_COLUMN_ERROR = 0.1


def _prior(setup: Setup, scale: Scale) -> BlockPrior | None:
    return about_zero(*[_COLUMN_ERROR] * len(gases_of(setup))) if setup.room_air else None


def _with_room_air(error: Array, absorbance: Array, beam: Beam) -> Array:
    assert beam.room_air is not None
    return absorbance + (1 + error) @ beam.room_air


ROOM_AIR = Block("room_air", _prior, on_path=_with_room_air)
