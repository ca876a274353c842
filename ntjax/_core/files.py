"""Atomic writes, and a cache on disk that may be damaged or read-only without harm."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import platformdirs

from ntjax._core.errors import InputError
from ntjax._core.signals import uninterrupted

PathLike = str | os.PathLike[str]


def cache_directory() -> Path:
    return Path(os.environ.get("NTJAX_CACHE") or platformdirs.user_cache_dir("ntjax"))


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic(path: PathLike, is_long: bool = False) -> Iterator[Path]:
    """A scratch path that replaces `path` if the block ends. Ctrl-C waits, unless it `is_long`."""
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with contextlib.nullcontext() if is_long else uninterrupted():
            yield scratch
            if scratch.is_file():
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
            scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        with contextlib.suppress(OSError):
            remove(scratch)


def save_arrays(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def load_arrays(path: Path) -> dict[str, np.ndarray] | None:
    """The arrays in `path`, or None if it is missing or fails its checksums."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return dict(stored)
    except Exception:  # damage surfaces as zip, zlib, EOF, value or OS errors
        return None


def cached_arrays(name: str, build: Callable[[], dict], kind: str = "tables") -> dict:
    path = cache_directory() / kind / f"{name}.npz"
    arrays = load_arrays(path)
    if not arrays:
        arrays = build()
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            save_arrays(path, arrays)
    return arrays


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def require_writable(path: PathLike, folder_allowed: bool = False) -> None:
    """Refuse before the work is done, not after."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}; create it")
    if target.is_dir() and not folder_allowed:
        raise InputError(f"cannot write {target}: it is a folder; give a file name")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: its folder is read-only; choose another")


def require_distinct(output: PathLike | None, inputs: Iterable[PathLike]) -> None:
    there = filter(os.path.exists, inputs)
    if output and Path(output).exists() and any(map(Path(output).samefile, there)):
        raise InputError(f"{output} is both input and output; choose another output")
