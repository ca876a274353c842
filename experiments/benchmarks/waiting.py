"""CPU time of small batches, which is mostly compiling, beside the last release."""

import os
import tempfile
from pathlib import Path
from unittest import mock

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown

BATCH = "batch cases/field/calibrated.nc --lines data/H2O_HITRAN2016.par --pressure 1atm"
FOUR_DEVICES = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
# For each: further options, the cache, and the environment.
RUNS = {
    "First": ("", "one", {}),
    "A repeat": ("", "one", {}),
    "Another band": ("--band 6830:6960", "one", {}),
    "A repeat of that": ("--band 6830:6960", "one", {}),
    "First, on four simulated devices": ("", "four", FOUR_DEVICES),
}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        codes = {"ours": PROJECT, "theirs": unpack_release(folder)}
        for title, (more, cache, environment) in RUNS.items():
            words = ["-m", "ntjax", *f"{BATCH} {more} --overwrite -o".split(), folder / "out.nc"]
            with mock.patch.dict(os.environ, environment):
                ours, theirs = (
                    run_python(*words, cwd=data_folder(), cache=folder / whose / cache, code=code)
                    for whose, code in codes.items()
                )
            rows.append(
                {
                    "Batch": title,
                    "CPU time, s": f"{ours.cpu_seconds:.1f}",
                    "Over the release's": f"{ours.cpu_seconds / theirs.cpu_seconds:.2f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
