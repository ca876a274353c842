"""JCAMP-DX spectra (McDonald and Wilks, 1988), plain or compressed.

The package jcamp 1.3 misreads repeat counts, and prints a failed check where this must refuse.
"""

import re
from collections.abc import Iterator

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax.io._text import read_text

# A letter stands for a first digit: of a value, of a difference from the last, or of a count.
_VALUE, _DIFFERENCE = (
    {letter: str(digit) for digit, letter in enumerate(letters, -9)}
    for letters in ("ihgfedcba@ABCDEFGHI", "rqponmlkj%JKLMNOPQR")
)
_COUNT = {letter: str(digit) for digit, letter in enumerate("STUVWXYZs", 1)}
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_WITH_EXPONENTS = re.compile(rf"{_DECIMAL}(?:[Ee][-+]?\d+)?|[^\s,;]")
_COMPRESSED = re.compile(rf"[@%A-Za-s]\d*\.?\d*|{_DECIMAL}|[^\s,;]")


def _blocks(text: str) -> Iterator[dict[str, str]]:
    """The records of each block that holds a spectrum, by their labels."""
    records: dict[str, str] = {}
    for record in re.split(r"(?m)^[ \t]*##", re.sub(r"\$\$.*", "", text))[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[\s/_-]", "", label).upper()
        if label == "END" and records.keys() & {"XYDATA", "XYPOINTS"}:
            yield records
        records = {} if label in ("END", "TITLE") else records | {label: value.strip()}
    if records.keys() & {"XYDATA", "XYPOINTS"}:
        raise ValueError("it is cut short, with no ##END")


def _row(tokens: list[str], most: int) -> tuple[list[float], bool]:
    """The values of a row, and whether it ends in a difference, so that the next repeats it."""
    values: list[float] = []
    step = None
    for token in tokens:
        if (first := token[0]) in _COUNT or first in _DIFFERENCE:
            if not values:
                raise ValueError(f"a row starts with {token!r}")
            count = int(_COUNT[first] + token[1:]) - 1 if first in _COUNT else 1
            step = step if first in _COUNT else float(_DIFFERENCE[first] + token[1:])
            if len(values) + count > most + 1:
                raise ValueError("it has more values than ##NPOINTS")
            values += [values[-1] + (step or 0) * n for n in range(1, count + 1)]
        else:
            values.append(np.nan if token == "?" else float(_VALUE.get(first, first) + token[1:]))
            step = None
    return values, step is not None


def _ordinates(table: str, count: int) -> np.ndarray:
    is_compressed = re.search(r"[@%A-DF-Za-df-s]|[Ee](?![-+]\d)", table)
    values: list[float] = []
    repeats = False
    for line in table.splitlines():
        if tokens := (_COMPRESSED if is_compressed else _WITH_EXPONENTS).findall(line)[1:]:
            row, ends_in_difference = _row(tokens, count - len(values))
            if repeats and row == [0] and len(values) == count:
                break  # some writers end on a check value of zero
            if repeats and not np.isclose(row[0], values[-1], rtol=1e-9, atol=1e-6):
                raise ValueError(f"the row {line[:20]!r} does not start as the last one ended")
            values += row[repeats:]
            repeats = ends_in_difference
    return np.array(values)


def _spectrum(records: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    def number(label: str, default: str = "") -> float:
        if not (text := records.get(label, default)):
            raise ValueError(f"it has no ##{label}")
        return float(text.split()[0].replace(",", "."))

    form, _, table = records.get("XYDATA", records.get("XYPOINTS", "")).partition("\n")
    if "++" in form:
        require_within_limit("points in a spectrum", number("NPOINTS"), "split the band")
        y = _ordinates(table, int(number("NPOINTS")))
        x = np.linspace(number("FIRSTX"), number("LASTX"), y.size)
    else:
        cells = _WITH_EXPONENTS.findall(table)
        x, y = np.array([np.nan if cell == "?" else cell for cell in cells], float).reshape(-1, 2).T
        x = x * number("XFACTOR", "1")
    if y.size != number("NPOINTS", str(y.size)):
        raise ValueError(f"it has {y.size} values, and states {number('NPOINTS'):g}")
    return x, y * number("YFACTOR", "1")


def read_jcamp(path: PathLike) -> xarray.Dataset:
    """Several blocks are named `block_1` and so on."""
    variables = {}
    for index, records in enumerate(_blocks(read_text(path)), 1):
        with np.errstate(all="ignore"):  # what overflows is refused later, as not finite
            (x, y), axis = _spectrum(records), f"block_{index}_axis"
        unit = records.get("YUNITS", "")
        # The standard defines absorbance as decadic.
        unit += " base 10" * (unit.upper() == "ABSORBANCE")
        variables[axis] = xarray.Variable(axis, x, {"units": records.get("XUNITS", "")})
        variables[f"block_{index}"] = xarray.Variable(axis, y, {"units": unit})
    if not variables:
        raise InputError(f"{path} holds no ##XYDATA or ##XYPOINTS; export the spectrum itself")
    return xarray.Dataset(variables)
