"""Files as users save them, as lines of text: the one place that decompresses and decodes."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import LIMITS, require_within_limit

_WHOLE = "bytes in a file that is read whole"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_BYTES = 4096
_FALLBACK = "ntjax-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


@contextlib.contextmanager
def open_binary(path: PathLike) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if gzipped. Any failure to read becomes an `InputError`."""
    try:
        with Path(path).open("rb") as file:
            if file.peek(2)[:2] == b"\x1f\x8b":
                with gzip.GzipFile(fileobj=file) as unpacked:
                    yield unpacked  # type: ignore[misc]
            else:
                yield file
    except (gzip.BadGzipFile, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", "unreadable") from None


def head(path: PathLike) -> bytes:
    with open_binary(path) as file:
        return file.read(_SNIFF_BYTES)


def _encoding(start: bytes, path: PathLike) -> str:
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
    name = encoding or _encoding(head(path), path)
    try:
        codecs.lookup(name)
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; give one such as cp1251") from None
    errors = _FALLBACK if name == "utf-8-sig" else "strict"
    with open_binary(path) as file, io.TextIOWrapper(file, name, errors) as text:
        yield text


def is_unicode(path: PathLike) -> bool:
    try:
        with open_text(path, _encoding(head(path), path).replace("-sig", "")) as text:
            while text.read(2**20):
                pass
    except InputError:
        return False
    return True


def require_readable_whole(path: PathLike) -> None:
    with contextlib.suppress(OSError):  # opening it will say what is wrong
        require_within_limit(_WHOLE, Path(path).stat().st_size, "cut it to the band you need")


def read_text(path: PathLike) -> str:
    require_readable_whole(path)
    with open_text(path) as text:
        pieces = []
        while piece := text.read(LIMITS[_WHOLE] // 100):  # a gzip file's size says nothing
            pieces.append(piece)
            require_within_limit(_WHOLE, sum(map(len, pieces)), "cut it to the band you need")
    return "".join(pieces).rstrip("\x1a\0")
