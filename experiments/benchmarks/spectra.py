"""Batches of spectra beside the last release: CPU time for each further spectrum, and memory.

The stacks of `experiments.field` are repeated with fresh noise. Two whole commands of different
length are timed, each at its fastest, and the difference is shared among the further spectra.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray

from experiments.benchmarks.process import Usage, run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown
from experiments.field import EXHAUST, WATER, stack

_FRESH_NOISE = 2e-4  # relative; the stacks already hold more than that
_WATER = f"--lines {WATER[0]} --mole-fraction"
_PLAIN = f"{_WATER} 0.02 --pressure 1atm"
_COUNTS = (500, 3000)
_REPEATS = 2  # the first compiles, and other work on the machine only ever adds time

Compared = dict[str, list[float]]


class Run(NamedTuple):
    stack: str
    options: str
    code: Path = PROJECT


_INSTRUMENTS = {
    "swept": Run("swept", _PLAIN),
    "glow": Run("glow", f"{_WATER} 0.05 --pressure 1atm"),
    "ftir": Run("ftir", f"{_WATER} 0.05 --pressure 1atm --instrument happ-genzel --max-opd 2cm"),
    "two_gases": Run(
        "two_gases",
        f"--lines {EXHAUST[0]} --lines {EXHAUST[1]} --mole-fraction 0.1 --pressure 1atm",
    ),
}


def _source(name: str) -> xarray.Dataset:
    """A stack, or with "plain, as NAME" one of that size with none of its faults."""
    if not name.startswith("plain, as "):
        return stack(name)[0]
    count = stack(name.removeprefix("plain, as "))[0].sizes["wavenumber"]
    spectra = stack("calibrated")[0]
    return spectra.isel(wavenumber=slice(count))


def write_repeated(path: Path, name: str, count: int) -> None:
    """A shorter stack is the start of a longer one, so that both calibrate alike."""
    spectra, (rng, gauge) = _source(name), np.random.default_rng(0).spawn(2)
    dimension = spectra.intensity.dims[0]
    repeated = spectra.isel({dimension: np.arange(count) % spectra.sizes[dimension]})
    noise = _FRESH_NOISE * rng.standard_normal(repeated.intensity.shape, np.float32)
    repeated["intensity"] = repeated.intensity * (1 + noise)
    if "pressure" in repeated:  # all different, and as near the truth as a gauge would be
        repeated["pressure"] = repeated.pressure.copy(
            data=repeated.pressure.values * gauge.uniform(0.99, 1.01, count)
        )
    repeated.drop_vars([dimension, "time"], errors="ignore").to_netcdf(path)


def _batch(folder: Path, run: Run, count: int) -> Usage:
    path = folder / f"{run.stack}-{count}.nc"
    if not path.exists():
        write_repeated(path, run.stack, count)
    command = "-m", "ntjax", "batch", path, *run.options.split(), "-o", folder / "out.nc"
    return run_python(*command, "--overwrite", cwd=data_folder(), code=run.code)


def further_ms(folder: Path, *runs: Run) -> list[float]:
    """The runs take turns, so that a slow spell of the machine meets them all."""
    seconds = [
        [[_batch(folder, run, count).cpu_seconds for count in _COUNTS] for run in runs]
        for _ in range(_REPEATS)
    ]
    return (1e3 * np.diff(np.min(seconds, 0)) / np.diff(_COUNTS)).ravel().tolist()


def _with(run: Run, options: str) -> Run:
    return run._replace(options=f"{run.options} {options}")


def beside_release(folder: Path, method: str) -> Compared:
    run = Run("calibrated", f"{_PLAIN} --method {method}")
    release = run._replace(code=unpack_release(folder))
    return {"The release, over this version": further_ms(folder, release, run)}


def pressures(folder: Path, method: str) -> Compared:
    engine = Run("engine", f"{_WATER} 0.02 --method {method}")
    plain = Run("plain, as engine", f"{_PLAIN} --method {method}")
    return {"Each at its own pressure, over all at one": further_ms(folder, engine, plain)}


def instruments(folder: Path, method: str) -> Compared:
    option = f"--method {method}"
    return {
        f"`{name}`, over a plain one of its size": further_ms(
            folder, _with(run, option), Run(f"plain, as {name}", f"{_PLAIN} {option}")
        )
        for name, run in _INSTRUMENTS.items()
    }


def knowledge(folder: Path, method: str) -> Compared:
    run, cell = Run("calibrated", f"{_PLAIN} --method {method}"), folder / "cell.nc"
    if not cell.exists():
        command = f"-m ntjax calibrate cases/field/calibrated_cell.nc {_PLAIN} -o {cell}"
        used = run_python(*command.split(), cache=folder / "empty", cwd=data_folder(), code=PROJECT)
        print(f"ntjax calibrate: {used.seconds:.0f} s with compiling, {used.peak_megabytes:.0f} MB")
    prior = min((data_folder() / "cases/field").glob("prior_*"))
    plain, with_prior, with_cell = further_ms(
        folder, run, _with(run, f"--prior {prior}"), _with(run, f"--calibration {cell}")
    )
    return {
        "With a prior, over without": [with_prior, plain],
        "With a cell, over without": [with_cell, plain],
    }


def memory(folder: Path, method: str) -> Compared:
    run = Run("calibrated", f"{_PLAIN} --method {method}")
    _, few, many = (_batch(folder, run, count) for count in (2000, 2000, 20_000))
    return {
        "Peak MB for 20,000, over 2,000": [many.peak_megabytes, few.peak_megabytes],
        "Seconds for 20,000, over 2,000": [many.seconds, few.seconds],
    }


def main() -> None:
    every = beside_release, pressures, instruments, knowledge, memory
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--methods", nargs="+", default=["auto", "fast"])
    arguments, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts or parts:
            for method in arguments.methods:
                rows += [
                    {
                        "": what,
                        "Method": f"`{method}`",
                        "Figures": f"{first:.4g} / {second:.4g}",
                        "Ratio": f"{first / second:.2f}",
                    }
                    for what, (first, second) in parts[name](Path(folder), method).items()
                ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
