"""CPU time of small batches, which is mostly compiling, beside the last release."""

import tempfile
from pathlib import Path

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown

BATCH = "batch cases/field/engine.nc --lines data/H2O_HITRAN2016.par --mole-fraction 0.02"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        codes = {"ours": PROJECT, "theirs": unpack_release(folder)}
        for title, more in [("First", ""), ("A repeat", ""), ("Another band", "--band 6830:6990")]:
            words = [*f"{BATCH} {more} --overwrite -o".split(), folder / "out.nc"]
            ours, theirs = (
                run_python(
                    "-m", "ntjax", *words, cwd=data_folder(), cache=folder / cache, code=code
                )
                for cache, code in codes.items()
            )
            ratio = ours.cpu_seconds / theirs.cpu_seconds
            rows.append(
                {
                    "Batch": title,
                    "CPU time, s": f"{ours.cpu_seconds:.1f}",
                    "Over the release's": f"{ratio:.2f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
