"""Cut every scan out of the recording, and write them as a stack, a part at a time."""

import itertools
from pathlib import Path

import netCDF4
import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import atomic, write_text
from ntjax._core.notices import progress_bar
from ntjax.io import stamp
from ntjax.recordings._cycles import POINTS_AT_ONCE
from ntjax.recordings._plan import ScanPlan
from ntjax.recordings._scan import Scan
from ntjax.spectra import UNKNOWN_ZERO, ZERO_OF_LASERS


def _common_axis(scans: list[Scan]) -> np.ndarray:
    """The first ramp's own points, as far as all ramps reach."""
    axes = [np.sort(scan.wavenumber) for scan in scans]
    return axes[0][(axes[0] >= max(a[0] for a in axes)) & (axes[0] <= min(a[-1] for a in axes))]


def _phase_at(scan: Scan, axis: np.ndarray) -> np.ndarray:
    order = np.argsort(scan.wavenumber)
    return np.interp(axis, scan.wavenumber[order], scan.phase[order])


def write_stack(plan: ScanPlan, name: str, output: Path, average: int, progress: bool) -> None:
    lasers = sorted(plan.lasers, key=lambda scans: scans[0].wavenumber.min())
    axes, slots = list(map(_common_axis, lasers)), min(map(len, lasers))
    if any(low[-1] >= high[0] for low, high in itertools.pairwise(axes)):
        raise InputError("two lasers overlap; run scans on each, and give batch both stacks")
    # Each slot is one spectrum of a cycle: a ramp of each laser, at the points of its axis.
    each = list(zip(lasers, axes, strict=True))
    cuts = [[(own[n], _phase_at(own[n], axis)) for own, axis in each] for n in range(slots)]
    phases = (np.sort(np.hstack([phase for _, phase in cut]))[[0, -1]] for cut in cuts)
    ends = np.stack([plan.cycles.points(both) for both in phases], axis=1).reshape(-1, 2)
    track, shot = lasers[0][0].detector.track, plan.cycles.shot.repeat(slots)
    first, last = plan.cycles.limits(track)[..., 0].repeat(slots, 1)
    whole = np.flatnonzero((ends[:, 0] >= first) & (ends[:, 1] <= last))
    whole = whole[np.argsort(ends[whole, 0])]
    # Shots of many cycles are histories of their own, and no mean spans two.
    runs = np.split(whole, np.flatnonzero(np.diff(shot[whole])) + 1) if plan.period else [whole]
    groups = np.vstack([run[: run.size // average * average].reshape(-1, average) for run in runs])
    if (count := len(groups)) == 0:
        raise InputError(f"the recording has {whole.size} whole scans; lower --average")
    shots = [track.shots[number] for number in shot[groups[:, 0]]]
    middle = (ends.mean(1) - first)[groups].mean(1)

    def scans_of(numbers: np.ndarray) -> np.ndarray:
        values = np.empty((numbers.size, sum(map(len, axes))))
        for slot in np.unique(numbers % slots):
            cycles = plan.cycles.select(numbers[numbers % slots == slot] // slots)
            parts = [scan.intensity(cycles, phase) for scan, phase in cuts[slot]]
            values[numbers % slots == slot] = np.hstack(parts)
        return values

    has_zero = all(scans[0].detector.is_zero_known for scans in lasers)
    at_once = max(POINTS_AT_ONCE // plan.cycles.size, 1)
    bar = progress_bar(count, " spectra", progress)
    with atomic(output, is_long=True) as scratch, netCDF4.Dataset(scratch, "w") as stack, bar:
        stack.setncatts(stamp() | {"recording": Path(name).name, "average": average})
        stack.setncattr("warnings", "\n".join(plan.notes))
        start_s, step_s = np.transpose([each.clock for each in shots])
        for key, dimension, unit, values in [
            ("wavenumber", "wavenumber", "cm-1", np.hstack(axes)),
            ("time", "sample", "s", start_s + step_s * middle)
            if track.step_s > 0
            else ("point", "sample", "1", middle),
            ("stray_light_uc", "sample", "1", ZERO_OF_LASERS if has_zero else UNKNOWN_ZERO),
        ]:
            if dimension not in stack.dimensions:
                stack.createDimension(dimension, np.size(values))
            stack.createVariable(key, float, dimension)[:] = values
            stack[key].units = unit
        if len(track.shots) > 1:
            labels = np.array([each.name for each in shots], object)
            stack.createVariable("shot", type(labels[0]), "sample")[:] = labels
        light = stack.createVariable("intensity", "f4", ("sample", "wavenumber"))
        for start in range(0, count, step := max(at_once // average, 1)):
            rows = groups[start : start + step]
            parts = np.array_split(rows, -(-average // at_once), axis=1)
            total = sum(scans_of(part.ravel()).reshape(*part.shape, -1).sum(1) for part in parts)
            light[start : start + step] = total / average
            bar.update(len(rows))


def write_tuning(plan: ScanPlan, output: Path) -> None:
    """Of the first whole ramp, in the form that --tuning reads."""
    scan = plan.lasers[0][0]
    points = plan.cycles.points(scan.phase)
    rows = zip(points[np.argmax(points[:, 0] >= 0)], scan.relative, strict=True)
    write_text(output, "point,wavenumber\n" + "".join(f"{p:.2f},{w:.7f}\n" for p, w in rows))
