"""Files as users save them, as lines of text: the one place that decompresses and decodes."""

import codecs
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import LIMITS, WHOLE_FILE, require_within_limit

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MOST_DEFLATION, _PIECE_BYTES = 1032, 2**22
_MARKS = [("\ufeff".encode(f"utf-{n}-{e}"), f"utf-{n}") for n in (32, 16) for e in ("le", "be")]
_SNIFF_BYTES = 4096
_AS_TEXT = "export it as CSV or JCAMP-DX from"
_UNREAD_FORMATS = (
    (
        "an OMNIC SPA or SPG file",
        (".spa", ".spg", ".srs"),
        b"Spectral Data File",
        f"{_AS_TEXT} OMNIC",
    ),
    ("a Galactic SPC file", (".spc",), b"\0SPC\0", f"{_AS_TEXT} GRAMS or Spectragryph"),
    ("a PerkinElmer SP file", (".sp",), b"PEPE2D", f"{_AS_TEXT} Spectrum"),
    ("a JASCO JWS file", (".jws",), b"L~S SPECMAN", f"{_AS_TEXT} Spectra Manager"),
    ("a LeCroy TRC file", (".trc",), b"WAVEDESC", "save the trace as CSV or for MATLAB"),
    ("a Tektronix waveform", (".wfm", ".isf"), b":WFM#", "save the waveform as CSV or for MATLAB"),
    ("an old Excel workbook", (".xls",), b"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
)
_FALLBACK = "ntjax-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


@contextlib.contextmanager
def explained(path: PathLike) -> Iterator[None]:
    """Any failure to read becomes an `InputError`."""
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
    except OSError as error:
        if error.errno is None:  # how gzip and bz2 report damage
            raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
        raise InputError(f"cannot read {path}: {error.strerror}", "unreadable") from None


@contextlib.contextmanager
def open_binary(path: PathLike) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if gzipped."""
    with explained(path), Path(path).open("rb") as file:
        if file.peek(2).startswith(GZIP):
            with gzip.GzipFile(fileobj=file) as unpacked:
                yield unpacked  # type: ignore[misc]
        else:
            yield file


def require_unpacks_within(path: PathLike, limit: str, even_if_plain: bool = False) -> None:
    """A gzip file does not state its size, so it is unpacked, and thrown away, up to the limit."""
    with open_binary(path) as file:
        size = Path(path).stat().st_size
        if not isinstance(file, gzip.GzipFile):
            size *= even_if_plain
        elif size * _MOST_DEFLATION > LIMITS[limit]:
            size = 0
            while size <= LIMITS[limit] and (piece := file.read(_PIECE_BYTES)):
                size += len(piece)
    require_within_limit(limit, size, f"split {path}, or cut it to the band you need")


def require_readable_whole(path: PathLike) -> None:
    require_unpacks_within(path, WHOLE_FILE, even_if_plain=True)


def bounded_lines(text: IO[str], path: PathLike) -> Iterator[str]:
    most = LIMITS["characters in a row"]
    while line := text.readline(most + 1):
        if len(line) > most:
            require_within_limit("characters in a row", len(line), f"check {path}'s line ends")
        yield line


def head(path: PathLike) -> bytes:
    with open_binary(path) as file:
        return file.read(_SNIFF_BYTES)


def encoding_of(start: bytes, path: PathLike) -> str:
    for name, suffixes, magic, remedy in _UNREAD_FORMATS:
        if magic in start[:64] or (Path(path).suffix.lower() in suffixes and b"\0" in start[:512]):
            raise InputError(f"{path} is {name}, which ntjax does not read; {remedy}", "unreadable")
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in start.rstrip(b"\0"):
        raise InputError(f"{path} is not text; save it as CSV, .xlsx or .npy")
    return "utf-8-sig"


@contextlib.contextmanager
def open_text(path: PathLike, encoding: str | None = None) -> Iterator[IO[str]]:
    """Text with any line ends. Unless told, bytes that are not Unicode are Windows-1252."""
    name = encoding or encoding_of(head(path), path)
    try:
        codecs.lookup(name)
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; give one such as cp1251") from None
    with open_binary(path) as file, decoded(file, name) as text:
        yield text


def decoded(file: IO[bytes], encoding: str) -> IO[str]:
    return io.TextIOWrapper(file, encoding, _FALLBACK if encoding == "utf-8-sig" else "strict")  # type: ignore[type-var]


def is_unicode(path: PathLike) -> bool:
    try:
        with open_text(path, encoding_of(head(path), path).replace("-sig", "")) as text:
            while text.read(2**20):
                pass
    except InputError:
        return False
    return True


def read_text(path: PathLike) -> str:
    require_readable_whole(path)
    with open_text(path) as text:
        return text.read().rstrip("\x1a\0")
