"""Line lists: HITRAN's 160-character records, and HAPI tables with extra columns."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax._core.linelist import Broadening, LineList
from ntjax.io._text import open_text, read_text

_PAR_WIDTHS = {"molec_id": 2, "local_iso_id": 1, "nu": 12, "sw": 10, "a": 10, "gamma_air": 5}
_PAR_WIDTHS |= {"gamma_self": 5, "elower": 10, "n_air": 4, "delta_air": 8, "quanta": 60, "ierr": 6}
_REQUIRED = ("molec_id", "local_iso_id", "nu", "sw", "elower", "gamma_air")
_BROADENING = [f"{name}_{by}" for by in ("air", "self") for name in Broadening._fields]
_EXTRA = re.compile(
    r"(nu_ht|kappa_ht|(n_)?y)_(air|self)"
    r"|(gamma_(sdv|ht)_[02]|n_gamma_(sdv|ht)_2|delta_(sdv|ht)_0|(n|deltap|(n_)?y)_(sdv|ht))"
    r"_(air|self)_296"
)
_PLACEHOLDER_ENERGIES = (99.9999, 333.3333, 555.5555, 999.9999, 9999.9999, 99999.9999)
_ISOTOPOLOGUE_CODES = "1234567890ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_CHARACTERS_PER_PIECE = 20_000_000


class _Layout(NamedTuple):
    fields: dict[str, slice]
    width: int  # of the fixed part
    extras: list[str]
    separator: str


def _consecutive(widths: dict[str, int], starts: dict[str, int]) -> dict[str, slice]:
    fields, end = {}, 0
    for name, width in widths.items():
        start = starts.get(name, end)
        end = start + width
        fields[name.lower()] = slice(start, end)
    return fields


def _layout(path: Path) -> _Layout:
    plain = path.with_suffix("") if path.suffix == ".gz" else path
    header_path = plain.with_suffix(".header")
    if plain.suffix.lower() != ".data":
        return _Layout(_consecutive(_PAR_WIDTHS, {}), 160, [], ",")
    if path.exists() and not header_path.exists():
        raise InputError(f"{path} needs its {header_path.name} beside it, to name its columns")
    text = read_text(header_path if path.exists() else path)
    try:
        header = json.loads(text)
        formats = {name: header["format"][name] for name in header.get("order", [])}
        widths = {name: int(re.findall(r"\d+", code)[0]) for name, code in formats.items()}
        fields = _consecutive(widths, header.get("position", {}))
        extras = [name.lower() for name in header.get("extra", [])]
        width = max((field.stop for field in fields.values()), default=0)
        return _Layout(fields, width, extras, header.get("extra_separator", ","))
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{header_path} is no HAPI header ({error!r}); export it again") from None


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


def _parse(records: list[str], line_numbers: np.ndarray, layout: _Layout, path: Path) -> dict:
    needed = max(
        (layout.fields[n].stop for n in (*_REQUIRED, *_BROADENING) if n in layout.fields), default=0
    )
    extras = (
        [record[layout.width :].split(layout.separator)[bool(layout.width) :] for record in records]
        if layout.extras
        else []
    )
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
    for name in _REQUIRED:
        if name not in cells:
            raise InputError(f"{path} has no column {name}; export the list with it")

    codes, inverse = np.unique(cells.pop("local_iso_id"), return_inverse=True)
    numbers = [_isotopologue(code.decode().strip(), path) for code in codes]
    columns = {"local_iso_id": np.array(numbers)[inverse], "line_number": line_numbers}
    for name in {*_REQUIRED, *_BROADENING, *filter(_EXTRA.fullmatch, cells)} & set(cells):
        columns[name] = _numbers(cells[name], name, line_numbers, path)
    digits = (
        cells.get("ierr", np.full(len(records), b"")).astype("S6").view(np.uint8).reshape(-1, 6)
    )
    columns["ierr"] = np.where((digits >= 48) & (digits <= 57), digits - 48, 0).astype(np.int8)
    return columns


def _isotopologue(code: str, path: Path) -> int:
    if len(code) == 1 and code in _ISOTOPOLOGUE_CODES:
        return _ISOTOPOLOGUE_CODES.index(code) + 1
    if code.isdigit():
        return int(code)
    raise InputError(f"{path} has the isotopologue code {code!r}; is it a HITRAN .par file?")


def _pieces(path: Path, layout: _Layout) -> Iterator[dict]:
    lines_read = 0
    with open_text(path) as text:
        while lines := text.readlines(_CHARACTERS_PER_PIECE):
            rows = [i for i, line in enumerate(lines) if line.strip("\n \x1a") and line[0] != "#"]
            if rows:
                records = [lines[row].rstrip("\n") for row in rows]
                yield _parse(records, lines_read + 1 + np.array(rows), layout, path)
            lines_read += len(lines)


def _broadening(columns: dict[str, np.ndarray], by: str) -> Broadening:
    def column(name: str, fallback: np.ndarray | float = 0.0) -> np.ndarray:
        values = columns.get(name, np.full(columns["nu"].size, np.nan))
        return np.where(np.isfinite(values), values, fallback)

    # HAPI's fallbacks, except that a missing self width is the air width and not zero.
    return Broadening(
        gamma=np.maximum(column(f"gamma_{by}", column("gamma_air")), 0),
        n=column(f"n_{by}", column("n_air")),
        delta=column(f"delta_{by}"),
        deltap=column(f"deltap_{by}"),
        sd=column(f"sd_{by}"),
        n_sd=column(f"n_sd_{by}"),
    )


def parse_lines(path: PathLike, molecule: int | None) -> LineList:
    """The lines of the molecule with that HITRAN number, or of the only one in the file."""
    gases = {lines.molecule: lines for lines in parse_gases(path)}
    if (molecule is None and len(gases) > 1) or molecule not in (None, *gases):
        raise InputError(
            f"{path} holds lines of HITRAN molecule {', '.join(map(str, gases))}; "
            "choose among those with --molecule",
            "no_match",
        )
    return gases[molecule or min(gases)]


def parse_gases(path: PathLike) -> list[LineList]:
    """The lines of each molecule in a file, by HITRAN's number."""
    path = Path(path)
    path = path.with_suffix(".data") if path.suffix == ".header" else path
    pieces, count = [], 0
    for piece in _pieces(path, _layout(path)):
        pieces.append(piece)
        count += piece["nu"].size
        require_within_limit("lines in a list", count, "cut it to the band you need")
    if not pieces:
        raise InputError(f"{path} holds no lines; check the file")
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    valid = (columns["nu"] > 0) & (columns["sw"] >= 0) & (columns["molec_id"] > 0)
    valid &= np.isfinite(columns["nu"] + columns["sw"] + columns["molec_id"])
    if not valid.all():
        raise InputError(
            f"{path}, line {columns['line_number'][~valid][0]}: the molecule, wavenumber or "
            "strength is missing or negative; mend or remove it"
        )
    elower = np.nan_to_num(columns["elower"], nan=-1.0, posinf=-1.0, neginf=-1.0)
    lines = LineList(
        name=path.name,
        molecule=0,
        isotopologue=columns["local_iso_id"],
        wavenumber=columns["nu"],
        strength=columns["sw"],
        elower=np.maximum(elower, -1),
        elower_known=(elower >= 0) & ~np.isin(elower, _PLACEHOLDER_ENERGIES),
        by_air=_broadening(columns, "air"),
        by_self=_broadening(columns, "self"),
        codes=columns["ierr"],
        extras={name: v for name, v in columns.items() if _EXTRA.fullmatch(name)} or None,
    )
    order = np.argsort(lines.wavenumber, kind="stable")
    molecules = columns["molec_id"][order].astype(int)
    return [
        replace(lines.select(order[molecules == molecule]), molecule=molecule)
        for molecule in np.unique(molecules).tolist()
    ]
