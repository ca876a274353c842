"""Maps from many beams, frame by frame on the engine of batches."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray

from ntjax._core.arrays import take_rows
from ntjax._core.checks import require_positive, taken
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.naming import digest, run_id
from ntjax._core.notices import say
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax.io import (
    Header,
    ReadOptions,
    Source,
    beam_places,
    content_hash,
    from_dataset,
    is_container,
    open_container,
    require_suffix,
    resolved,
    stamp,
)
from ntjax.maps import FrameSolver, MapProblem, geometry_of, stored_layout, total_variation
from ntjax.run._batch import changed_fields
from ntjax.run._engine import WAIT_SECONDS, Job, RunOptions, check_output, run_to_dataset
from ntjax.run._inputs import open_source
from ntjax.solve import resolve_callable
from ntjax.spectra import BeamReducer, Setup, bath_widths, conditions_of, options_given, pressure_of

_SPECTRA_AT_ONCE = 256


def map_field(
    beams: Any,
    setup: Setup,
    *,
    radius_cm: float | None = None,
    regularizer: str | Callable | None = None,
    output: PathLike | None = None,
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
    """Temperature and mole fraction over a radius or a plane, with 90% intervals.

    As in `batch`, with frames for samples: `output`, `axis`, `axis_unit`, `quantity`, `columns`,
    `conditions`, `workers`, `scheduler`, `slurm`, `slurm_gpu`, `wait`, `chunk_size`, `overwrite`
    and `progress`.

    Args:
        beams: A stack with a dimension `beam`, and `offset` and perhaps `angle` over it, as a file
            or an xarray dataset. Or files, with `conditions` that has those columns.
        setup: The line list, the pressure, and each beam's length from laser to detector.
        radius_cm: Beyond it the gas is uniform. By default the largest offset.
        regularizer: A convex penalty on the temperatures of the output's grid: a function,
            "module:function" or "total_variation". The evidence sets its weight.
    """
    options, path = dict(locals()), None if output is None else check_output(output)
    with open_map(beams, setup, path, options) as (job, running):
        return run_to_dataset(job, path, running)


def map_problems(
    beams: Any, setup: Setup, *, radius_cm: float | None = None, conditions: PathLike | None = None
) -> list[MapProblem]:
    """Each frame's differentiable cost, for a method of your own.

    `radius_cm` and `conditions` are as in `map_field`.
    """
    with open_map(beams, setup, None, {"radius_cm": radius_cm, "conditions": conditions}) as (
        job,
        _,
    ):
        frames = len(job.header.coordinates["sample"][0])
        found = job.prepare().problems(job.load(0, frames))  # type: ignore[attr-defined]
    return [found._replace(beams=take_rows(found.beams, row)) for row in range(frames)]


@contextlib.contextmanager
def _open_beams(
    data: Any, reading: ReadOptions, setup: Setup, output: Path | None
) -> Iterator[tuple[Source, int]]:
    """The spectra of frame after frame, and the beams in one."""
    with contextlib.ExitStack() as opened:
        first, fingerprint = (
            data[0] if isinstance(data, list | tuple) and len(data) == 1 else data,
            None,
        )
        if isinstance(first, str | Path) and Path(first).exists() and is_container(first):
            if output is not None and output.exists() and output.samefile(first):
                raise InputError(f"{output} is both input and output; choose another output")
            data = opened.enter_context(open_container(first, reading.chosen))
            fingerprint = content_hash([Path(first)])
        if not isinstance(data, xarray.Dataset):
            source = opened.enter_context(open_source(data, reading, options_given(setup), output))
            yield source, source.count
        elif "beam" not in data.dims:
            raise InputError("the stack has no dimension beam; name the one over its beams so")
        else:
            in_order = data.transpose(..., "beam")
            yield (
                from_dataset(in_order, reading, options_given(setup), fingerprint),
                data.sizes["beam"],
            )


def _behaviour(regularizer: Callable | None, shape: tuple[int, ...]) -> str:
    """Its value on a fixed field, so that a changed function does not resume an old run."""
    if regularizer is None:
        return ""
    try:
        with jax.enable_x64(True):
            probe = jax.numpy.asarray(np.random.default_rng(0).uniform(300, 2000, shape))
            return digest(f"{float(jax.value_and_grad(regularizer)(probe)[0]):.6e}")[:8]
    except Exception as error:  # it is the user's code
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"the regularizer must map a field to one number in JAX: {cause}"
        ) from error


def _as_stack(samples: Any) -> SpectrumStack:
    """A file that cannot be read is a dark beam."""
    if isinstance(samples, SpectrumStack):
        return samples
    if not (read := [each for each in samples if isinstance(each, Spectrum)]):
        raise samples[0]
    if any(not np.array_equal(each.wavenumber, read[0].wavenumber) for each in read):
        raise InputError("the beams' spectra have other axes; put them on one")
    dark = dataclasses.replace(read[0], signal=np.zeros_like(read[0].signal))
    return SpectrumStack.of([[each if isinstance(each, Spectrum) else dark] for each in samples])


@contextlib.contextmanager
def open_map(
    data: Any, setup: Setup | None, output: Path | None, options: Mapping[str, Any]
) -> Iterator[tuple[Job, RunOptions]]:
    if setup is None or setup.pressure_range_atm is not None:
        raise InputError(
            "a map needs a line list and a known pressure; give --lines and --pressure"
        )
    if output is not None:
        require_suffix(output, (".nc", ".zarr"))
    reading, running = taken(ReadOptions, options), taken(RunOptions, options)
    regularizer = options.get("regularizer")
    if regularizer is not None:
        regularizer = resolve_callable(
            "regularizer", regularizer, {"total_variation": total_variation}
        )
    with _open_beams(data, reading, setup, output) as (source, count):

        def load(start: int, stop: int) -> SpectrumStack:
            return _as_stack(resolved(source.load(start, stop)))

        by_frame = {n: (v.reshape(-1, count), a) for n, (v, a) in source.coordinates.items()}
        offset, angle = beam_places({name: (v[0], a) for name, (v, a) in by_frame.items()})
        stated = conditions_of(load(0, count), setup)
        if np.isnan(stated["pressure_atm"]).all():
            pressure_of(setup)
        radius = options.get("radius_cm")
        require_positive(
            "the radius", radius := float(abs(offset).max()) if radius is None else radius
        )
        geometry = geometry_of(offset, angle, radius, stated["path_length_cm"])
        names = by_frame.get("beam", (np.arange(count)[None],))[0][0]
        names = by_frame["sample"][0][0] if reading.conditions else names

        def prepare() -> Any:
            say("Laying the set-up out by one of the beams")
            reducer = BeamReducer(load, source.count, setup)
            return FrameSolver(reducer, geometry, (names, offset, angle), regularizer)

        frames = {n: (v[:, 0], a) for n, (v, a) in by_frame.items() if np.all(v == v[:, :1])}
        frames = {"sample": (np.arange(source.count // count), {})} | frames
        axes, fields = stored_layout(geometry)
        axes |= {"beam": ("beam", names), "offset": ("beam", offset, {"units": "cm"})}
        axes |= {} if angle is None else {"angle": ("beam", np.degrees(angle), {"units": "degree"})}
        identity = [
            source.fingerprint,
            changed_fields(setup),
            changed_fields(reading),
            radius,
            regularizer,
            *bath_widths(setup),
        ]
        settings = {"radius_cm": radius, "regularizer": getattr(regularizer, "__name__", None)}
        attributes = stamp() | {
            "run_id": run_id(identity, _behaviour(regularizer, geometry.grid.shape)),
            "precision": "float64",
        }
        attributes |= {"settings": json.dumps(settings | {"lines": setup.lines.name})}
        header = Header(
            {n: v for n, v in frames.items() if n not in axes}, attributes, "", axes, fields
        )
        size = max(_SPECTRA_AT_ONCE // count, 1)
        yield Job(header, lambda a, b: load(a * count, b * count), prepare, size, 8 * size), running
