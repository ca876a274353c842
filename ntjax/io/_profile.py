"""Profiles: position, temperature and optionally mole fraction."""

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.profile import Profile
from ntjax._core.units import FRACTIONS, to_kelvin
from ntjax.io._sheet import Sheet

_COLUMNS = ("position", "temperature", "mole_fraction")


def read_profile(path: PathLike) -> Profile:
    """Read temperatures at positions, joined by straight lines; without positions, equal bins."""
    sheet = Sheet(path, _COLUMNS)
    if not sheet.header and sheet.width <= 3:
        names = _COLUMNS if sheet.width > 1 else ("temperature",)
        sheet.index = dict(zip(names, range(sheet.width), strict=False))
    sheet.require("temperature")
    if "position" not in sheet.index and sheet.width > len(sheet.index):
        sheet.require("position")  # a column that is not recognised may well be it
    columns = sheet.columns(_COLUMNS)
    if not sheet.header and "position" in columns:
        position = columns["position"]
        if position.min() >= 70 > columns["temperature"].min():
            raise InputError(f"{path} has no header; name its columns position and temperature")
    temperature = to_kelvin(columns["temperature"], sheet.units.get("temperature", ""))
    fraction = columns.get("mole_fraction")
    if fraction is not None:
        fraction = fraction * FRACTIONS.get(sheet.units.get("mole_fraction", ""), 1)
    if "position" in columns:
        return Profile.from_points(columns["position"], temperature, fraction)
    return Profile(np.asarray(temperature), fraction)
