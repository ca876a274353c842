"""Profiles: position, temperature and optionally mole fraction."""

import numpy as np

from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax._core.profile import Profile
from ntjax._core.units import FRACTIONS, to_kelvin
from ntjax.io._sheet import Sheet

_COLUMNS = ("position", "temperature", "mole_fraction")
_MOST_REPEATS = 1.5  # of a position, on average; a step repeats only a few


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
        if position.min() >= LEAST_KELVIN > columns["temperature"].min():
            raise InputError(f"{path} has no header; name its columns position and temperature")
    return _profile(_in_our_units(sheet, columns))


def read_profiles(path: PathLike) -> list[Profile]:
    """Read a long table of `profile`, `position`, `temperature` and optionally `mole_fraction`.

    Each profile may have its own grid. A file without a column `profile` holds one.
    """
    sheet = Sheet(path, ("profile", *_COLUMNS))
    if not sheet.header and sheet.width > len(_COLUMNS):
        sheet.index = dict(zip(("profile", *_COLUMNS), range(sheet.width), strict=False))
    if "profile" not in sheet.index:
        if sheet.header and sheet.width > len(sheet.index):
            _require_one_path(sheet)
        return [read_profile(path)]
    sheet.require("temperature")
    labels, which = sheet.labels("profile")
    require_within_limit("profiles in a prior", len(labels), "give a sample of them")
    columns, order = _in_our_units(sheet, sheet.columns(_COLUMNS)), np.argsort(which, kind="stable")
    profiles = []
    for label, rows in zip(labels, np.split(order, np.cumsum(np.bincount(which))), strict=False):
        own = {name: values[rows] for name, values in columns.items()}
        if "mole_fraction" in own and np.isnan(own["mole_fraction"]).all():
            del own["mole_fraction"]  # known for other profiles only
        try:
            profiles.append(_profile(own))
        except InputError as error:
            raise InputError(f"{path}, profile {label!r}: {error}") from None
    return profiles


def _require_one_path(sheet: Sheet) -> None:
    """Positions that start over belong to several profiles, whose column was not recognised."""
    position = sheet.columns(["position"]).get("position", np.zeros(0))
    if position.size == 0 or np.unique(position, return_counts=True)[1].mean() > _MOST_REPEATS:
        sheet.require("profile")


def _in_our_units(sheet: Sheet, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    kelvin = to_kelvin(columns["temperature"], sheet.units.get("temperature", ""))
    columns = columns | {"temperature": np.asarray(kelvin)}
    if "mole_fraction" in columns:
        factor = FRACTIONS.get(sheet.units.get("mole_fraction", ""), 1)
        columns["mole_fraction"] = columns["mole_fraction"] * factor
    return columns


def _profile(columns: dict[str, np.ndarray]) -> Profile:
    return Profile.from_points(**columns) if "position" in columns else Profile(**columns)
