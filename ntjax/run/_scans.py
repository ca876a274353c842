"""A recording to a stack of spectra."""

import contextlib
import itertools
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray

from ntjax._core.checks import taken
from ntjax._core.files import PathLike, require_writable
from ntjax._core.notices import say
from ntjax.io import require_suffix
from ntjax.recordings import (
    Recording,
    ScanOptions,
    ScanPlan,
    as_list,
    decide,
    files_in,
    write_stack,
    write_tuning,
)
from ntjax.run._engine import loaded_unless_vast
from ntjax.spectra import Setup


def scans(
    recording: Any,
    setup: Setup,
    *,
    near: float | Sequence[float],
    signal: str | int | Sequence[str | int] | None = None,
    etalon: Any = None,
    fsr: float | None = None,
    tuning: PathLike | Sequence[PathLike] | None = None,
    direction: str | None = None,
    background: Any = None,
    average: int = 1,
    sample_rate: float | None = None,
    zero: Any = None,
    polarity: str | Sequence[str] | None = None,
    detector_bandwidth: float | Sequence[float] | None = None,
    output: PathLike | None = None,
    progress: bool = False,
) -> xarray.Dataset:
    """Cut a detector's recording into spectra on a true axis: a stack that `batch` takes.

    Args:
        recording: A file, an array, or arrays by name. Or a folder with a file for each shot, or
            a matrix of scans × points.
        setup: The line list and the pressure, with which the lines are found.
        near: For each laser, a wavenumber in its scan, cm⁻¹. With more of these than signals,
            the lasers take turns, in this order.
        signal: The detectors' channels, by name or by number from 1.
        etalon: For each signal: a channel, a file, "FILE:CHANNEL" or an array.
        fsr: The etalon's free spectral range, cm⁻¹.
        tuning: In its place, a file of `wavenumber` against `point` or `time`. It may be relative.
        direction: "rising" or "falling": the wavenumber as the first ramp runs, where the lines
            cannot tell.
        background: A recording without the gas.
        average: Scans to a spectrum.
        sample_rate: For a recording without times, Hz.
        zero: For each signal, its reading without light, or a recording with the beam blocked.
        polarity: For each, "positive" if light raises the reading, or "negative".
        detector_bandwidth: For each, the corner of a first-order low-pass, Hz.
        output: A `.nc` file. With one, the stack need not fit in memory.
        progress: Show a progress bar.
    """
    options = dict(locals())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(output or Path(folder, "stack.nc"))
        cut_recording(recording, setup, path, options, plan := ScanPlan())
        for note in plan.notes:
            warnings.warn(note, stacklevel=2)
        return loaded_unless_vast(path, is_kept=output is not None)


def cut_recording(
    source: Any, setup: Setup | None, output: Path, given: Mapping[str, Any], plan: ScanPlan
) -> None:
    """Without a set-up, only the tuning curve is written. `plan` keeps what was found."""
    require_suffix(output, (".nc",) if setup else (".csv",))
    require_writable(output)
    options = taken(ScanOptions, given)
    others = map(as_list, (options.etalon, options.tuning, options.background, options.zero))
    files = files_in(source, itertools.chain([output], *others))
    with contextlib.ExitStack() as opened:
        recording = Recording(source, opened, files)
        say("Finding the ramps, the fringes and the lines")
        decide(recording, setup, options, plan)
        if setup is None:
            write_tuning(plan, output)
        else:
            name = str(source) if files else recording.channels.name
            write_stack(plan, name, output, options.average, given.get("progress", False))
