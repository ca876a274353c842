"""Where each beam of a map lies."""

import re
import warnings
from typing import Any

import numpy as np

from ntjax._core import units
from ntjax._core.errors import InputError
from ntjax.io._conditions import Variables
from ntjax.io._headers import identify, split_unit, unit_of
from ntjax.io._numbers import is_number

_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0) | {"mrad": 1e-3}
_RADIANS |= dict.fromkeys(("deg", "degree", "degrees"), np.pi / 180)
_LENGTHS = units.CM | {"um": 1e-4, "in": 2.54}
_SPELT = {"offset": "offset|(stage)?(position|pos)|stage", "angle": "angle|theta|θ|phi|φ|rotation"}
_OF_GEOMETRY = "|".join([*_SPELT.values(), "[xyzr]|radius|distance|height|azimuth|alpha|tilt"])


def _is_named(name: str, spellings: str) -> bool:
    words = re.sub(r"[\W_]", "", split_unit(name)[0].lower())
    return bool(re.fullmatch(f"(beam|stage)?({spellings})s?", words))


def _unit(name: str, variables: Variables) -> str:
    stated = str(variables[name][1].get("units", "")).replace("°", "deg")
    return unit_of(stated) or split_unit(name.replace("°", "deg"))[1]


def beam_places(variables: Variables) -> tuple[np.ndarray, np.ndarray | None]:
    """Offsets in cm, and angles in radians if they differ within a frame."""
    found: dict[str, Any] = {}
    left = [name for name in variables if not identify(name, ["path_length"])]
    for kind, factors in {"offset": _LENGTHS, "angle": _RADIANS}.items():
        if names := [n for s in (kind, _SPELT[kind]) for n in left if _is_named(n, s)]:
            values, unit = variables[names[0]][0], _unit(names[0], variables)
            if values.dtype.kind not in "fiu":
                cell = min(values.flat, key=lambda cell: is_number(str(cell)))
                raise InputError(f"the beams' {names[0]} has {cell!r}; make it a plain number")
            if kind == "angle" and not unit and np.nanmax(abs(values)) > 2 * np.pi:
                unit = "deg"
            if unit not in factors:
                how = f"{', '.join(factors)}; state it as an attribute units, or in the name"
                raise InputError(f"the beams' {names[0]} needs a unit, one of {how}")
            found[kind] = values * factors[unit]
            left.remove(names[0])
    for name in left:
        is_geometry = _is_named(name, _OF_GEOMETRY) or _unit(name, variables) in _LENGTHS | _RADIANS
        if is_geometry and np.any(variables[name][0] != variables[name][0][..., :1]):
            text = "looks like geometry, but was not used; name it offset or angle if it is that"
            warnings.warn(f"{name} {text}", stacklevel=2)
    if "offset" not in found:
        how = "a stack a variable offset over a dimension beam, or a table that column"
        raise InputError(f"a map needs each beam's offset; give {how}")
    is_round = np.all(np.ptp(found.get("angle", [0]), axis=-1) == 0)
    return found["offset"], None if is_round else found["angle"]
