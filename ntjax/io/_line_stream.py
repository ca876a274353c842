"""Stream a line list of any size from its file, and keep only a band of it."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.limits import LIMITS, require_within_limit
from ntjax._core.notices import progress_bar
from ntjax.io._line_records import Records, find_layout, parse_records
from ntjax.io._text import GZIP, ZIP, decoded, encoding_of, explained

_UNPACKERS: dict[bytes, Any] = {GZIP: gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PIECE_CHARACTERS, _LONGEST_RECORD, _FEWEST_PER_PIECE = 4_000_000, 100_000, 10
_BYTES_PER_RECORD, _GZIP_RATIO = 161, 5
_NO_LISTS = (".header", ".txt", ".md", ".pdf")
_HITRAN_SUFFIX = re.compile(r"\.(par|data|gz|bz2|xz|zip)$", re.IGNORECASE)
_HITRAN_TEXT = re.compile(
    rb"(?i)par_line|local_iso_id|\.\d{6}[ \d]\d?\.\d{3}[E-].{130}|^BZh|^\x1f\x8b"
)


def is_only_read_in_part(path: Path) -> bool:
    """Whether it is packed as HITEMP is, or too long to hold."""
    with explained(path), path.open("rb") as file:
        start, size = file.read(8), path.stat().st_size
    size *= _GZIP_RATIO if start.startswith(GZIP) else 1
    is_packed = start.startswith((ZIP, *_UNPACKERS)) and not start.startswith(GZIP)
    return is_packed or size > _BYTES_PER_RECORD * LIMITS["lines in a list"]


def is_in_hitrans_layout(path: Path) -> bool:
    """Any other list is a short table, as people type them."""
    with explained(path), path.open("rb") as file:
        start = file.read(20_000).replace(b"\0", b"")
    return bool(_HITRAN_SUFFIX.search(path.name) or _HITRAN_TEXT.search(start))


def _members(file: IO[bytes], path: Path) -> Iterator[IO[bytes]]:
    start = file.read(8)
    file.seek(0)
    if not start.startswith(ZIP):
        unpack = next((u for magic, u in _UNPACKERS.items() if start.startswith(magic)), None)
        yield unpack(file) if unpack else file
        return
    try:
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if not (n.endswith("/") or Path(n).name[:1] == ".")]
        for name in [n for n in names if not n.lower().endswith(_NO_LISTS)] or names:
            yield archive.open(name)
    except (RuntimeError, ValueError) as error:  # a password, or a method that Python lacks
        raise InputError(f"cannot unpack {path} ({error}); unpack it yourself") from None


def _pieces(member: Any, path: Path) -> Iterator[list[str]]:
    with decoded(member, encoding_of(member.peek(4096)[:4096], path)) as text:
        rest = ""
        while piece := text.read(_PIECE_CHARACTERS):
            is_blank = len(piece) == _PIECE_CHARACTERS and piece.count(".") < _FEWEST_PER_PIECE
            *lines, rest = [rest] if is_blank else (rest + piece).split("\n")
            if is_blank or len(rest) > _LONGEST_RECORD:
                raise InputError(f"{path} is no HITRAN .par file or HAPI table; check the file")
            yield lines
        yield [rest]


def _in_band(lines: list[str], wavenumber_of: Callable, low: float, high: float) -> Iterator[int]:
    for row, line in enumerate(lines):
        try:
            if not low <= float(wavenumber_of(line)) <= high:
                continue
        except (ValueError, IndexError):
            pass  # the parser will say what is wrong with it
        yield row


def _is_record(line: str) -> bool:
    return bool(line.strip(" \x1a")) and line[0] != "#"


def stream_records(path: Path, band: tuple[float, float] | None) -> Iterator[Records]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(explained(path))
        file, characters = stack.enter_context(path.open("rb")), 0
        options = {"desc": path.name, "unit_scale": True, "delay": 3}
        bar = stack.enter_context(progress_bar(path.stat().st_size, "B", True, **options))
        for member in _members(file, path):
            layout, lines_read = None, 0
            for lines in _pieces(member, path):
                if layout is None and (first := next(filter(_is_record, lines), None)):
                    layout = find_layout(path, first)
                    lines[lines.index(first)] = "" if layout.has_title else first
                if layout is not None:
                    every = range(len(lines))
                    near = _in_band(lines, layout.wavenumber_of(), *band) if band else every
                    if rows := [row for row in near if _is_record(lines[row])]:
                        numbers = lines_read + 1 + np.array(rows)
                        yield parse_records([lines[row] for row in rows], numbers, layout, path)
                lines_read, characters = lines_read + len(lines), characters + sum(map(len, lines))
                require_within_limit("bytes that a line list unpacks to", characters, "split it")
                if not file.closed:
                    bar.update(file.tell() - bar.n)
