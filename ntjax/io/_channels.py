"""A recording's channels, each on its own clock. Where the format allows, they stay on disk."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

from ntjax._core import units
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._arrays import as_dataset, choose, described, notes_in
from ntjax.io._axes import AXES, in_wavenumbers
from ntjax.io._containers import is_container, open_container, reading
from ntjax.io._headers import identify, split_unit, unit_of
from ntjax.io._netcdf import with_gaps
from ntjax.io._options import listed
from ntjax.io._sheet import Sheet

_OF_TIME = re.compile(r"(?i)(time ?(stamp)?s?|x_value|seconds?|in s)(?![a-z])")
_STRETCHES, _TICKS_IN_ONE = 12, 100  # of a clock, that are read
_MOST_UNEVEN = 0.01  # of the recording's length
_MOST_CHANNELS = 16  # rows of a matrix that are counted among a file's channels
_HOLE = 9e36  # oscilloscopes write about 9.9e37 for a point that they lack


class Clock(NamedTuple):
    start_s: float = 0.0
    step_s: float = np.nan  # if the file does not say


def numbers_in(array: xarray.DataArray, points: Any = slice(None)) -> np.ndarray:
    """With NaN for gaps, and dates as seconds from the first."""
    with reading(f"the channel {array.name}"):
        values = with_gaps(array.variable, array.variable[points].values)
    if values.dtype.kind == "M":
        values = values - array.variable[0].values
    values = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)
    return np.where(abs(values) < _HOLE, values, np.nan)


def _name_and_unit(array: xarray.DataArray) -> tuple[str, str]:
    name, unit = split_unit(re.sub(r"^[^(\[]*\.", "", str(array.name)))
    stated = str(array.attrs.get("units", "")).partition(" since ")[0]
    return name, "s" if array.dtype.kind in "mM" else unit_of(stated) or unit


def _as_clock(array: xarray.DataArray, is_first: bool, usual_unit: str) -> Clock | None:
    """None for a signal. A name, a unit or the first place makes a clock of what rises evenly."""
    name, unit = _name_and_unit(array)
    is_named, has_unit = bool(_OF_TIME.match(name)), unit in units.SECONDS
    if array.size < 3 or not (is_named or is_first or has_unit or name.lower() == "t"):
        return None
    size = min(_TICKS_IN_ONE, array.size)
    firsts = np.linspace(0, array.size - size, _STRETCHES).astype(int)
    points = np.ravel(firsts[:, None] + np.arange(size))
    ticks = np.nan_to_num(np.hstack([numbers_in(array, slice(n, n + size)) for n in firsts]))
    step, start = np.polyfit(points, ticks, 1)
    leeway = _MOST_UNEVEN * step * array.size * (1 if is_named or has_unit else 0.1)
    if not abs(ticks - start - step * points).max() < leeway:
        if is_named and np.ptp(ticks):
            raise InputError(f"{array.name} does not rise evenly; save one unbroken recording")
        return Clock() if is_named else None
    if np.isclose(step, 1) and (unit == "sequence" or not (unit or is_named)):
        return Clock()  # it only counts the points
    if unit and not (has_unit or is_named):
        return None
    return Clock(*np.multiply([start, step], units.time_in_seconds("1", unit or usual_unit)))


def _noted_clock(notes: dict[str, str], unit: str) -> Clock:
    with contextlib.suppress(InputError, KeyError, ZeroDivisionError):
        start = units.time_in_seconds(notes.get("x_start", "0"), unit)
        if "x_step" in notes:
            return Clock(start, units.time_in_seconds(notes["x_step"], unit))
        return Clock(start, 1 / units.frequency_in_hertz(re.sub("Sa?/s", "Hz", notes["x_rate"])))
    return Clock()


class Channels:
    """Those of one file. `signals` names the vectors that are no clocks."""

    def __init__(self, dataset: xarray.Dataset, name: str) -> None:
        scalars = {n: v.values for n, v in dataset.variables.items() if not v.ndim}
        self.name, self._notes = name, dataset.attrs | notes_in(dataset.attrs | scalars)
        numeric = {str(n): v for n, v in dataset.variables.items() if v.dtype.kind in "fiumM"}
        self.matrices = {n: v for n, v in numeric.items() if v.ndim == 2}
        vectors: dict[str, xarray.Variable] = {}
        for key, variable in numeric.items():
            if key in self.matrices and (rows := min(variable.shape)) <= _MOST_CHANNELS:
                parts = (f"{key}[{row + 1}]" for row in range(rows))
                vectors |= {part: choose(dataset, part).variable for part in parts}
            vectors |= {key: variable} if variable.ndim == 1 else {}
        self._all, self._clocks = xarray.Dataset(vectors | self.matrices), {}
        for place, key in enumerate(vectors):
            is_first = not place and len(self._all.variables) > 1
            if clock := _as_clock(self._all[key], is_first, self._unit_of_time(self._all[key])):
                self._clocks[key] = clock
        self.signals = [key for key in vectors if key not in self._clocks]
        if not (self.signals or self.matrices):
            raise InputError(f"{name} holds no channel of numbers; check that it is the data")

    def _unit_of_time(self, array: xarray.DataArray) -> str:
        unit = unit_of((self._notes | array.attrs).get("x_unit", ""))
        return unit if unit in units.SECONDS else "s"

    def __getitem__(self, typed: str | int | None) -> xarray.DataArray:
        """By name, or by number from 1. None stands for the only one."""
        if typed is None and len(names := self.signals or list(self.matrices)) > 1:
            choices = listed(list(map(str, self._all.variables)), 0, "channel")
            raise InputError(f"{self.name} has several channels; {choices}", "missing_option")
        return choose(self._all, names[0] if typed is None else str(typed), self.name, "channel")

    def clock(self, array: xarray.DataArray, points: int) -> Clock:
        """The times of that length in its group, or just before it; or else what is noted."""
        order, group = list(self._all.variables), str(array.name).rpartition(".")[0]
        own = [k for k, c in self._clocks.items() if c.step_s > 0 and self._all[k].size == points]
        if own := [key for key in own if key.rpartition(".")[0] == group] or own:
            before = [key for key in own if order.index(key) < order.index(array.name)]
            return self._clocks[(before[::-1] or own)[0]]
        return _noted_clock(self._notes | array.attrs, self._unit_of_time(array))


def _of_text(path: PathLike, files: contextlib.ExitStack) -> xarray.Dataset:
    sheet = Sheet(path, (), may_lie_across=True)
    places = sheet.numeric["Increment" in sheet.header :]  # Rigol's first only counts
    spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    spool.writelines(part.tobytes() for part in sheet.matrix_in_parts(places))
    spool.flush()
    columns = np.memmap(spool, float, "r").reshape(-1, len(places)).T
    names = [sheet.name_of(place) or str(place + 1) for place in places]
    names = [f"{n}.{name}" if names.count(name) > 1 else name for n, name in enumerate(names, 1)]
    notes = {name: {"units": sheet.below(n)} for name, n in zip(names, places, strict=True)}
    return as_dataset(dict(zip(names, columns, strict=True)), notes).assign_attrs(sheet.notes)


def _opened(source: Any, files: contextlib.ExitStack) -> xarray.Dataset:
    if isinstance(source, str | Path):
        if is_container(source):
            return files.enter_context(open_container(source, None))
        if Path(source).suffix.lower() not in (".npy", ".npz"):
            return _of_text(source, files)
        source = np.load(source, mmap_mode="r")
        files.callback(getattr(source, "close", tuple))
    if isinstance(source, xarray.Dataset):
        return described(source.copy())
    if not hasattr(source, "items"):
        array = np.asanyarray(source)
        source = {name: array[name] for name in array.dtype.names or ()} or {"array": array}
    return as_dataset({str(name): np.asanyarray(values) for name, values in source.items()})


@contextlib.contextmanager
def open_channels(source: Any) -> Iterator[Channels]:
    """`source` is a file, an array, or arrays by name."""
    name = str(source) if isinstance(source, str | Path) else "the recording"
    with contextlib.ExitStack() as files:
        with reading(name):
            channels = Channels(_opened(source, files), name)
        yield channels


def read_tuning(path: PathLike) -> tuple[str, np.ndarray, np.ndarray]:
    """Whether it is against "point" or "time", those (in s), and the wavenumbers."""
    with contextlib.ExitStack() as files, reading(str(path)):
        found = {}
        for array in _opened(path, files).values():
            name, unit = _name_and_unit(array)
            words = (identify(word, ["time", "point", *AXES]) for word in re.split(r"[\s_]", name))
            found[next(filter(None, words), "?")[0]] = numbers_in(array), str(array.name), unit
    against, kind = (next(filter(found.get, names), "") for names in (("point", "time"), AXES))
    if not (against and kind):
        raise InputError(f"{path} needs the columns wavenumber, and point or time; name them so")
    (where, _, unit), (axis, header, letters) = found[against], found[kind]
    if against == "time":
        where = where * units.time_in_seconds("1", unit or "s")
    return against, where, in_wavenumbers(axis, kind, header, letters)
