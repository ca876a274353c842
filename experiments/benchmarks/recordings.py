"""Time and memory of `ntjax scans` on long TDMS recordings, beside only reading them."""

import contextlib
import tempfile
from pathlib import Path

import nptdms
import numpy as np
import pandas

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT
from experiments.cases import markdown
from ntjax.studies import write_tutorial

SCANS = "-m ntjax scans long.tdms --signal detector --etalon etalon --fsr 0.02 --near 6931,6951"
SCANS += " --lines lines.csv --molecule H2O --pressure 1atm --average 10 -o long.nc"
READ = "import nptdms; nptdms.TdmsFile.read('long.tdms')"
_CYCLE = 2001  # points


def _beside(ours: float, theirs: float) -> str:
    return f"{ours:.0f} ({ours / theirs:.1f})"


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_tutorial("lasers")
        cycle = pandas.read_csv("shot.csv")[-2 * _CYCLE : -_CYCLE].drop(columns="time").astype("f4")
        part = [nptdms.ChannelObject("run", name, np.tile(cycle[name], 625)) for name in cycle]
        for parts in (5, 100):
            with nptdms.TdmsWriter("long.tdms") as writer:
                for _ in range(parts):
                    writer.write_segment(part)
            ours, read = run_python(*SCANS.split(), code=PROJECT), run_python("-c", READ)
            rows.append(
                {
                    "Points of each channel": f"{parts * 625 * _CYCLE:,}",
                    "File, MB": f"{Path('long.tdms').stat().st_size / 1e6:.0f}",
                    "CPU time, s": _beside(ours.cpu_seconds, read.cpu_seconds),
                    "Peak, MB": _beside(ours.peak_megabytes, read.peak_megabytes),
                }
            )
    print(markdown(rows), "In brackets: over reading the whole file with npTDMS.", sep="\n")


if __name__ == "__main__":
    main()
