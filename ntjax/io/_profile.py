"""Profiles: position, temperature and optionally mole fraction."""

import warnings
from typing import Any

import numpy as np

from ntjax._core.checks import LEAST_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax._core.profile import Profile
from ntjax._core.units import FRACTIONS, to_kelvin
from ntjax.io._sheet import Sheet

_COLUMNS = ("position", "temperature", "mole_fraction")
_SHUFFLED = 0.3  # of the steps; if more turn back, the rows are in no order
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
    _report_columns(sheet)
    return _profile(_in_our_units(sheet, columns))


def read_profiles(path: PathLike) -> list[Profile]:
    """Read a long table of `profile`, `position`, `temperature` and optionally `mole_fraction`.

    Each profile may have its own grid. Another column of labels, or blank lines, may part them.
    """
    sheet = Sheet(path, ("profile", *_COLUMNS))
    if not sheet.header and sheet.width > len(_COLUMNS):
        sheet.index = dict(zip(("profile", *_COLUMNS), range(sheet.width), strict=False))
    if "profile" in sheet.index:
        labels, which = sheet.labels("profile")
    elif not sheet.header or (which := _unnamed_profiles(sheet)).max() == 0:
        return [read_profile(path)]
    else:
        labels = [str(number + 1) for number in range(which.max() + 1)]
    sheet.require("temperature")
    _report_columns(sheet)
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


def _unnamed_profiles(sheet: Sheet) -> np.ndarray:
    """Which profile each row is of, where no column is named so: by a label, or by blank lines."""
    position = sheet.columns(["position"]).get("position")
    rows = list(sheet.rows())
    changes: dict[Any, np.ndarray] = {None: np.diff([row.number for row in rows]) > 1}
    for place in set(range(sheet.width)) - set(sheet.index.values()):
        cells = np.array([row.cell(place) for row in rows])
        changes[place] = cells[1:] != cells[:-1]
    steps = np.zeros(len(rows) - 1) if position is None else np.diff(position)
    starts_over = steps * np.median(steps) < 0
    for label, is_new in changes.items():
        # Zones of one path have labels too, but its positions run on through them.
        is_anew = position is None or starts_over[is_new].all()
        is_telling = label is None or position is not None
        if 0 < is_new.mean() <= 0.5 and is_anew and is_telling:
            sheet.index |= {} if label is None else {"profile": label}
            return np.append(0, np.cumsum(is_new))
    is_unclear = position is None and sheet.width > len(sheet.index)
    repeats = 0 if position is None else np.unique(position, return_counts=True)[1].mean()
    if is_unclear or repeats > _MOST_REPEATS or 0 < starts_over.mean() < _SHUFFLED:
        sheet.require("profile")
    return np.zeros(len(rows), int)


def _report_columns(sheet: Sheet) -> None:
    used = [f"{sheet.name_of(place)} as {name}" for name, place in sheet.index.items()]
    places = sheet.index.values()
    if unused := [name for n, name in enumerate(sheet.header) if name and n not in places]:
        text = f"{sheet.path}: used {', '.join(used)}; {', '.join(unused)} was not used"
        warnings.warn(text, stacklevel=3)


def _in_our_units(sheet: Sheet, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    kelvin = to_kelvin(columns["temperature"], sheet.units.get("temperature", ""))
    columns = columns | {"temperature": np.asarray(kelvin)}
    if "mole_fraction" in columns:
        if (factor := FRACTIONS.get(unit := sheet.units.get("mole_fraction", ""))) is None:
            remedy = "give it as such, in % or in ppm"
            raise InputError(f"{sheet.path} has the mole fraction in {unit!r}; {remedy}")
        columns["mole_fraction"] = columns["mole_fraction"] * factor
    return columns


def _profile(columns: dict[str, np.ndarray]) -> Profile:
    return Profile.from_points(**columns) if "position" in columns else Profile(**columns)
