"""HDF5 with groups, MATLAB 7.3 and TDMS. A nested array is named by its parts, with dots."""

import contextlib
import logging
from typing import Any

import h5py
import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._arrays import OnDisk, as_dataset, notes_in


def has_groups(path: PathLike, root: xarray.Dataset, chosen: list[str]) -> bool:
    """Whether what is wanted lies below the root."""
    names = {name.partition("[")[0] for name in chosen if not name.isdecimal()}
    if any(variable.ndim for variable in root.data_vars.values()) and names <= set(root.variables):
        return False
    with h5py.File(path) as file:
        return any(isinstance(file.get(name), h5py.Group) for name in file)


def _with_clocks(found: dict[str, tuple[Any, dict]], around: Any, path: PathLike) -> xarray.Dataset:
    if not found:
        raise InputError(f"{path} holds no arrays of numbers; check that it is the data")
    arrays, attributes = ({name: each[n] for name, each in found.items()} for n in (0, 1))
    return as_dataset(arrays, attributes).assign_attrs(notes_in(around))


def open_hdf5(path: PathLike, files: contextlib.ExitStack) -> xarray.Dataset:
    file, found = files.enter_context(h5py.File(path)), {}

    def note(name: str, item: Any) -> None:
        is_numbers = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu" and item.size
        is_other = item.attrs.get("MATLAB_class") == b"char" or "MATLAB_empty" in item.attrs
        is_dimension = "not a netCDF variable" in str(item.attrs.get("NAME"))
        if not is_numbers or is_other or is_dimension or name.startswith("#"):
            return
        # Keysight describes a waveform in its group, and scales only what it stores as codes.
        is_alone = len(item.parent) < 2
        group = {k: v for k, v in item.parent.attrs.items() if "unit" not in k or is_alone}
        own = group | {key: item.attrs[key] for key in item.attrs if "_LIST" not in key}
        if item.dtype.kind != "f" and "YInc" in own:
            own |= {"scale_factor": own["YInc"], "add_offset": own.get("YOrg", 0.0)}
        # MATLAB stores its dimensions in reverse.
        array = OnDisk(item, "MATLAB_class" in own) if item.ndim else item[...]
        found[name.replace("/", ".")] = array, own

    file.visititems(note)
    return _with_clocks(found, file.attrs, path)


def open_tdms(path: PathLike, files: contextlib.ExitStack) -> xarray.Dataset:
    import nptdms.log

    nptdms.log.log_manager.set_level(logging.ERROR)
    file = files.enter_context(nptdms.TdmsFile.open(path, raw_timestamps=True))
    found = {
        f"{group.name}.{channel.name}": (OnDisk(channel), group.properties | channel.properties)
        for group in file.groups()
        for channel in group.channels()
        if len(channel) and channel.dtype.kind in "fiuM"
    }
    return _with_clocks(found, file.properties, path)
