"""Whole `ntjax batch` commands on tables, once compiled, beside the last release."""

import tempfile
from pathlib import Path

from experiments.benchmarks.process import Usage, run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import markdown
from experiments.held_out import held_out_cases

_COUNTS = {"auto": 1500, "fast": 6000, "lcurve": 100, "tsvd": 2000, "nnls": 3000, "uniform": 3000}
_REPEATS = 3


def write_tables(path: Path, count: int) -> None:
    rows = [
        [f"{e},{s},{u}\n" for e, s, u in zip(t.elower, t.snorm, t.snorm_uc, strict=True)]
        for t in held_out_cases(60)[0]
    ]
    with path.open("w") as file:
        file.write("# t0 = 700\nsample,elower,snorm,snorm_uc\n")
        for sample in range(count):
            file.writelines(f"{sample},{row}" for row in rows[sample * 7 % len(rows)])


def _batch(folder: Path, method: str, code: Path) -> Usage:
    command = f"-m ntjax batch in.csv --method {method} -o out.nc --overwrite"
    return run_python(*command.split(), cwd=folder, code=code)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        release = unpack_release(folder := Path(name))
        for method, count in _COUNTS.items():
            write_tables(folder / "in.csv", count)
            runs = [
                [_batch(folder, method, code) for code in (PROJECT, release)]
                for _ in range(_REPEATS)
            ]
            ours, theirs = (min(each[1:]) for each in zip(*runs, strict=True))  # the first compiles
            rows.append(
                {
                    "Method": f"`{method}`",
                    "Tables": f"{count:,}",
                    "A second": f"{count / ours.seconds:.0f}",
                    "Time over the release's": f"{ours.seconds / theirs.seconds:.2f}",
                    "Peak, MB": f"{ours.peak_megabytes:.0f}",
                    "Over the release's": f"{ours.peak_megabytes / theirs.peak_megabytes:.2f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
