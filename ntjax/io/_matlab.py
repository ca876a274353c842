"""MATLAB files before version 7.3. A nested array is named by its parts, with dots."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray

from ntjax._core.files import PathLike
from ntjax._core.limits import WHOLE_FILE, require_within_limit
from ntjax.io._arrays import TOO_LARGE, as_dataset
from ntjax.io._text import open_binary

_HEADER_BYTES, _PACKED_ELEMENT = 128, 15


def _unpacked_bytes(path: PathLike) -> int:
    """Each packed element starts with the length of what it holds."""
    with open_binary(path) as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _PACKED_ELEMENT:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            file.seek(end)
    return total


def _leaves(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for number, inner in enumerate(value, 1):  # an array of structs, or of cells
            yield from _leaves(f"{name}({number})", inner)
    elif not name.startswith("__") and np.asarray(value).dtype.kind in "fiu" and np.size(value):
        yield name, np.asarray(value)


def read_matlab(path: PathLike) -> xarray.Dataset:
    import scipy.io

    require_within_limit(WHOLE_FILE, _unpacked_bytes(path), TOO_LARGE)
    with open_binary(path) as file, warnings.catch_warnings(action="ignore"):
        return as_dataset(dict(_leaves("", scipy.io.loadmat(file, simplify_cells=True))))
