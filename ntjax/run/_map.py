"""Maps from many beams, frame by frame on the engine of batches."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray

from ntjax import maps
from ntjax._core.checks import require_positive, taken
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.naming import digest, run_id
from ntjax._core.notices import say
from ntjax.io import Header, ReadOptions, require_suffix, stamp
from ntjax.run._batch import changed_fields
from ntjax.run._beams import OF_A_TABLE, BeamSource, open_beams
from ntjax.run._engine import WAIT_SECONDS, Job, RunOptions, check_output, run_to_dataset
from ntjax.solve import resolve_callable
from ntjax.spectra import Setup, bath_widths

_FURTHER = ("centre_cm", "centre_uc_cm", *OF_A_TABLE)
_SPECTRA_AT_ONCE, _FRAMES_LOOKED_AT = 256, 3


def map_field(
    beams: Any,
    setup: Setup | None = None,
    *,
    radius_cm: float | None = None,
    centre_cm: float | None = None,
    centre_uc_cm: float | None = None,
    regularizer: str | Callable | None = None,
    t0: float | None = None,
    molecule: str | int | None = None,
    isotopologue: int | None = None,
    pressure_atm: float | None = None,
    path_length_cm: float | None = None,
    strength_uc: float | None = None,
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
            or an xarray dataset. Or files, with `conditions` that has those columns. Or a table of
            line areas, with a row for each beam and line, as a file or a pandas frame.
        setup: For spectra: the line list, the pressure, and each beam's length from laser to
            detector.
        radius_cm: From the axis; beyond it the gas is uniform. By default the furthest beam's.
        centre_cm: The axis's offset. By default it is found, if beams lie on both sides; else 0.
        centre_uc_cm: Its 1σ error.
        t0, molecule, isotopologue: Of a table, as in `read`.
        pressure_atm, path_length_cm, strength_uc: Of a table, as in a `Setup`.
        regularizer: A convex penalty on the temperatures of the output's grid: a function,
            "module:function" or "total_variation". The evidence sets its weight.
    """
    options, path = dict(locals()), None if output is None else check_output(output)
    with open_map(beams, setup, path, options) as (job, running):
        return run_to_dataset(job, path, running)


def map_problems(
    beams: Any,
    setup: Setup | None = None,
    *,
    radius_cm: float | None = None,
    conditions: PathLike | None = None,
    centre_cm: float | None = None,
    t0: float | None = None,
    molecule: str | int | None = None,
    pressure_atm: float | None = None,
    path_length_cm: float | None = None,
    strength_uc: float | None = None,
) -> list[maps.MapProblem]:
    """Each frame's differentiable cost, for a method of your own.

    As in `map_field`: `setup`, `radius_cm`, `conditions`, `centre_cm`, `t0`, `molecule`,
    `pressure_atm`, `path_length_cm` and `strength_uc`.
    """
    with open_map(beams, setup, None, dict(locals())) as (job, _):
        frames = job.load(0, len(job.header.coordinates["sample"][0]))
        return [frame.problem for frame in job.prepare().reduced(frames)]  # type: ignore[attr-defined]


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
        raise InputError(f"the regularizer must map a field to a JAX scalar: {cause}") from error


def _usual_centre(beams: BeamSource, reducer: Callable) -> float:
    """That of the first of a few frames to show one. Near zero, it is zero."""
    for row in np.unique(np.linspace(0, len(beams.offset) - 1, _FRAMES_LOOKED_AT).astype(int)):
        frames = beams.load(int(row), int(row) + 1)
        own = maps.Projection.of(reducer(frames.measured).beams, frames.offset[0]).mirror()
        if np.isfinite(own):
            return float(own) if abs(own) > maps.AXIS_ERROR[1] * abs(beams.offset).max() else 0.0
    return 0.0


def _solver(beams: BeamSource, regularizer: Any, options: Mapping[str, Any]) -> maps.FrameSolver:
    centre, error, radius = map(options.get, ("centre_cm", "centre_uc_cm", "radius_cm"))
    say("Laying the set-up out by one of the beams")
    reducer, is_stated = beams.reducer(), centre is not None
    if centre is None:
        centre = _usual_centre(beams, reducer) if beams.angle is None else 0.0
    radius = float(abs(beams.offset - centre).max()) if radius is None else radius
    require_positive("the radius", radius)
    if not np.isfinite(centre) or not 0 <= (error or 0) < radius / 5:
        raise InputError("give --centre as a length, and --centre-uc under a fifth of the radius")
    functions = [regularizer] if regularizer else []
    return maps.FrameSolver(reducer, beams.names, radius, centre, error, is_stated, functions)


def _axes(beams: BeamSource) -> dict[str, Any]:
    """A place that differs from frame to frame runs over both."""
    axes: dict[str, Any] = {"beam": ("beam", beams.names)}
    places = {"offset": (beams.offset, "cm")}
    places |= {} if beams.angle is None else {"angle": (np.degrees(beams.angle), "degree")}
    for name, (values, unit) in places.items():
        own = ("beam", values[0]) if np.all(values == values[0]) else (("sample", "beam"), values)
        axes[name] = *own, {"units": unit}
    return axes


@contextlib.contextmanager
def open_map(
    data: Any, setup: Setup | None, output: Path | None, options: Mapping[str, Any]
) -> Iterator[tuple[Job, RunOptions]]:
    if output is not None:
        require_suffix(output, (".nc", ".zarr"))
    reading, running = taken(ReadOptions, options), taken(RunOptions, options)
    if (regularizer := options.get("regularizer")) is not None:
        built_in = {"total_variation": maps.total_variation}
        regularizer = resolve_callable("regularizer", regularizer, built_in)
    with open_beams(data, setup, reading, output, options) as beams:
        solver = running.prepared(lambda: _solver(beams, regularizer, options))
        axes, fields = maps.stored_layout(solver.radius, beams.angle is not None)
        shape = tuple(len(values) for _, values, _ in axes.values())
        axes |= _axes(beams)
        further = {name: options[name] for name in _FURTHER if options.get(name) is not None}
        identity: list = [beams.fingerprint, setup and changed_fields(setup)]
        identity += [changed_fields(reading), solver.radius, regularizer]
        identity += bath_widths(setup) if setup else ()
        # Only what the first release with maps got right keeps the identity that it had there.
        if further or solver.centre or np.ptp(beams.offset, axis=0).any():
            identity += [further, solver.centre]
        name = getattr(regularizer, "__name__", None)
        settings = {"radius_cm": solver.radius, "regularizer": name}
        attributes = stamp() | {
            "run_id": run_id(identity, _behaviour(regularizer, shape)),
            "precision": "float64",
            "settings": json.dumps(settings | further | {"lines": setup and setup.lines.name}),
        }
        frames = {name: values for name, values in beams.frames.items() if name not in axes}
        header = Header(frames, attributes, "", axes, fields)
        size = max(_SPECTRA_AT_ONCE // len(beams.names), 1)
        yield Job(header, beams.load, lambda: solver, size, 8 * size), running
