"""One channel of a file, of the rows of a matrix, or of the files in a folder."""

import collections
import contextlib
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax.io import Channels, Clock, is_container, numbers_in, open_channels

_PADDING = 10  # points around a shot, over which a spline forgets its neighbour
_SCANS_AT_ONCE, _LEAST_ALIKE = 32, 0.9


class Shot(NamedTuple):
    """An unbroken stretch of a track."""

    name: str | int
    first: int
    size: int
    clock: Clock


class Track(NamedTuple):
    name: str
    values: Any  # has a length, and gives slices
    shots: list[Shot]

    def of(self, shot: Shot) -> Any:
        is_whole = len(self.values) == shot.size
        return self.values if is_whole else self.values[shot.first : shot.first + shot.size]

    @property
    def step_s(self) -> float:
        return self.shots[0].clock.step_s

    def is_in_step(self, other: "Track") -> bool:
        """Whether they have one clock, as far as both state one."""
        own, its = ([track.shots[0].size, *track.shots[0].clock] for track in (self, other))
        is_stated = np.isfinite(self.step_s + other.step_s)
        return np.allclose(own, its, 1e-6, 1e-15) if is_stated else own[0] == its[0]


class _Vector:
    def __init__(self, array: xarray.DataArray) -> None:
        self._array = array

    def __len__(self) -> int:
        return self._array.size

    def __getitem__(self, points: slice) -> np.ndarray:
        return numbers_in(self._array, points)


def _scans_by_points(matrix: xarray.DataArray) -> xarray.DataArray | None:
    """Either way round, since a scan varies more than a point does. None if they differ."""
    each = matrix, matrix.T
    starts = [np.nan_to_num(numbers_in(one, slice(_SCANS_AT_ONCE))) for one in each]
    best = int(np.argmax([start.mean(0).var() for start in starts]))
    with np.errstate(all="ignore"):
        alike = np.corrcoef(np.median(starts[best], 0), starts[best])[0, 1:] > _LEAST_ALIKE
    return each[best] if alike.size > 2 and alike.mean() > 0.75 else None


def _array(channels: Channels, choice: Any, taken: Sequence[Any]) -> xarray.DataArray:
    """Without a choice: the one that is not `taken`, or else all of them, if they are scans."""
    if choice is None:
        others = [channels[each].name for each in taken]
        kinds = channels.signals, channels.matrices
        names, matrices = ([name for name in kind if name not in others] for kind in kinds)
        whole = channels[matrices[0]] if len(matrices) == 1 else None
        if len(left := names or matrices) == 1:
            choice = left[0]
        elif whole is None and len({channels[name].size for name in names}) == 1:
            columns, first = [numbers_in(channels[name]) for name in names], channels[names[0]]
            whole = xarray.DataArray(np.array(columns), name=first.name, attrs=first.attrs)
        if choice is None and whole is not None and (rows := _scans_by_points(whole)) is not None:
            return rows
    if (array := channels[choice]).ndim == 1:
        return array
    rows = _scans_by_points(array)  # an etalon's need not be alike
    by_size = sorted(array.dims, key=array.sizes.__getitem__)
    return array.transpose(*by_size) if rows is None else rows


def _shots(array: xarray.DataArray, name: str) -> Iterator[tuple[str | int, np.ndarray]]:
    if array.ndim == 1:
        yield name, numbers_in(array)
    for first in range(0, len(array) * (array.ndim == 2), _SCANS_AT_ONCE):
        rows = enumerate(numbers_in(array, slice(first, first + _SCANS_AT_ONCE)), first + 1)
        yield from ((f"{name}[{n}]" if name else n, row) for n, row in rows)


def _joined(name: str, each: Iterable[tuple[Any, np.ndarray, Clock]], spool: Any) -> Track:
    shots, end = list[Shot](), 0
    for label, values, clock in each:
        padding = _PADDING * bool(shots), _PADDING
        spool.write(np.pad(values, padding, "edge").tobytes())
        shots.append(Shot(label, end + padding[0], values.size, clock))
        end += values.size + sum(padding)
        if not np.isclose(clock.step_s, shots[0].clock.step_s, 1e-3, 0, equal_nan=True):
            raise InputError(f"{label} has another sample rate than {shots[0].name}; part them")
    spool.flush()
    return Track(name, np.memmap(spool, float, "r"), shots)


def files_in(source: Any, excluded: Iterable[Any]) -> list[Path]:
    """Of a folder: those of its commonest kind, with shot2 before shot10. Else none."""
    if not isinstance(source, str | Path) or not Path(source).is_dir() or is_container(source):
        return []
    others = {Path(each).resolve() for each in excluded if isinstance(each, str | Path)}
    found = [p for p in Path(source).glob("[!.~]*") if p.is_file() and p.resolve() not in others]
    if not found:
        raise InputError(f"{source} holds no file; check that it is the folder of the shots")
    suffix = collections.Counter(path.suffix.lower() for path in found).most_common(1)[0][0]
    found = [path for path in found if path.suffix.lower() == suffix]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name))


class Recording:
    """A file, or the `files` of a folder. Its tracks last as long as `opened`."""

    def __init__(
        self, source: Any, opened: contextlib.ExitStack, files: Sequence[Path] = ()
    ) -> None:
        self.channels = opened.enter_context(open_channels(files[0] if files else source))
        self._files, self._opened = files, opened

    def track(self, choice: Any, taken: Sequence[Any] = (), rate_hz: float | None = None) -> Track:
        def each(channels: Channels, name: str = "") -> Iterator[tuple[Any, np.ndarray, Clock]]:
            array, clock = found(channels)
            yield from ((*shot, clock) for shot in _shots(array, name))

        def found(channels: Channels) -> tuple[xarray.DataArray, Clock]:
            array = _array(channels, choice, taken)
            clock = channels.clock(array, array.shape[-1])
            return array, clock._replace(step_s=1 / rate_hz) if rate_hz else clock

        def of_folder() -> Iterator[tuple[Any, np.ndarray, Clock]]:
            for path in self._files:
                with open_channels(path) as channels:
                    yield from each(channels, path.name)

        array, clock = found(self.channels)
        if array.ndim == 1 and not self._files:
            return Track(str(array.name), _Vector(array), [Shot("", 0, array.size, clock)])
        spool = self._opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        return _joined(str(array.name), of_folder() if self._files else each(self.channels), spool)
