"""Recordings: long channels on one even clock. Where the format allows, they stay on disk."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._containers import kind_of_file, open_container, reading
from ntjax.io._headers import same_name, split_unit, unit_of
from ntjax.io._sheet import Sheet
from ntjax.io._tdms import open_channels

_SECONDS = {"": 1, "s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_NAMES_OF_TIME = ("time", "t", "x_value", "in s", "second", "seconds", "timestamp")
_TICKS_CHECKED, _MOST_UNEVEN = 200, 0.01  # of the recording's length


class Recording(NamedTuple):
    name: str
    channels: Mapping[str, Any]  # each has a length, and gives slices; the time among them
    time_channel: str | None
    start_s: float
    step_s: float  # NaN if the file does not say

    def channel(self, choice: str | int | None) -> Any:
        """By name, or by number from 1. None stands for the only one."""
        names = list(self.channels)
        found = [name for name in names if name != self.time_channel]
        if choice is not None:
            found = [n for n in names if n == choice] or [
                n for n in names if _is_called(n, str(choice))
            ]
            if not found and str(choice).isdecimal():
                found = names[int(choice) - 1 : int(choice)]
        if len(found) != 1:
            cause = "several channels" if found else f"no channel {choice}"
            raise InputError(f"{self.name} has {cause}; name one of {', '.join(names)}")
        return self.channels[found[0]]


def _is_called(name: str, choice: str) -> bool:
    forms = name, name.rpartition(".")[2], split_unit(name)[0]
    return any(same_name(form, choice) for form in forms)


class _Vector:
    """An HDF5 array that MATLAB stored as one row or column."""

    def __init__(self, array: h5py.Dataset) -> None:
        self._array = array
        self.attrs = dict(array.attrs)

    def __len__(self) -> int:
        return self._array.size

    def __getitem__(self, points: slice) -> np.ndarray:
        values = self._array[tuple(points if size > 1 else 0 for size in self._array.shape)]
        return values * self.attrs.get("scale_factor", 1) + self.attrs.get("add_offset", 0)


def _by_number(matrix: np.ndarray) -> dict[str, np.ndarray]:
    matrix = np.atleast_2d(matrix)
    rows = matrix if len(matrix) < matrix.shape[1] else matrix.T
    return {str(number): row for number, row in enumerate(rows, 1)}


def _of_arrays(arrays: Mapping[Any, Any]) -> dict[str, Any]:
    channels = {}
    for name, values in arrays.items():
        if np.ndim(values) == 1:
            channels[str(name)] = values
        elif np.ndim(values) == 2:
            channels |= {f"{name}[{n}]": row for n, row in _by_number(values).items()}
    return channels


def _of_text(path: PathLike, stack: contextlib.ExitStack) -> tuple[dict[str, Any], float, float]:
    sheet = Sheet(path, (), may_lie_across=True)
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for part in sheet.matrix_in_parts(sheet.numeric):
        spool.write(part.tobytes())
    spool.flush()
    matrix = np.memmap(spool, float, "r").reshape(-1, len(sheet.numeric))
    names = [
        (sheet.name_of(p) or str(p + 1)) + (f" ({unit})" if (unit := sheet.unit_below(p)) else "")
        for p in sheet.numeric
    ]
    # Rigol's oscilloscopes count points, and state the clock under two further headings.
    clock = {sheet.name_of(p).lower(): sheet.below(p) for p in range(len(sheet.header))}
    start, step = (float(clock.get(name) or np.nan) for name in ("start", "increment"))
    channels = dict(zip(names, matrix.T, strict=True))
    return dict(list(channels.items())[int(step > 0) :]), np.nan_to_num(start), step


def _opened(source: Any, stack: contextlib.ExitStack) -> tuple[dict[str, Any], float, float]:
    if hasattr(source, "items"):
        return _of_arrays(getattr(source, "variables", source)), 0.0, np.nan
    if not isinstance(source, str | Path):
        return _by_number(np.asarray(source)), 0.0, np.nan
    if Path(source).suffix.lower() in (".npy", ".npz"):
        loaded = np.load(source, mmap_mode="r")
        return _opened(stack.enter_context(loaded) if hasattr(loaded, "items") else loaded, stack)
    if (kind := kind_of_file(source)) is None:
        return _of_text(source, stack)
    if kind == "TDMS":
        channels = stack.enter_context(open_channels(source))
        stated = next(iter(channels.values())).properties
        return channels, stated.get("wf_start_offset", 0.0), stated.get("wf_increment", np.nan)
    if kind in ("HDF5", "MATLAB 7.3"):
        items: dict[str, Any] = {}
        stack.enter_context(h5py.File(source)).visititems(items.__setitem__)
        vectors = {
            name.replace("/", "."): _Vector(item)
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu"
            if 1 < item.size == max(item.shape)
            and "not a netCDF" not in str(item.attrs.get("NAME"))
        }
        if len(vectors) > 1:
            return vectors, 0.0, np.nan
    return _opened(stack.enter_context(open_container(source, [])), stack)


def _clock(name: str, times: Any) -> tuple[float, float]:
    stated = getattr(times, "attrs", {}).get("units", "")
    unit = unit_of(stated.decode() if isinstance(stated, bytes) else stated) or split_unit(name)[1]
    if unit not in _SECONDS:
        raise InputError(f"the unit {unit!r} of the time is not understood; use s, ms, us or ns")
    points = np.linspace(0, len(times) - 1, _TICKS_CHECKED).astype(int)
    ticks = np.hstack([np.asarray(times[p : p + 1], float) for p in points]) * _SECONDS[unit]
    step, start = np.polyfit(points, ticks, 1)
    if not abs(ticks - start - step * points).max() < _MOST_UNEVEN * step * len(times):
        raise InputError(f"the channel {name} does not rise evenly; save one unbroken recording")
    return start, step


@contextlib.contextmanager
def open_recording(source: Any) -> Iterator[Recording]:
    """`source` is a file, an array, or arrays by name."""
    name = str(source) if isinstance(source, str | Path) else "the recording"
    with contextlib.ExitStack() as stack:
        with reading(name):
            channels, start, step = _opened(source, stack)
        if not channels:
            raise InputError(f"{name} holds no channel of numbers; check that it is the data")
        time = next((n for n in channels if any(_is_called(n, t) for t in _NAMES_OF_TIME)), None)
        first, head = next((n, np.asarray(c[:1000], float)) for n, c in channels.items())
        if time is None and len(channels) > 1 and first.isdecimal() and np.all(np.diff(head) > 0):
            time = first
        if time is not None:
            start, step = _clock(time, channels[time])
        yield Recording(name, channels, time, start, step)


def read_tuning(path: PathLike) -> tuple[str, np.ndarray, np.ndarray]:
    """Whether it is against "point" or "time", those (in s), and the relative wavenumbers."""
    sheet = Sheet(path, ())
    names = [split_unit(sheet.name_of(place)) for place in range(sheet.width)]
    place = {name.lower().split()[-1]: (n, unit) for n, (name, unit) in enumerate(names) if name}
    against = next((name for name in ("point", "time") if name in place), None)
    if against is None or "wavenumber" not in place:
        raise InputError(f"{path} needs the columns wavenumber, and point or time; name them so")
    (first, unit), (second, axis_unit) = place[against], place["wavenumber"]
    if unit not in _SECONDS or axis_unit not in ("", "cm1", "1cm"):
        raise InputError(f"{path} has a unit that is not understood; use cm-1, and s, ms or us")
    where, wavenumber = sheet.matrix([first, second]).T
    return against, where * _SECONDS[unit], wavenumber
