"""A table of line areas, with a row for each beam and line, as frames × beams × lines."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ntjax import io
from ntjax._core.errors import InputError
from ntjax._core.linestrengths import Linestrengths

_MOST_LINES_OF_A_MAP = 64
_AREA_ERROR = 0.01  # where a table states none
_FINEST = 3e-3  # of a line's largest area: a map's grid holds no better, and cold beams have less


def _rows(path: Path, reading: io.ReadOptions) -> tuple[Linestrengths, np.ndarray, dict[str, Any]]:
    """Each row's Ŝ, its line's number, and its other columns. A fit that failed is left out."""
    sheet = io.open_table(path)
    sheet.require("area", "strength")
    numbers, rows = sheet.columns(io.NUMERIC_COLUMNS), list(sheet.rows())
    kept = np.flatnonzero(np.isfinite(numbers["area"]))
    unused = ["snorm", *(n for n in ("area_uc", "snorm_uc") if np.isnan(numbers.get(n, 0)).all())]
    numbers = {name: values[kept] for name, values in numbers.items() if name not in unused}
    if not {"area_uc", "snorm_uc"} & numbers.keys():
        warnings.warn(f"{path} has no column area_uc, so 1% is assumed", stacklevel=2)
        numbers["area_uc"] = _AREA_ERROR * np.hypot(numbers["area"], numbers["area"].mean() / 100)
    others, taken = {}, [place for name, place in sheet.index.items() if name != "sample"]
    for place, name in enumerate(sheet.header):
        unit = sheet.below(place)
        if name.lower() == "offset" and not unit:
            warnings.warn(f"{name} has no unit, so cm is assumed; write {name} (cm)", stacklevel=2)
            unit = "cm"
        if name and place not in taken:
            cells = io.typed([rows[row].cell(place) for row in kept], sheet.decimal_mark)
            is_label = place == sheet.index.get("sample") or name.lower() == "frame"
            others["sample" if is_label else name] = cells, {"units": unit} if unit else {}
    table = io.build_table(numbers, sheet.units, io.stated_context(sheet, reading.context))
    return table, pandas.factorize(numbers["elower"] + 1j * numbers["strength"])[0], others


def read_areas(path: Path, reading: io.ReadOptions) -> tuple[Linestrengths, Any, Any, dict]:
    """The lines; Ŝ and σ, over beams end to end × lines; and the variables of frames × beams."""
    table, line, others = _rows(path, reading)
    if (count := line.max() + 1) > _MOST_LINES_OF_A_MAP:
        raise InputError(f"{path} has {count} different lines; keep {_MOST_LINES_OF_A_MAP}")
    frame = pandas.factorize(others.get("sample", [0 * line])[0], use_na_sentinel=False)[0]
    with warnings.catch_warnings(action="ignore"):  # they are given once the rows are beams
        offset, angle = io.beam_places(others)
    place = np.unique((0 if angle is None else angle) + 1j * offset, return_inverse=True)[1]
    beam = pandas.Series(place).groupby(frame).rank("dense").to_numpy(int) - 1
    row = np.full((frame.max() + 1, beam.max() + 1), -1)
    row[frame, beam] = np.arange(frame.size)
    weight, total = np.zeros((2, *row.shape, count))
    for sums, values in ((weight, 1), (total, table.snorm)):  # repeats are averaged
        np.add.at(sums, (frame, beam, line), values / np.asarray(table.snorm_uc) ** 2)
    snorm = total / np.where(weight > 0, weight, 1)
    with np.errstate(divide="ignore"):
        sigma = np.hypot(weight**-0.5, _FINEST * snorm.max(1, keepdims=True))
    row = np.where(row < 0, row[:, :1], row)  # a frame's missing beams have no lines
    by_frame = {name: (cells[row], stated) for name, (cells, stated) in others.items()}
    lines = table.select(np.unique(line, return_index=True)[1])
    return lines, snorm.reshape(-1, count), sigma.reshape(-1, count), by_frame
