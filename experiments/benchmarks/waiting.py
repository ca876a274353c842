"""CPU time of first and later runs, which is mostly compiling, beside the last release."""

import collections
import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown

GAS = "--lines data/H2O_HITRAN2016.par --pressure 1atm -o @/out.nc"
ONE = f"invert cases/spectra/boundary_rough.txt {GAS} --mole-fraction 0.02"
BATCH = f"batch cases/field/calibrated.nc {GAS} --overwrite"
FOUR_DEVICES = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
JAX_CACHE = {
    "JAX_COMPILATION_CACHE_DIR": "@/jax",
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
}
# For each: the command, the cache, and the environment.
RUNS = {
    "A first broad spectrum": (ONE, "one", {}),
    "The same again": (ONE, "one", {}),
    "The first, with JAX's own cache in place of ours": (ONE, "jax", JAX_CACHE),
    "Again with that": (ONE, "jax", JAX_CACHE),
    "A first batch of 24": (BATCH, "batch", {}),
    "The same again, with another band": (f"{BATCH} --band 6830:6960", "batch", {}),
    "A first batch on four simulated devices": (BATCH, "four", FOUR_DEVICES),
}
_TURNS = 3


def _seconds(title: str, code: Path, folder: Path) -> float:
    command, cache, environment = RUNS[title]
    folder.mkdir(exist_ok=True)
    words = f"-m ntjax {command}".replace("@", str(folder)).split()
    stated = {name: value.replace("@", str(folder)) for name, value in environment.items()}
    with mock.patch.dict(os.environ, stated):
        return run_python(*words, cwd=data_folder(), cache=folder / cache, code=code).cpu_seconds


def main() -> None:
    found = collections.defaultdict(list)
    for _ in range(_TURNS):
        with tempfile.TemporaryDirectory() as name:
            codes = {"ours": PROJECT, "theirs": unpack_release(Path(name))}
            for title in RUNS:
                found[title].append([_seconds(title, c, Path(name, n)) for n, c in codes.items()])
    rows = [
        {
            "Run": title,
            "CPU time, s": f"{np.median(turns, 0)[0]:.1f}",
            "Over the release's": f"{np.median(np.divide(*np.transpose(turns))):.2f}",
        }
        for title, turns in found.items()
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
