"""What a user waits for: whole commands, first and later, beside the last release."""

import statistics
import tempfile
from pathlib import Path

from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown
from experiments.spectra import FURNACE

TABLE = "invert cases/ntfit/furnace.txt --method lcurve"


def _first_and_later(command: str, cache: Path, code: Path) -> tuple[float, float, float]:
    """Seconds, and the peak in MB."""
    place = {"cache": cache, "cwd": data_folder(), "code": code}
    first, *later = (run_python("-m", "ntjax", *command.split(), **place) for _ in range(6))
    return first.seconds, statistics.median(run.seconds for run in later), first.peak_megabytes


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        release = unpack_release(Path(folder))
        commands = {
            "Furnace table, `lcurve`, with figure": f"{TABLE} --plot {folder}/a.png",
            "Furnace spectrum, `auto`, with figure": f"invert {FURNACE} --plot {folder}/b.png",
        }
        for index, (name, command) in enumerate(commands.items()):
            ours, theirs = (
                _first_and_later(command, Path(folder, f"{index}-{code.name}"), code)
                for code in (PROJECT, release)
            )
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
