"""Take one band from a list packed as HITEMP is, beside merely unpacking it. Needs no data."""

import bz2
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.process import run_python
from experiments.cases import markdown
from ntjax.studies import synthetic_lines, write_par

_LINES_PER_PART, _PART_WIDTH = 100_000, 100.0  # cm⁻¹
_UNPACK = "import bz2, sys\nwith bz2.open(sys.argv[1]) as file:\n    while file.read(2**22): pass"
_EXTRACT = "import ntjax, sys; print(len(ntjax.read_lines(sys.argv[1], band=(1010, 1060))))"


def write_packed(path: Path, count: int) -> None:
    """The band is in the first part. Packing is slow, so all later ones are one part repeated."""
    parts = []
    for low in (1000, 1000 + _PART_WIDTH):
        write_par(synthetic_lines((low, low + _PART_WIDTH), _LINES_PER_PART), path)
        parts.append(bz2.compress(path.read_bytes()))
    with path.open("wb") as file:
        file.writelines(parts[index > 0] for index in np.arange(count // _LINES_PER_PART).tolist())


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path, cache = Path(folder, "lines.par.bz2"), Path(folder, "cache")
        for count in (1_000_000, 10_000_000):
            write_packed(path, count)
            peer = run_python("-c", _UNPACK, path)
            first, again = (run_python("-c", _EXTRACT, path, cache=cache) for _ in range(2))
            rows.append(
                {
                    "Lines": f"{count:,}",
                    "Kept": f"{int(first.output):,}",
                    "Seconds": f"{first.seconds:.1f}",
                    "Over unpacking": f"{first.seconds / peer.seconds:.2f}",
                    "Peak, MB": f"{first.peak_megabytes:.0f}",
                    "From the cache, s": f"{again.seconds:.1f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
