"""Linestrength tables, with normalized strengths or with areas."""

import itertools
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import PathLike, write_text
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.units import temperature_in_kelvin, to_kelvin
from ntjax._core.version import FORMAT_VERSION
from ntjax.io._axes import AXES, in_wavenumbers
from ntjax.io._ntfit import is_json, read_ntfit_json
from ntjax.io._numbers import is_number
from ntjax.io._rows import SNIFF_ROWS
from ntjax.io._sheet import Sheet
from ntjax.io._text import require_readable_whole

NUMERIC_COLUMNS = ("elower", "snorm", "snorm_uc", "area", "area_uc", "strength", "t0", *AXES)
_WAVENUMBERS_PER = {"": 1.0, "cm1": 1.0, "ev": 8065.543937, "k": 0.6950348}
_RELATIVE = {"percent": 0.01, "rel": 1}
_LOWEST_WAVENUMBER = 20.0  # cm⁻¹; a column of less is something else, such as a quantum number
_LEAST_TOP_ENERGY = 20.0  # cm⁻¹; a first column that stays below is not E″
_AXIS_POINTS, _AXIS_RATIO = 200, 0.3  # a column so long, and so far from zero, is a spectrum's axis
_SAME_T0 = 0.01  # K


class TableContext(NamedTuple):
    """What a table's numbers need beside them; None where nobody has said."""

    t0: float | None = None
    molecule: str | int | None = None
    isotopologue: int | None = None


def open_table(path: PathLike, encoding: str | None = None) -> Sheet:
    """A sheet whose columns make a linestrength table."""
    sheet = Sheet(path, ("sample", *NUMERIC_COLUMNS), encoding)
    if "elower" not in sheet.index and (not sheet.header or sheet.width == 1):
        values = sheet.matrix(range(sheet.width)) if sheet.width <= 3 else np.empty((0, 0))
        if values.shape[1] > 1 and not _is_axis(values[:, 0]):
            largest = np.nan_to_num(values).max(0)
            if largest[0] < max(_LEAST_TOP_ENERGY, largest[1:].max()):
                raise InputError(f"{path} has no header; name its columns elower, snorm, snorm_uc")
            sheet.index = dict(zip(NUMERIC_COLUMNS, range(sheet.width), strict=False))
        elif values.size:
            sheet.index["wavenumber"] = 0
    if "elower" not in sheet.index and set(sheet.index) & set(AXES):
        raise InputError(
            f"{path} looks like a spectrum, not a table of linestrengths; give --lines and "
            "--pressure, or from Python use read_spectrum"
        )
    for name in set(AXES) & set(sheet.index):  # it may be a note, such as a band's name
        rows = itertools.islice(sheet.rows(), SNIFF_ROWS)
        if not any(is_number(row.cell(sheet.index[name])) for row in rows):
            del sheet.index[name]
    # Beside areas, a column called S or linestrength is the reference strength.
    is_unclear = {"area", "snorm", "strength"} & set(sheet.index) == {"area", "snorm"}
    if is_unclear and "norm" not in sheet.header[sheet.index["snorm"]].lower():
        sheet.index["strength"] = sheet.index.pop("snorm")
    has_areas = "area" in sheet.index and "snorm" not in sheet.index
    sheet.require("elower", "strength" if has_areas else "snorm")
    return sheet


def _is_axis(values: np.ndarray) -> bool:
    return values.size > _AXIS_POINTS and bool(np.nanmin(values) > _AXIS_RATIO * np.nanmax(values))


def stated_context(sheet: Sheet, given: TableContext) -> TableContext:
    """What the title rows state, filled in from and checked against what the caller gave."""
    if version := sheet.stated("ntjax[ _]format[ _]version"):
        require_known_format(version[0].split()[0], sheet.path)
    t0, molecule, isotopologue = None, sheet.stated("molecule"), sheet.stated("isotopologue")
    if found := sheet.stated("t_?0|t_db|t_?ref|reference temperature"):
        value = re.match(r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(°?[KCF]\b)?", found[0], re.I)
        if not value:
            raise InputError(f"{sheet.path} states T0 as {found[0]!r}; write it like T0 = 700 K")
        t0 = temperature_in_kelvin(value[1].replace(",", ".") + (value[2] or found[1]))
    number = re.match(r"\d+", isotopologue[0]) if isotopologue else None
    name = molecule[0].split()[0].rstrip(",;") if molecule else None
    return merge_context(TableContext(t0, name, int(number[0]) if number else None), given)


def merge_context(stated: TableContext, given: TableContext) -> TableContext:
    if stated.t0 is not None and given.t0 is not None and not abs(stated.t0 - given.t0) < _SAME_T0:
        raise InputError(f"the file states T0 = {stated.t0:g} K, not {given.t0:g} K; drop --t0")
    names = {str(name).upper() for name in (stated.molecule, given.molecule) if name is not None}
    if len(names) > 1 and len({name.isdigit() for name in names}) == 1:
        raise InputError(f"the file is for molecule {stated.molecule}; drop --molecule")
    t0, molecule, isotopologue = (s if g is None else g for s, g in zip(stated, given, strict=True))
    return TableContext(t0, molecule, isotopologue)  # type: ignore[arg-type]


def build_table(
    columns: Mapping[str, np.ndarray], units: Mapping[str, str], context: TableContext
) -> Linestrengths:
    if "t0" in columns:
        if np.ptp(columns["t0"]) != 0:
            raise InputError("the column t0 must hold one value for all the lines of a sample")
        t0 = float(to_kelvin(columns["t0"][0], units.get("t0", "")))
        context = merge_context(TableContext(t0), context)
    if context.t0 is None:
        raise missing_t0()
    if units.get("elower", "") not in _WAVENUMBERS_PER:
        raise InputError(f"elower is in {units['elower']}; give it in cm⁻¹")
    elower = columns["elower"] * _WAVENUMBERS_PER[units.get("elower", "")]
    name = "snorm" if "snorm" in columns else "area"
    error_name = "area_uc" if name == "area" and "area_uc" in columns else "snorm_uc"
    errors = columns.get(error_name)
    if errors is not None and np.isnan(errors).all():
        errors = None
    if errors is not None and (share := _RELATIVE.get(units.get(error_name, ""))):
        errors = errors * share * abs(columns[name])
    gas: dict[str, Any] = {
        "t0": context.t0,
        "molecule": context.molecule or "H2O",
        "isotopologue": context.isotopologue or 1,
        "wavenumber": _positions(columns, units),
    }
    if name == "snorm":
        return Linestrengths(elower, columns["snorm"], errors, **gas)
    return Linestrengths.from_areas(elower, columns["area"], columns["strength"], errors, **gas)


def _positions(columns: Mapping[str, np.ndarray], units: Mapping[str, str]) -> np.ndarray | None:
    """The lines' wavenumbers, for stimulated emission."""
    if (kind := next((name for name in AXES if name in columns), None)) is None:
        return None
    try:
        positions = in_wavenumbers(columns[kind], kind, kind, units.get(kind, ""))
        if not (positions.min() >= _LOWEST_WAVENUMBER and np.isfinite(positions).all()):
            raise InputError("its values are no positions of lines")
    except InputError as error:
        cause = str(error).partition(";")[0]
        warnings.warn(f"{kind} was not used for stimulated emission: {cause}", stacklevel=2)
        return None
    return positions


def missing_t0() -> InputError:
    text = "T0, the table's reference temperature, is not stated; give --t0 in K"
    return InputError(text, "missing_option")


def read(
    path: PathLike,
    *,
    t0: float | None = None,
    molecule: str | int | None = None,
    isotopologue: int | None = None,
    covariance: PathLike | None = None,
) -> Linestrengths:
    """Read one table of linestrengths, or one of NTfit's `.txt`, `_ebin` and `_tx` files.

    Args:
        t0: The reference temperature, K. It is needed unless the file states it.
        molecule: A HITRAN name or number; by default the file's, else H2O.
        isotopologue: Its number within the molecule; by default the file's, else 1.
        covariance: A file with the covariance matrix of `snorm`, in the order of the rows.
    """
    given = TableContext(t0, molecule, isotopologue)
    require_readable_whole(path)
    if is_json(path):
        columns, stated = read_ntfit_json(path)
        table = build_table(columns, {}, merge_context(TableContext(*stated), given))
    else:
        sheet = open_table(path)
        if "sample" in sheet.index:
            labels = (row.cell(sheet.index["sample"]) for row in sheet.rows())
            first = next(labels, "")
            if any(label and label != first for label in labels):
                raise InputError(f"{path} holds several samples; use ntjax batch")
        context = stated_context(sheet, given)
        table = build_table(sheet.columns(NUMERIC_COLUMNS), sheet.units, context)
    if covariance is not None:
        matrix = Sheet(covariance, ())
        table = replace(table, covariance=matrix.matrix(range(matrix.width)))
    return table


def format_table(table: Linestrengths, note: str) -> str:
    """CSV that `read` takes back without options. Errors are written without their correlations."""
    columns = {"elower": table.elower, "snorm": table.snorm}
    if table.snorm_uc is not None:
        columns["snorm_uc"] = table.snorm_uc
    if table.wavenumber is not None:
        columns["wavenumber"] = table.wavenumber
    lines = [f"# {note}", f"# ntjax_format_version = {FORMAT_VERSION}"]
    lines += [f"# t0 = {float(table.t0)!r} K", f"# molecule = {table.molecule}"]
    lines += [f"# isotopologue = {table.isotopologue}", ",".join(columns)]
    lines += (",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist())
    return "\n".join(lines) + "\n"


def write_table(
    table: Linestrengths, path: PathLike, note: str = "Normalized linestrengths"
) -> None:
    """Write a table as CSV, with T0, the molecule and `note` in comment lines."""
    write_text(path, format_table(table, note))
