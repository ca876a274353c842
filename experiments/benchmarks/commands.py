"""What a user waits for: whole commands, first and later, beside merely loading JAX."""

import statistics
import tempfile
from pathlib import Path

from experiments.benchmarks.process import run_python
from experiments.cases import data_folder, markdown
from experiments.spectra import FURNACE

TABLE = "invert cases/ntfit/furnace.txt --method lcurve"


def main() -> None:
    rows, peer = [], min(run_python("-c", "import jax").seconds for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "`--help`": "--help",
            "Furnace table, `lcurve`, with figure": f"{TABLE} --plot {folder}/a.png",
            "Furnace spectrum, `auto`, with figure": f"invert {FURNACE} --plot {folder}/b.png",
        }
        for index, (name, command) in enumerate(commands.items()):
            place = {"cache": Path(folder, str(index)), "cwd": data_folder()}
            runs = [run_python("-m", "ntjax", *command.split(), **place) for _ in range(4)]
            later = statistics.median(run.seconds for run in runs[1:])
            rows.append(
                {
                    "Command": name,
                    "First, s": f"{runs[0].seconds:.1f}",
                    "Later, s": f"{later:.1f}",
                    "Later, over `import jax`": f"{later / peer:.1f}",
                    "Peak, MB": f"{max(run.peak_megabytes for run in runs):.0f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
