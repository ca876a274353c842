"""Where each beam of a map lies."""

from typing import Any

import numpy as np

from ntjax._core import units
from ntjax._core.errors import InputError
from ntjax.io._conditions import Variables
from ntjax.io._headers import split_unit, unit_of

_SPELT = {"offset": ("offset",), "angle": ("angle", "theta", "θ", "phi", "φ")}
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_RADIANS |= dict.fromkeys(("deg", "degree", "degrees"), np.pi / 180)


def _stated(variables: Variables, wanted: str, factors: dict[str, float]) -> Any:
    for name, (values, attributes) in variables.items():
        word, unit = split_unit(name.replace("°", "deg").replace("_", "/"))
        if word.lower() in _SPELT[wanted]:
            unit = unit_of(str(attributes.get("units", "")).replace("°", "deg")) or unit
            if unit not in factors or values.dtype.kind not in "fiu":
                raise InputError(
                    f"the beams' {wanted} must be numbers with a unit, one of "
                    f"{', '.join(factors)}; state it as an attribute units, or in the name"
                )
            return values * factors[unit]
    return None


def beam_places(variables: Variables) -> tuple[np.ndarray, np.ndarray | None]:
    """Offsets in cm, and angles in radians if there are any."""
    if (offset := _stated(variables, "offset", units.CM)) is None:
        raise InputError(
            "a map needs each beam's offset; give a stack a variable offset over a dimension "
            "beam, or files a --conditions table with that column"
        )
    return offset, _stated(variables, "angle", _RADIANS)
