"""Numbers as people, spreadsheets and Fortran write them."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np

from ntjax._core.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "∞", "-∞"}
_SPELLING = str.maketrans({"−": "-", "–": "-", "－": "-", "．": ".", "D": "e", "d": "e"})
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_PLAIN = {mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?") for mark in ".,"}
_CLEARLY_POINTED = re.compile(r"-?\d+\.(\d{1,2}|\d{4,})([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}


def parse_number(cell: str, decimal_mark: str) -> float | None:
    """The cell's value; NaN if it marks a gap; None if it is no number."""
    if decimal_mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if cell.lower() in _MISSING:
        return math.nan
    text = _SPACED_THOUSANDS.sub("", cell.translate(_SPELLING).removeprefix("'"))
    if _GROUPED[decimal_mark].fullmatch(text):
        text = text.replace("," if decimal_mark == "." else ".", "")
    return float(text.replace(",", ".")) if _PLAIN[decimal_mark].fullmatch(text) else None


def _marks_that_read(cell: str) -> set[str]:
    if _CLEARLY_POINTED.fullmatch(cell):  # most cells of most files
        return {"."}
    values = {mark: parse_number(cell, mark) for mark in ".,"}
    return {mark for mark, value in values.items() if value is not None and not math.isnan(value)}


def is_number(cell: str) -> bool:
    return bool(_marks_that_read(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks under which the numeric cells can be read: none if mixed, both if unclear."""
    marks = {".", ","}
    for cell in cells:
        marks &= _marks_that_read(cell) or marks
    return marks


def typed(cells: list[str], decimal_mark: str) -> np.ndarray:
    """Numbers or ISO dates if every cell is one; else the text as typed."""
    numbers = [None if re.match(r"0\d", c) else parse_number(c, decimal_mark) for c in cells]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,18}", cell) and abs(int(cell)) < 2**63 for cell in cells):
        return np.array(cells, np.int64)
    if None not in numbers:
        return np.array(numbers)
    if all(re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", cell) for cell in cells):
        with contextlib.suppress(ValueError):
            return np.array(cells, "datetime64[ns]")
    return np.array(cells, object)


def find_decimal_mark(cells: list[str], delimiter: str | None, source: object) -> str:
    """The one mark of a table's numbers. If that is unclear, the table is refused."""
    marks = decimal_marks(cells)
    if len(marks) == 1:
        return marks.pop()
    with_comma = next((cell for cell in cells if "," in cell and is_number(cell)), None)
    if with_comma is None:
        return "."
    if marks and delimiter == ";" and not any("." in cell for cell in cells):
        return ","
    raise InputError(
        f"{source}: cannot tell whether the comma in {with_comma!r} marks decimals or "
        "thousands; write every number with a decimal point and no separator"
    )
