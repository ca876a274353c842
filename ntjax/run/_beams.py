"""What a map reads: a stack, files with a table of their places, or a table of line areas."""

import contextlib
import dataclasses
import functools
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

from ntjax import io
from ntjax._core.arrays import take_rows
from ntjax._core.checks import require_positive
from ntjax._core.columns import SEPARATOR
from ntjax._core.errors import InputError
from ntjax._core.files import require_distinct
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax.maps import AreaReducer, Frames
from ntjax.run._areas import read_areas
from ntjax.run._inputs import open_source
from ntjax.spectra import BeamReducer, Setup, conditions_of, options_given, pressure_of

OF_A_TABLE = ("pressure_atm", "path_length_cm", "strength_uc")
_UNLESS_STATED = {
    "pressure_atm": (1.0, "1 atm is assumed for the mole fraction; give --pressure"),
    "path_length_cm": (np.nan, "the beams' length is fitted; give --path-length if you know it"),
}
_STRENGTH_ERROR = 0.02  # where a table's user states none


class BeamSource(NamedTuple):
    fingerprint: str
    names: np.ndarray
    frames: dict[str, Any]  # what has one value a frame
    offset: np.ndarray  # frames × beams
    angle: np.ndarray | None
    load: Callable[[int, int], Frames]
    reducer: Callable[[], Any]


def _source(
    fingerprint: str, by_frame: dict, label: str, measured: Callable, reducer: Callable
) -> BeamSource:
    """`by_frame` has variables of frames × beams. `measured` also gives lengths and notes."""
    offset, angle = io.beam_places(by_frame)
    if not np.isfinite(offset + (0 if angle is None else angle)).all():
        raise InputError("a beam has no offset or no angle; give each its own")

    def load(start: int, stop: int) -> Frames:
        values, *more = measured(start * offset.shape[1], stop * offset.shape[1])
        places = take_rows((offset, angle), slice(start, stop))
        return Frames(values, *places, *(np.reshape(each, (stop - start, -1)) for each in more))

    frames = {n: (v[:, 0], a) for n, (v, a) in by_frame.items() if np.all(v == v[:, :1])}
    names = by_frame[label][0][0] if label in by_frame else np.arange(offset.shape[1])
    frames = {"sample": (np.arange(len(offset)), {})} | frames
    # A set-up is laid out by beams that are chosen by their places, not by their files' order.
    places = offset, 0 * offset if angle is None else angle, np.indices(offset.shape)[0]
    reducer = functools.partial(reducer, np.lexsort(np.reshape(places, (3, -1))).tolist())
    return BeamSource(fingerprint, names, frames, offset, angle, load, reducer)


def _as_stack(samples: Any) -> tuple[SpectrumStack, np.ndarray]:
    """And each beam's notes. A file that cannot be read is a dark beam."""
    if isinstance(samples, SpectrumStack):
        return samples, np.full(len(samples.signals), "", object)
    if not (read := [each for each in samples if isinstance(each, Spectrum)]):
        raise samples[0]
    first = dataclasses.replace(read[0], notes=())
    if len({(each.wavenumber.tobytes(), each.quantity) for each in read}) > 1:
        raise InputError("the beams' spectra have other axes or quantities; put them on one")
    dark = dataclasses.replace(first, signal=np.zeros_like(first.signal))
    notes = [SEPARATOR.join(getattr(each, "notes", [str(each)])) for each in samples]
    stack = SpectrumStack.of([[each if isinstance(each, Spectrum) else dark] for each in samples])
    return stack._replace(notes=()), np.array(notes, object)


def _of_spectra(source: io.Source, count: int, setup: Setup, label: str) -> BeamSource:
    def measured(start: int, stop: int) -> tuple:
        stack, notes = _as_stack(io.resolved(source.load(start, stop)))
        stated = conditions_of(stack, setup)
        if np.isnan(stated["pressure_atm"]).all():
            pressure_of(setup)
        if np.isnan(stated["path_length_cm"]).any():
            raise InputError("a map needs each beam's length; give --path-length, like 20cm")
        return stack, stated["path_length_cm"], notes

    def reducer(order: list[int]) -> BeamReducer:
        return BeamReducer(lambda n, _: measured(order[n], order[n] + 1)[0], source.count, setup)

    by_frame = {n: (v.reshape(-1, count), a) for n, (v, a) in source.coordinates.items()}
    return _source(source.fingerprint, by_frame, label, measured, reducer)


def _of_areas(path: Path, reading: io.ReadOptions, options: Mapping[str, Any]) -> BeamSource:
    lines, snorm, sigma, by_frame = read_areas(path, reading)
    given = {name: options[name] for name in OF_A_TABLE if options.get(name) is not None}
    flat = {name: (values.ravel(), stated) for name, (values, stated) in by_frame.items()}
    known = io.stated_conditions(flat, given) | given
    for name, (usual, note) in _UNLESS_STATED.items():
        if name in known:
            require_positive(name, np.min(known[name]))
        else:
            warnings.warn(note, stacklevel=2)
        known[name] = np.full(len(snorm), known.get(name, usual))

    def measured(start: int, stop: int) -> tuple:
        atm, length = (known[name][start:stop] for name in _UNLESS_STATED)
        own = tuple(values[start:stop] / atm[:, None] for values in (snorm, sigma))
        return own, length, np.full(stop - start, "", object)

    reducer = AreaReducer(lines, given.get("strength_uc", _STRENGTH_ERROR))
    return _source(io.content_hash([path]), by_frame, "beam", measured, lambda _: reducer)


@contextlib.contextmanager
def open_beams(
    data: Any,
    setup: Setup | None,
    reading: io.ReadOptions,
    output: Path | None,
    options: Mapping[str, Any],
) -> Iterator[BeamSource]:
    first = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    path, fingerprint = Path(first) if isinstance(first, str | Path) else None, None
    require_distinct(output, [path] if path else [])
    with contextlib.ExitStack() as opened:
        if setup is None and hasattr(first, "to_csv"):
            path = Path(opened.enter_context(tempfile.TemporaryDirectory()), "areas.csv")
            first.to_csv(path, index=False)
        if setup is None and path and not path.is_dir() and not io.is_container(path):
            yield _of_areas(path, reading, options)
            return
        if setup is None or setup.pressure_range_atm is not None:
            raise InputError("a map of spectra needs --lines, and a known --pressure; give both")
        for name in (name for name in (*OF_A_TABLE, "t0") if options.get(name) is not None):
            raise InputError(f"{name} is for a table of areas; drop it, or drop the line list")
        if path and path.exists() and io.is_container(path):
            data = opened.enter_context(io.open_container(path, reading.chosen))
            fingerprint = io.content_hash([path])
        if not isinstance(data, xarray.Dataset):
            source = opened.enter_context(open_source(data, reading, options_given(setup), output))
            label = "sample" if reading.conditions else "beam"
            yield _of_spectra(source, source.count, setup, label)
        elif "beam" not in data.dims:
            raise InputError("the stack has no dimension beam; name the one over its beams so")
        else:
            data = data.transpose(..., "beam")
            source = io.from_dataset(data, reading, options_given(setup), fingerprint)
            yield _of_spectra(source, data.sizes["beam"], setup, "beam")
