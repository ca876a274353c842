"""What a user waits for: whole commands, first and later, beside the last release."""

import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown
from experiments.spectra import FURNACE

TABLE = "invert cases/ntfit/furnace.txt --method lcurve"
_FIRST_RUNS, _LATER_RUNS = 3, 5  # the later ones follow each first one


def _timed(command: str, codes: list[Path], folder: Path) -> np.ndarray:
    """For each code: seconds of a first and of a later run, and the peak in MB. They take turns."""
    first, later = [], []
    for _ in range(_FIRST_RUNS):
        places = [{"cache": Path(tempfile.mkdtemp(dir=folder)), "code": code} for code in codes]
        runs = [
            [run_python("-m", "ntjax", *command.split(), cwd=data_folder(), **p) for p in places]
            for _ in range(1 + _LATER_RUNS)
        ]
        first.append([(run.seconds, run.peak_megabytes) for run in runs[0]])
        later += [[run.seconds for run in turn] for turn in runs[1:]]
    seconds, peak = np.median(first, 0).T
    return np.column_stack([seconds, np.median(later, 0), peak])


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        release = unpack_release(Path(folder))
        commands = {
            "Furnace table, `lcurve`, with figure": f"{TABLE} --plot {folder}/a.png",
            "Furnace spectrum, `auto`, with figure": f"invert {FURNACE} --plot {folder}/b.png",
        }
        for name, command in commands.items():
            ours, theirs = _timed(command, [PROJECT, release], Path(folder))
            headings = ("First, s", "Later, s", "Peak, MB")
            rows.append(
                {"Command": name}
                | {
                    h: f"{a:.3g} ({a / b:.2f})"
                    for h, a, b in zip(headings, ours, theirs, strict=True)
                }
            )
    print(markdown(rows), "In brackets: over the release's.", sep="\n")


if __name__ == "__main__":
    main()
