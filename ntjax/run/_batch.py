"""Invert many samples."""

import contextlib
import dataclasses
import glob
import json
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.naming import digest
from ntjax._core.spectrum import Spectrum
from ntjax.io import _source, _stack
from ntjax.io._dataset import Chunk, Header, as_chunk
from ntjax.io._long_table import open_long_table
from ntjax.io._ntfit import is_json
from ntjax.io._result import plain, stamp
from ntjax.io._source import Deferred, ReadOptions, Source
from ntjax.io._table import open_table
from ntjax.physics._molecules import molecule_number
from ntjax.run._engine import Job, RunOptions, check_output, run_to_dataset
from ntjax.solve._driver import invert_many
from ntjax.solve._lcurve import PATH_POINTS
from ntjax.solve._settings import Settings, settings_from
from ntjax.spectra._calibration import Calibration
from ntjax.spectra._invert import invert_spectra
from ntjax.spectra._resolution import calibrate
from ntjax.spectra._setup import Setup, completed, pressure_of

CHUNK_SIZES = {"fast": 512, "auto": 128, "lcurve": 32, "tsvd": 128, "nnls": 256, "uniform": 512}
_SPECTRA_PER_CHUNK = 32
_REFERENCE_SPECTRA = 5
_OF_SPECTRA = ("wavenumber", "axis", "axis_unit", "quantity")


def batch(
    data: Any, setup: Setup | None = None, *, output: PathLike | None = None, **options: Any
) -> xarray.Dataset:
    """Invert many tables, or with a `Setup` many spectra. A bad sample gets a status and NaN.

    Args:
        data: A path or several, an xarray object, an array of samples × values, or a sequence
            of `Linestrengths` or of `Spectrum`.
        output: A `.nc`, `.zarr` or `.csv` file. With one, a run that stopped resumes.
        **options: Those of `invert`; for reading, `t0`, `molecule`, `isotopologue`, `elower`,
            `snorm_uc`, `wavenumber`, `axis`, `axis_unit`, `quantity` and `encoding`; for running,
            `workers`, `scheduler`, `chunk_size`, `overwrite` and `progress`.
    """
    path = None if output is None else check_output(output)
    with open_batch(data, setup, path, options) as (job, running):
        return run_to_dataset(job, path, running)


def _taken(kind: Any, options: dict[str, Any]) -> Any:
    return kind(
        **{f.name: options.pop(f.name) for f in dataclasses.fields(kind) if f.name in options}
    )


def _changed(instance: Any) -> dict[str, Any]:
    """Only what differs from the defaults, so that a new option does not orphan old runs."""
    values = {field: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    return {f.name: v for f, v in values.items() if digest(v) != digest(f.default)}


@contextlib.contextmanager
def open_batch(
    data: Any, setup: Setup | None, output: Path | None, options: Mapping[str, Any]
) -> Iterator[tuple[Job, RunOptions]]:
    rest = dict(options)
    reading, running = _taken(ReadOptions, rest), _taken(RunOptions, rest)
    settings = settings_from(rest)
    _require_suited(reading, setup)
    if reading.molecule is not None:
        molecule_number(reading.molecule)
    with _open_source(data, reading, setup is not None, output) as source:
        first = source.load(0, min(source.count, _REFERENCE_SPECTRA))
        _require_complete_options([sample.resolve() for sample in first], setup)
        conditions = {} if setup is None else _changed(setup)
        identity = [
            source.fingerprint,
            _changed(settings),
            _changed(reading),
            conditions,
            settings.functions(),
        ]
        if setup is not None:
            conditions["lines"] = setup.lines.name
        described = settings.describe() | plain(
            conditions | _changed(dataclasses.replace(reading, snorm_uc=None, wavenumber=None))
        )
        attributes = stamp() | {
            "run_id": digest(identity),
            "method": settings.method,
            "precision": settings.precision,
            "seed": settings.seed,
            "settings": json.dumps(described),
        }
        header = Header(source.coordinates, attributes, "1" if setup is None else "atm cm")
        size = CHUNK_SIZES[settings.method] if setup is None else _SPECTRA_PER_CHUNK
        yield Job(header, source.load, _BatchSolver(settings, setup, first), size), running


def _require_suited(reading: ReadOptions, setup: Setup | None) -> None:
    """An option that would be ignored is refused."""
    for name in _changed(reading):
        if setup is None and name in _OF_SPECTRA:
            raise InputError(f"{name} is for spectra; drop it, or give a Setup with a line list")
        if setup is not None and name not in _OF_SPECTRA:
            raise InputError(f"{name} is for tables; drop it, or drop the line list")


def _require_complete_options(first: list[Any], setup: Setup | None) -> None:
    """An option that every sample needs is the run's fault, not each sample's."""
    if first and all(getattr(sample, "status", None) == "missing_option" for sample in first):
        raise first[0]
    spectra = [sample for sample in first if isinstance(sample, Spectrum)]
    if setup is not None and spectra:
        pressure_of(completed(setup, spectra[0]))


def _paths(data: Sequence[PathLike], output: Path | None) -> list[Path]:
    paths: list[Path] = []
    for given in map(Path, data):
        if given.is_dir() and given.suffix.lower() != ".zarr":
            found = sorted(p for p in given.iterdir() if p.is_file() and not p.name.startswith("."))
        elif not given.exists() and glob.has_magic(str(given)):  # more names than a shell can pass
            found = sorted(map(Path, glob.glob(str(given))))  # noqa: PTH207
        else:
            if output is not None and given.exists() and output.exists() and given.samefile(output):
                raise InputError(f"{output} is both input and output; choose another output")
            paths.append(given)
            continue
        ours = () if output is None else (output.absolute(), Path(f"{output.absolute()}.json"))
        paths += [path for path in found if path.absolute() not in ours]
    if not any(path.exists() for path in paths):
        raise InputError(f"found no file at {', '.join(map(str, data[:3]))}; check the name")
    return paths


def _open_source(
    data: Any, reading: ReadOptions, of_spectra: bool, output: Path | None
) -> contextlib.AbstractContextManager[Source]:
    if isinstance(data, xarray.DataArray):
        data = data.to_dataset(name=(data.name or "signal") if of_spectra else "snorm")
    if isinstance(data, xarray.Dataset):
        return contextlib.nullcontext(_stack.from_dataset(data, reading, of_spectra))
    if hasattr(data, "__array__"):
        array = np.asarray(data)
        return contextlib.nullcontext(
            _stack.from_array(lambda: array, reading, of_spectra, digest(array))
        )
    items: list[Any] = (
        [data] if isinstance(data, str | os.PathLike | Linestrengths | Spectrum) else list(data)
    )
    if all(isinstance(item, Spectrum if of_spectra else Linestrengths) for item in items):
        return contextlib.nullcontext(_source.from_objects(items))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(
            "batch takes paths, arrays, xarray objects, tables, or spectra with a Setup"
        )
    paths = _paths(items, output)
    if len(paths) == 1:
        path = paths[0]
        is_table_array = path.suffix.lower() == ".npy" and not of_spectra and reading.elower is None
        if path.suffix.lower() in _stack.STACK_SUFFIXES and not is_table_array:
            return _stack.open_stack(path, reading, of_spectra)
        if not of_spectra and not is_json(path):
            sheet = open_table(path, reading.encoding)
            if "sample" not in sheet.index and sheet.width > len(sheet.index):
                sheet.require("sample")  # else the samples would be pooled into one
            if "sample" in sheet.index:
                return open_long_table(sheet, reading)
    return contextlib.nullcontext(_source.from_files(paths, reading, of_spectra))


class _BatchSolver:
    """Spectra share the calibration of the first one that the line list matches."""

    _calibrating = threading.Lock()

    def __init__(self, settings: Settings, setup: Setup | None, references: list[Deferred]) -> None:
        self._settings, self._setup, self._references = settings.resolved(), setup, references
        self._calibration: Calibration | None = None
        self.functions: list[Callable] = settings.functions()

    def __call__(self, payload: list[Deferred]) -> Chunk:
        settings, samples = self._settings, [sample.resolve() for sample in payload]
        if self._setup is None:
            results = invert_many(samples, settings)
        else:
            with self._calibrating:
                while self._references and self._calibration is None:
                    reference = self._references.pop(0).resolve()
                    with contextlib.suppress(InputError):
                        if isinstance(reference, Spectrum):
                            self._calibration = calibrate(reference, self._setup, settings)
            results = invert_spectra(samples, self._setup, settings, self._calibration)
        points = len(settings.gamma or range(PATH_POINTS)) if settings.method == "lcurve" else 0
        return as_chunk(results, points)
