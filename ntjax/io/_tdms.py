"""National Instruments' TDMS files. A channel is named by its group too, with a dot."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._matlab import as_dataset


@contextlib.contextmanager
def open_channels(path: PathLike) -> Iterator[dict[str, Any]]:
    """Those that hold numbers. Slices of them are read when asked for."""
    import nptdms.log

    nptdms.log.log_manager.set_level(logging.ERROR)
    with nptdms.TdmsFile.open(path) as file:
        channels = (channel for group in file.groups() for channel in group.channels())
        found = {
            f"{c.group_name}.{c.name}": c for c in channels if len(c) and c.dtype.kind in "fiu"
        }
        if not found:
            raise InputError(f"{path} holds no channel of numbers; check that it is the data")
        yield found


def read_tdms(path: PathLike) -> xarray.Dataset:
    with open_channels(path) as channels:
        units = {
            name: {"units": each.properties.get("unit_string", "")}
            for name, each in channels.items()
        }
        return as_dataset({name: each[:] for name, each in channels.items()}, units)
