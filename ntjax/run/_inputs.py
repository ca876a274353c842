"""From what a user hands to a batch to a `Source`."""

import contextlib
import glob
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ntjax import io
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike, require_distinct
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.naming import digest
from ntjax._core.spectrum import CONDITIONS, Spectrum, SpectrumStack, as_spectra
from ntjax.io import Given, ReadOptions, Source

FIRST_LOOKED_AT = 5


def _paths(data: Sequence[PathLike], output: Path | None) -> list[Path]:
    paths: list[Path] = []
    for given in map(Path, data):
        if given.is_dir() and given.suffix.lower() != ".zarr":
            found = sorted(p for p in given.iterdir() if p.is_file() and not p.name.startswith("."))
        elif not given.exists() and glob.has_magic(str(given)):  # more names than a shell can pass
            found = sorted(map(Path, glob.glob(str(given))))  # noqa: PTH207
        else:
            require_distinct(output, [given])
            paths.append(given)
            continue
        ours = () if output is None else (output.absolute(), Path(f"{output.absolute()}.json"))
        paths += [path for path in found if path.absolute() not in ours]
    if not any(path.exists() for path in paths):
        raise InputError(f"found no file at {', '.join(map(str, data[:3]))}; check the name")
    return paths


def _are_stacks(paths: list[Path], reading: ReadOptions, given: Given) -> bool:
    # Warnings are given when the files are read in earnest.
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        if all(path.exists() and io.is_container(path) for path in paths[:2]):
            one, other = (io.open_stack(path, reading, given) for path in paths[:2])
            with one as first, other as second:
                return first.count == second.count > 1
    return False


@contextlib.contextmanager
def _open_lasers(paths: list[Path], reading: ReadOptions, given: Given) -> Iterator[Source]:
    """Stacks of the same samples, one for each window."""
    with contextlib.ExitStack() as opened:
        sources = [opened.enter_context(io.open_stack(path, reading, given)) for path in paths]

        def each(start: int, stop: int) -> list[Any]:
            return [source.load(start, stop) for source in sources]

        axes = {stack.wavenumber.tobytes() for stack in each(0, 1)}
        labels = {digest(source.coordinates["sample"][0]) for source in sources}
        if len(axes) < len(paths) or len(labels) > 1:
            raise InputError(
                "several stacks are taken for the lasers of one beam, so they need other axes and "
                "the same samples; run a batch on each, or join them along their samples"
            )
        both = {name: v for source in sources[::-1] for name, v in source.coordinates.items()}
        fingerprint = digest([source.fingerprint for source in sources])
        yield Source(both, fingerprint, lambda *rows: SpectrumStack.joined(each(*rows)))


def open_source(
    data: Any, reading: ReadOptions, given: Given, output: Path | None
) -> contextlib.AbstractContextManager[Source]:
    of_spectra, several = given is not None, data if isinstance(data, list | tuple) else [data]
    if reading.conditions and not all(isinstance(each, str | os.PathLike) for each in several):
        raise InputError("conditions is for files; give a stack a variable pressure with its units")
    if isinstance(data, xarray.DataArray):
        data = data.to_dataset(name=(data.name or "signal") if of_spectra else "snorm")
    if isinstance(data, xarray.Dataset):
        return contextlib.nullcontext(io.from_dataset(data, reading, given))
    if hasattr(data, "__array__"):
        array = np.asarray(data)
        return contextlib.nullcontext(io.from_array(lambda: array, reading, given, digest(array)))
    is_one = isinstance(data, str | os.PathLike | Linestrengths | Spectrum)
    items: list[Any] = [data] if is_one else list(data)
    if all(as_spectra(item) if of_spectra else isinstance(item, Linestrengths) for item in items):
        return contextlib.nullcontext(io.from_objects(items))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("batch takes paths, arrays, datasets, tables, or spectra with a Setup")
    paths = _paths(items, output)
    if reading.conditions is not None:  # the table may lie among the files that it describes
        paths = [path for path in paths if path.absolute() != Path(reading.conditions).absolute()]
    elif len(paths) == 1:
        path = paths[0]
        is_table_array = path.suffix.lower() == ".npy" and not of_spectra and reading.elower is None
        is_array = path.suffix.lower() == ".npy" and not (is_table_array or reading.columns)
        if is_array or path.suffix.lower() in io.STACK_SUFFIXES or io.is_container(path):
            return io.open_stack(path, reading, given)
        if not of_spectra and not io.is_json(path):
            sheet = io.open_table(path, reading.encoding)
            if "sample" not in sheet.index and sheet.width > len(sheet.index):
                sheet.require("sample")  # else the samples would be pooled into one
            if "sample" in sheet.index:
                return io.open_long_table(sheet, reading)
    elif of_spectra and _are_stacks(paths, reading, given):
        return _open_lasers(paths, reading, given)
    return contextlib.nullcontext(io.from_files(paths, reading, given))


def first_axis(paths: Sequence[PathLike], reading: ReadOptions) -> tuple[float, float] | None:
    """The wavenumbers that the first few spectra span; None if none can be read."""
    with open_source(paths, reading, CONDITIONS, None) as source:
        found = io.resolved(source.load(0, min(source.count, FIRST_LOOKED_AT)))
    spectra = [found] if isinstance(found, SpectrumStack) else found
    if not (axes := [s.wavenumber for s in spectra if not isinstance(s, InputError)]):
        return None
    return min(axis.min() for axis in axes), max(axis.max() for axis in axes)
