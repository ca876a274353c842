"""Invert many samples."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ntjax._core.checks import taken
from ntjax._core.columns import Columns
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.naming import digest, run_id
from ntjax._core.notices import say
from ntjax._core.spectrum import Spectrum, SpectrumStack, as_spectra
from ntjax.io import Chunk, Header, Payload, ReadOptions, Source, as_chunk, plain, resolved, stamp
from ntjax.physics import molecule_number
from ntjax.run._engine import WAIT_SECONDS, Job, RunOptions, check_output, run_to_dataset
from ntjax.run._inputs import FIRST_LOOKED_AT, open_source
from ntjax.solve import METHODS, PATH_POINTS, Settings, invert_tables
from ntjax.spectra import Setup, bath_widths, options_given, pressure_of, with_corrections

_POINTS_PER_CHUNK, _MOST_POINTS = 1_300_000, 20_000_000  # a second of a core; the host's room
_SPECTRA_PER_CHUNK, _FILES_PER_CHUNK = (8, 128), 32
_OF_SPECTRA = ("wavenumber", "axis", "axis_unit", "quantity", "conditions", "columns")


def batch(
    data: Any,
    setup: Setup | None = None,
    *,
    output: PathLike | None = None,
    method: str = "auto",
    bins: int = 30,
    t_range: tuple[float, float] | None = None,
    seed: int = 0,
    t_wall: float | None = None,
    t_wall_uc: float = 10.0,
    t_ceiling: float | None = None,
    gamma: float | Sequence[float] | None = None,
    regularizer: str | Callable = "curvature",
    rule: str | Callable = "corner",
    truncation: str | int = "noise",
    precision: str = "float64",
    prior: Any = None,
    draws: int | None = None,
    t0: float | None = None,
    molecule: str | int | None = None,
    isotopologue: int | None = None,
    elower: Any = None,
    snorm_uc: Any = None,
    encoding: str | None = None,
    wavenumber: Any = None,
    axis: tuple[float, float] | None = None,
    axis_unit: str | None = None,
    quantity: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    conditions: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    slurm: int | None = None,
    slurm_gpu: bool = False,
    wait: float = WAIT_SECONDS,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xarray.Dataset:
    """Invert many tables, or with a `Setup` many spectra. A bad sample gets a status and NaN.

    As in `invert`: `method`, `bins`, `t_range`, `seed`, `t_wall`, `t_wall_uc`, `t_ceiling`,
    `gamma`, `regularizer`, `rule`, `truncation`, `precision` and `prior`. As in `read_spectrum`:
    `axis`, `axis_unit`, `quantity` and `columns`.

    Args:
        data: A path or several, an xarray object, an array of samples × values, or a sequence
            of `Linestrengths` or of `Spectrum`. For several lasers: one stack whose axis has gaps,
            one file of a stack for each laser, or a list of `Spectrum` for each sample.
        setup: For spectra, their line list and conditions.
        output: A `.nc`, `.zarr` or `.csv` file. With one, a run that stopped resumes.
        draws: With auto and fast, how many draws to store for each sample; by default none.
        t0: The tables' reference temperature, if they do not state it, K.
        molecule: The tables' molecule, by HITRAN's name or number; by default H2O.
        isotopologue: The tables' isotopologue; by default 1.
        elower: For an array of tables, the lower-state energies, cm⁻¹.
        snorm_uc: For an array of tables, the 1σ errors.
        encoding: Of a long table's labels; by default Unicode, else Windows-1252.
        wavenumber: For an array of spectra, the axis.
        conditions: For files of spectra, a table of each one's pressure and other variables.
        workers: Start a Dask cluster of this many on this machine.
        scheduler: Join the Dask cluster at this address.
        slurm: Keep this many Slurm jobs at work, as Dask's `jobqueue.slurm` describes them.
        slurm_gpu: Ask for one GPU in each of those jobs.
        wait: Stop if a cluster has had no worker for this many seconds.
        chunk_size: Samples between checkpoints. It does not change a result.
        overwrite: Replace an output that came from other input or settings.
        progress: Show a progress bar.
    """
    options, path = dict(locals()), None if output is None else check_output(output)
    with open_batch(data, setup, path, options) as (job, running):
        return run_to_dataset(job, path, running)


def changed_fields(instance: Any) -> dict[str, Any]:
    """Only what differs from the defaults, so that a new option does not orphan old runs."""
    values = {field: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    return {f.name: v for f, v in values.items() if digest(v) != digest(f.default)}


@contextlib.contextmanager
def open_batch(
    data: Any, setup: Setup | None, output: Path | None, options: Mapping[str, Any]
) -> Iterator[tuple[Job, RunOptions]]:
    reading, running = taken(ReadOptions, options), taken(RunOptions, options)
    settings = taken(Settings, options)
    _require_suited(reading, setup)
    if settings.draws and output is not None and output.suffix.lower() == ".csv":
        raise InputError("a CSV file has no room for draws; end the output in .nc or .zarr")
    if reading.molecule is not None:
        molecule_number(reading.molecule)
    given = None if setup is None else options_given(setup)
    with open_source(data, reading, given, output) as source:
        first = resolved(source.load(0, min(source.count, FIRST_LOOKED_AT)))
        own = source.coordinates.get("stray_light_uc")
        if setup and own and setup.stray_light is None:
            setup = dataclasses.replace(setup, stray_light=float(np.max(own[0])))
        _require_complete_options(first, setup, reading)
        attributes = _attributes(source, settings, reading, setup)
        header = Header(source.coordinates, attributes, "1" if setup is None else "atm cm")
        prepare = functools.partial(_prepared_solver, source, first, setup, settings)
        yield Job(header, source.load, prepare, *_chunk_size(first, setup, settings)), running


def _attributes(source: Source, settings: Settings, reading: ReadOptions, setup: Any) -> dict:
    reading = dataclasses.replace(reading, conditions=None)  # the fingerprint covers it
    conditions = {} if setup is None else changed_fields(setup)
    identity: list = [source.fingerprint, *map(changed_fields, (settings, reading)), conditions]
    identity += [settings.functions(), *(bath_widths(setup) if setup else ())]
    if setup is not None:
        conditions["lines"] = setup.lines.name
        if (cell := setup.calibration) is not None:
            conditions["calibration"] = f"{cell.list_name} #{digest(cell)[:8]}"
        if setup.further_gases:
            conditions["further_gases"] = [lines.name for lines in setup.further_gases]
    read = changed_fields(dataclasses.replace(reading, snorm_uc=None, wavenumber=None))
    attributes = stamp() | {"run_id": run_id(identity, settings.behaviour)}
    attributes |= {name: getattr(settings, name) for name in ("method", "precision", "seed")}
    attributes["settings"] = json.dumps(settings.describe() | plain(conditions | read))
    return attributes | ({"conditions": source.note} if source.note else {})


def _chunk_size(first: Any, setup: Setup | None, settings: Settings) -> tuple[int, float]:
    """For one core, and at most."""
    if setup is None:
        return METHODS[settings.method].chunk_size, np.inf
    paths = [[first]] if isinstance(first, SpectrumStack) else map(as_spectra, first)
    sizes = (sum(each.wavenumber.size for each in path) for path in paths)
    points = max(sizes, default=1) or 1
    fewest, most = _SPECTRA_PER_CHUNK
    most = most if isinstance(first, SpectrumStack) else _FILES_PER_CHUNK
    size = int(np.clip(_POINTS_PER_CHUNK // points, fewest, most))
    return size, max(_MOST_POINTS // points, fewest)


def _require_suited(reading: ReadOptions, setup: Setup | None) -> None:
    """An option that would be ignored is refused."""
    for name in changed_fields(reading):
        if setup is None and name in _OF_SPECTRA:
            raise InputError(f"{name} is for spectra; drop it, or give a Setup with a line list")
        if setup is not None and name not in _OF_SPECTRA:
            raise InputError(f"{name} is for tables; drop it, or drop the line list")


def _spectra_in(first: Any) -> list[Spectrum]:
    is_stack = isinstance(first, SpectrumStack)
    return first.spectra(0) if is_stack else [s for sample in first for s in as_spectra(sample)]


def _require_complete_options(first: Any, setup: Setup | None, reading: ReadOptions) -> None:
    """An option that every sample needs is the run's fault, not each sample's."""
    if first and all(getattr(sample, "status", None) == "missing_option" for sample in first):
        raise first[0]
    if setup is not None and (spectra := _spectra_in(first)):
        with_corrections(setup, getattr(first, "wavenumber", spectra[0].wavenumber))
        if reading.conditions is None and all(each.pressure_atm is None for each in spectra):
            pressure_of(setup)


@dataclasses.dataclass(frozen=True)
class _BatchSolver:
    invert: Callable[[Any], Columns]
    further_fields: dict[str, bool]
    path_points: int
    draws: int
    functions: list[Callable]

    def __call__(self, payload: Payload) -> Chunk:
        results = self.invert(resolved(payload))
        return as_chunk(results, self.further_fields, self.path_points, self.draws)


def _prepared_solver(source: Source, first: Any, setup: Setup | None, settings: Settings) -> Any:
    points = len(settings.gamma or range(PATH_POINTS)) if settings.method == "lcurve" else 0
    functions, settings = settings.functions(), settings.resolved()
    further, draws = {"prior_weight": False} if settings.prior else {}, settings.draws or 0
    if setup is None:
        invert = functools.partial(invert_tables, settings=settings)
        return _BatchSolver(invert, further, points, draws, functions)
    from ntjax.spectra import StackInverter, stored_fields  # loads SciPy's filters

    def load(start: int, stop: int) -> Any:
        return resolved(source.load(start, stop))

    say("Laying the set-up out by one of the spectra")
    inverter = StackInverter(load, source.count, setup, settings)
    lengths = [each.path_length_cm for each in _spectra_in(first)]
    further |= stored_fields(setup, any([setup.path_length_cm, *lengths]))
    return _BatchSolver(inverter, further, points, draws, functions)
