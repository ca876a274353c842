"""Each spectrum's pressure, mole fraction and path length: from a stack, or from a table."""

import dataclasses
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core import units
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.spectrum import CONDITIONS, Spectrum
from ntjax.io._headers import identify, is_row_of_units, unit_of
from ntjax.io._numbers import find_decimal_mark, is_number, typed
from ntjax.io._rows import SPACES, find_delimiter, read_rows
from ntjax.io._text import require_readable_whole

Variables = dict[str, tuple[np.ndarray, dict[str, Any]]]
"""One value a sample, and attributes, by name."""

_FIELDS = dict(zip(("pressure", "mole_fraction", "path_length"), CONDITIONS, strict=True))
_FACTORS = {"pressure": units.ATM, "mole_fraction": units.FRACTIONS, "path_length": units.CM}
_PARSERS = {"pressure": units.pressure_in_atm, "path_length": units.length_in_cm}
_MOST_HEADERS = 20
_LONG_NAMES = {"pascal": "pa", "pascals": "pa", "meter": "m", "metre": "m", "millibar": "mbar"}


def _in_our_units(name: str, kind: str, values: np.ndarray, unit: str) -> np.ndarray:
    words = kind.replace("_", " ")
    if values.dtype.kind not in "fiu":
        if kind not in _PARSERS:
            raise InputError(f"the {words} in {name} must be numbers")
        # With the column's unit on its plain numbers, a refusal names the cell that is at fault.
        cells = (f"{cell}{unit * str(cell)[-1:].isdigit()}" for cell in values)
        return np.array([_PARSERS[kind](cell) if cell else np.nan for cell in cells])
    factors = {known.lower(): factor for known, factor in _FACTORS[kind].items()}
    if (factor := factors.get(_LONG_NAMES.get(unit, unit))) is None:
        cause = f"has the unknown unit {unit!r}" if unit else "has no unit"
        raise InputError(
            f"the {words} in {name} {cause}; state one of {', '.join(filter(None, _FACTORS[kind]))}"
            f", as an attribute units or in the name, like {kind} ({next(iter(_FACTORS[kind]))})"
        )
    return values * factor


def stated_conditions(variables: Variables, given: Collection[str]) -> dict[str, np.ndarray]:
    """Those of `CONDITIONS` that the variables state. Options stand for those `given`."""
    found: dict[str, np.ndarray] = {}
    names: dict[str, str] = {}
    for name, (values, attributes) in variables.items():
        kind, unit = identify(name.rpartition(".")[2], _FIELDS) or ("", "")
        unit = unit_of(str(attributes.get("units", ""))) or unit
        if not kind or (name.lower() == "concentration" and not unit):
            continue
        field = _FIELDS[kind]
        try:
            if names.setdefault(kind, name) != name:
                found.pop(field, None)
                raise InputError(f"both {names[kind]} and {name} could be the {kind}; rename one")
            found[field] = _in_our_units(name, kind, values, unit)
        except InputError as error:
            if kind == "pressure" and field not in given:
                raise
            warnings.warn(f"{name} was not used: {error}", stacklevel=2)
    return found


def read_conditions(path: PathLike, files: Sequence[Path]) -> Variables:
    """A table with a column of file names, as one value, or a gap, for each of `files`."""
    delimiter = find_delimiter(path)
    require_readable_whole(path)
    by_tabs = (row.cells for row in read_rows(path, "\t") if len(row.cells) > 1)
    if delimiter == SPACES and any(identify(cell, ["file"]) for row in by_tabs for cell in row):
        delimiter = "\t"  # so that notes may have spaces, and cells be empty
    names = {name for file in files for name in (file.name, file.stem)}
    every = read_rows(path, delimiter)
    kept = (row for row in every if not row.is_comment or (row.with_mark or [""])[0] in names)
    rows = [row.with_mark or row.cells for row in kept]
    header, key, body = _header_and_body(rows, names, path)
    has_units = body and is_row_of_units(body[0]) and not _names_a_file(body[0][key], names)
    stated = body[0] if has_units else []
    words = stated or [""] * len(header)
    units = [{"units": unit} if unit and not is_number(unit) else {} for unit in words]
    by_name: dict[str, list[str]] = {}
    for row in body:
        if by_name.setdefault(row[key].replace("\\", "/").removeprefix("./"), row) != row:
            raise InputError(f"{path} has two different rows for {row[key]}; keep one")
    by_last = {name.rpartition("/")[2]: row for name, row in by_name.items()}
    by_name = (by_last if len(by_last) == len(by_name) else {}) | by_name

    def row_of(file: Path) -> list[str] | None:
        tails = ("/".join(file.absolute().parts[-count:]) for count in (3, 2, 1))
        return next(filter(None, map(by_name.get, (file.as_posix(), *tails, file.stem))), None)

    matched = list(map(row_of, files))
    if not any(matched):
        raise InputError(f"{path} names none of the files, such as {files[0].name}; check it")
    named = [place for place, name in enumerate(header) if name and place != key]
    columns = {place: [row[place] if row else "" for row in matched] for place in named}
    # Only the columns of numbers have a say, and not a comma in a note.
    numeric = [p for p, cells in columns.items() if all(map(is_number, filter(None, cells)))]
    numeric += [place for place in columns if identify(header[place], _FIELDS)]
    numbers = [row[place] for place in numeric for row in body]
    mark = find_decimal_mark(list(filter(is_number, numbers)), delimiter, path)
    return {header[place]: (typed(cells, mark), units[place]) for place, cells in columns.items()}


def _names_a_file(cell: str, names: set[str]) -> bool:
    return cell.replace("\\", "/").rpartition("/")[2] in names


def _header_and_body(
    rows: list[list[str]], names: set[str], path: PathLike
) -> tuple[list[str], int, list[list[str]]]:
    """With the place of the files' names. A title may use the word, and so may other columns."""

    def merit(start: int, key: int) -> tuple[int, int]:
        below = (row[key] for row in rows[start + 1 :] if key < len(row))
        return sum(_names_a_file(cell, names) for cell in below), start

    cells = (((i, key), cell) for i, row in enumerate(rows) for key, cell in enumerate(row))
    places = [place for place, cell in cells if identify(cell, ["file"])]
    if not places:
        raise InputError(f"{path} has no column file; name the one with the files' names so")
    start, key = max(places[:_MOST_HEADERS], key=lambda place: merit(*place))
    return rows[start], key, [row + [""] * len(rows[start]) for row in rows[start + 1 :]]


def columns_used(variables: Variables, conditions: Collection[str]) -> str:
    kinds = {name: (identify(name, _FIELDS) or ("",))[0] for name in variables}
    used = {name: kind for name, kind in kinds.items() if _FIELDS.get(kind) in conditions}
    as_conditions = ", ".join(f"{n} as the {kind.replace('_', ' ')}" for n, kind in used.items())
    others = ", ".join(name for name in variables if name not in used)
    return f"used {as_conditions or 'no column'}" + f"; only copied {others}" * bool(others)


def with_conditions(spectrum: Spectrum, conditions: dict[str, float]) -> Spectrum:
    """A table's values take the place of those in the file's own header."""
    stated: Any = {name: value for name, value in conditions.items() if not np.isnan(value)}
    return dataclasses.replace(spectrum, **stated) if stated else spectrum
