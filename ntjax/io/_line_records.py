"""A line list's records as columns: HITRAN's 160 characters, HAPI tables, and named columns."""

import csv
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.linelist import Broadening
from ntjax.io._text import read_text

Records = dict[str, np.ndarray]

_PAR_WIDTHS = {"molec_id": 2, "local_iso_id": 1, "nu": 12, "sw": 10, "a": 10, "gamma_air": 5}
_PAR_WIDTHS |= {"gamma_self": 5, "elower": 10, "n_air": 4, "delta_air": 8, "quanta": 60, "ierr": 6}
_REQUIRED = ("molec_id", "local_iso_id", "nu", "sw", "elower", "gamma_air", "n_air")
_BROADENING = [f"{name}_{by}" for by in ("air", "self") for name in Broadening._fields]
EXTRA = re.compile(
    r"(nu_ht|kappa_ht|(n_)?y)_(air|self)"
    r"|(gamma_(sdv|ht)_[02]|n_gamma_(sdv|ht)_2|delta_(sdv|ht)_0|(n|deltap|(n_)?y)_(sdv|ht))"
    r"_(air|self)_296"
)
OTHER_BATH = re.compile(r"(gamma|n|delta)_(?!air$|self$)[a-z][a-z\d]*")
UNMODELLED = re.compile(r"(eta(_ht)?|delta_(sdv|ht)_2|sd_delta)_(air|self)(_296)?")
"""Correlation and the speed dependence of the shift, which are reported and not used."""

_MATS_STEMS = {"gamma0": "gamma", "n_gamma0": "n", "delta0": "delta", "n_delta0": "deltap"}
_MATS_STEMS |= {"sd_gamma": "sd", "n_gamma2": "n_sd", "nuvc": "nu_ht", "n_nuvc": "kappa_ht"}
_ISOTOPOLOGUE_CODES = "1234567890ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_PAR_LENGTH, _WIDEST_FIELD = 160, 1000
_PACKINGS = (".gz", ".bz2", ".xz", ".zip")


class RecordLayout(NamedTuple):
    fields: dict[str, slice]
    width: int  # of the fixed part
    extras: list[str]
    separator: str | None  # None for any run of spaces
    has_title: bool = False

    def cells(self, record: str) -> list[str]:
        """Those after the fixed part."""
        rest = record[self.width :]
        if '"' in rest and self.separator:
            return next(csv.reader([rest], delimiter=self.separator))[bool(self.width) :]
        return rest.split(self.separator)[bool(self.width and self.separator) :]

    def wavenumber_of(self) -> Callable[[str], str]:
        if "nu" in self.extras:
            place = self.extras.index("nu")
            return lambda record: self.cells(record)[place]
        field = self.fields.get("nu", slice(0))
        return lambda record: record[field]


def _consecutive(widths: dict[str, int], starts: dict[str, int]) -> dict[str, slice]:
    fields, end = {}, 0
    for name, width in widths.items():
        start = starts.get(name, end)
        end = start + width
        fields[name.lower()] = slice(start, end)
    return fields


def header_beside(path: Path) -> Path:
    unpacked = path.with_suffix("") if path.suffix.lower() in _PACKINGS else path
    return unpacked.with_suffix(".header")


def find_layout(path: Path, first_record: str) -> RecordLayout:
    par = RecordLayout(_consecutive(_PAR_WIDTHS, {}), _PAR_LENGTH, [], ",")
    header = header_beside(path)
    separator = next((mark for mark in ",\t;|" if mark in first_record), None)
    names = [name.strip().strip('"').lower() for name in first_record.split(separator)]
    parts = (name.rpartition("_") for name in names)
    names = [_MATS_STEMS.get(stem, stem) + mark + gas for stem, mark, gas in parts]
    if names[:1] == ["par_line"]:
        return par._replace(extras=names[1:], separator=separator, has_title=True)
    if "nu" in names:
        return RecordLayout({}, 0, names, separator, has_title=True)
    if ".data" in map(str.lower, path.suffixes[-2:]):
        if not header.exists():
            raise InputError(f"{path} needs its {header.name} beside it, to name its columns")
        return _hapi_layout(header)
    if first_record[_PAR_LENGTH:].strip():
        if header.exists() and (stated := _hapi_layout(header)).extras:
            return stated
        cause = f"{path} has columns after its {_PAR_LENGTH} characters, and they were not used"
        warnings.warn(f"{cause}; put HAPI's {header.name} beside it, to name them", stacklevel=2)
    return par


def _hapi_layout(path: Path) -> RecordLayout:
    text = read_text(path)
    try:
        header = json.loads(text)
        formats = {name: header["format"][name] for name in header.get("order", [])}
        widths = {name: int(re.findall(r"\d+", code)[0]) for name, code in formats.items()}
        fields = _consecutive(widths, header.get("position", {}))
        extras = [name.lower() for name in header.get("extra", [])]
        separator = header.get("extra_separator", ",")
        are_sound = (0 <= f.start < f.stop <= _WIDEST_FIELD for f in fields.values())
        are_whole = (type(field.start) is int for field in fields.values())
        if len(separator + "") != 1 or not (all(are_sound) and all(are_whole)):
            raise ValueError("a column's place or the separator makes no sense")
        length = max((field.stop for field in fields.values()), default=0)
        return RecordLayout(fields, length, extras, separator)
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is no HAPI header ({error!r}); export it again") from None


def _numbers(cells: np.ndarray, name: str, line_numbers: np.ndarray, path: Path) -> np.ndarray:
    """Floats, with NaN for blanks and for HAPI's `#`."""
    try:
        return cells.astype(float)
    except ValueError:
        pass
    values = np.empty(cells.size)
    for row, cell in enumerate(cells.tolist()):
        text = cell.decode().strip().upper().replace("D", "E")
        try:
            # Fortran drops the E from an exponent of three digits: 2.700-164.
            values[row] = float(re.sub(r"(?<=\d)(?=[-+]\d)", "E", text.strip("#") or "nan"))
        except ValueError:
            raise InputError(
                f"{path}, line {line_numbers[row]}: {name} is {text!r}, not a number; "
                "is this a HITRAN .par file or a HAPI table?"
            ) from None
    return values


def parse_records(
    records: list[str], line_numbers: np.ndarray, layout: RecordLayout, path: Path
) -> Records:
    if lacking := [name for name in _REQUIRED if name not in (*layout.fields, *layout.extras)]:
        raise InputError(f"{path} has no column {', '.join(lacking)}; export the list with it")
    stops = (layout.fields[n].stop for n in (*_REQUIRED, *_BROADENING) if n in layout.fields)
    needed = max(stops, default=0)
    extras = list(map(layout.cells, records)) if layout.extras else []
    for row, record in enumerate(records):
        if len(record) < needed or (extras and len(extras[row]) != len(layout.extras)):
            raise InputError(
                f"{path}, line {line_numbers[row]}: the record is cut short, or this is not a "
                "HITRAN .par file or a HAPI table"
            )
    size = max(layout.width, 1)
    fixed = "".join(record[:size].ljust(size) for record in records).encode("ascii", "replace")
    characters = np.frombuffer(fixed, "S1").reshape(-1, size)
    cells = {
        name: np.ascontiguousarray(characters[:, field]).view(f"S{field.stop - field.start}")[:, 0]
        for name, field in layout.fields.items()
    }
    for name, column in zip(layout.extras, zip(*extras, strict=True), strict=True):
        cells[name] = np.array([cell.encode("ascii", "replace") for cell in column])

    codes, inverse = np.unique(cells.pop("local_iso_id"), return_inverse=True)
    numbers = [_isotopologue(code.decode().strip(), path) for code in codes]
    columns = {"local_iso_id": np.array(numbers)[inverse], "line_number": line_numbers}
    further = (n for n in cells for kind in (EXTRA, OTHER_BATH, UNMODELLED) if kind.fullmatch(n))
    for name in {*_REQUIRED, *_BROADENING, *further, "sw_scale_factor"} & set(cells):
        columns[name] = _numbers(cells[name], name, line_numbers, path)
    columns["sw"] *= columns.pop("sw_scale_factor", 1)  # as MATS saves its fits
    codes = cells.get("ierr", np.full(len(records), b""))
    digits = codes.astype("S6").view(np.uint8).reshape(-1, 6)
    columns["ierr"] = np.where((digits >= 48) & (digits <= 57), digits - 48, 0).astype(np.int8)
    return columns


def _isotopologue(code: str, path: Path) -> int:
    if len(code) == 1 and code in _ISOTOPOLOGUE_CODES:
        return _ISOTOPOLOGUE_CODES.index(code) + 1
    if re.fullmatch(r"\d\d?(\.0*)?", code):
        return int(float(code))
    raise InputError(f"{path} has the isotopologue code {code!r}; is it a HITRAN .par file?")
