"""MATLAB files and HDF5 files with groups. A nested array is named by its parts, with dots."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import WHOLE_FILE, require_within_limit
from ntjax.io._text import open_binary

_HEADER_BYTES, _PACKED_ELEMENT = 128, 15
_KEPT_ATTRIBUTES = ("units", "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_REMEDY = "save the spectra alone, or as netCDF, which is read a part at a time"


def as_dataset(arrays: dict[str, Any], attributes: dict[str, dict] | None = None) -> xarray.Dataset:
    """These files name no dimensions, so those of one length are taken to be one."""
    variables = {}
    for name, values in arrays.items():
        shape = np.shape(values := np.squeeze(values))
        dims = [f"phony_{size}_{shape[:axis].count(size)}" for axis, size in enumerate(shape)]
        variables[name] = xarray.Variable(dims, values, (attributes or {}).get(name))
    return xarray.Dataset(variables)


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

    require_within_limit(WHOLE_FILE, _unpacked_bytes(path), _REMEDY)
    with open_binary(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return as_dataset(dict(_leaves("", scipy.io.loadmat(file, simplify_cells=True))))


def has_groups(path: PathLike, root: xarray.Dataset, chosen: list[str]) -> bool:
    """Whether what is wanted lies below the root."""
    names = [name.partition("[")[0] for name in chosen if not name.isdecimal()]
    if any(variable.ndim for variable in root.data_vars.values()) and set(names) <= set(
        root.variables
    ):
        return False
    with h5py.File(path) as file:
        return any(isinstance(file.get(name), h5py.Group) for name in file)


def read_hdf5(path: PathLike) -> xarray.Dataset:
    found: dict[str, h5py.Dataset] = {}

    def note(name: str, item: Any) -> None:
        is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and item.size
        is_other = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
        is_dimension = b"not a netCDF variable" in bytes(str(item.attrs.get("NAME")), "utf-8")
        if is_numbers and not (is_other or is_dimension or name.startswith("#")):
            found[name.replace("/", ".")] = item

    with h5py.File(path) as file:
        file.visititems(note)
        if not found:
            raise InputError(f"{path} holds no arrays of numbers; check that it is the data")
        require_within_limit(WHOLE_FILE, sum(item.nbytes for item in found.values()), _REMEDY)
        attributes = {
            name: {
                key: value.decode() if isinstance(value := item.attrs[key], bytes) else value
                for key in (*_KEPT_ATTRIBUTES, "scale_factor", "add_offset")
                if key in item.attrs
            }
            for name, item in found.items()
        }
        # MATLAB stores its dimensions in reverse.
        arrays = {
            name: item[()].T if "MATLAB_class" in item.attrs else item[()]
            for name, item in found.items()
        }
        dataset = as_dataset(arrays, attributes)
    return xarray.decode_cf(dataset, decode_times=False, decode_timedelta=False)
