"""Whole `ntjax batch` commands on whatever device JAX finds. Needs no data and no network.

Each command is timed from its start to its exit, after a small run that compiles. The peer is
SciPy's NNLS on the same tables, the cheapest inversion that a user might script.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.optimize
import xarray

import ntjax
from experiments.benchmarks.process import run_python
from experiments.cases import ENERGIES, markdown
from experiments.held_out import held_out_cases
from experiments.par_files import write_par
from ntjax.studies import binned, random_profile, synthetic_lines


def write_tables(path: Path, count: int) -> None:
    tables = held_out_cases(60)[0]
    rows = [
        [f"{e},{s},{u}\n" for e, s, u in zip(t.elower, t.snorm, t.snorm_uc, strict=True)]
        for t in tables
    ]
    with path.open("w") as file:
        file.write("# t0 = 700\nsample,elower,snorm,snorm_uc\n")
        for sample in range(count):
            file.writelines(f"{sample},{row}" for row in rows[sample * 7 % len(rows)])


def write_spectra(path: Path, count: int) -> None:
    """20,000 points and 2,000 lines each, of paths that differ in temperature and concentration."""
    write_par(synthetic_lines((6800, 7000), 2000), path.with_name("lines.par"))
    lines, axis = ntjax.read_lines(path.with_name("lines.par")), np.arange(6800, 7000, 0.01)
    clean = [
        ntjax.simulate_spectrum(
            ntjax.Profile(binned(random_profile(seed), 10)),
            ntjax.Setup(lines, 1.0, mole_fraction=0.02 + 0.003 * seed, path_length_cm=150),
            axis,
        ).signal
        for seed in range(8)
    ]
    noisy = np.random.default_rng(0).normal(np.resize(clean, (count, axis.size)), 5e-4)
    intensity = (("sample", "wavenumber"), np.exp(-noisy))
    xarray.Dataset({"intensity": intensity}, {"wavenumber": axis}).to_netcdf(path)


def scipy_rate() -> float:
    partition = ntjax.physics.partition_function()
    matrix = np.asarray(
        ntjax.physics.strength_ratio(ENERGIES, np.arange(300.0, 1301), 700.0, partition)
    )
    tables, start = held_out_cases(60)[0], time.perf_counter()
    for table in tables:
        scipy.optimize.nnls(matrix / table.snorm_uc[:, None], table.snorm / table.snorm_uc)
    return len(tables) / (time.perf_counter() - start)


def main() -> None:
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # leave the GPU to the commands
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=1, help="more samples; try 20 on a GPU")
    parser.add_argument(
        "--memory", action="store_true", help="only 10,000 against 100,000 with fast"
    )
    arguments = parser.parse_args()
    scale, spectra = arguments.scale, "--lines lines.par --pressure 1atm --mole-fraction 0.02"
    runs = [
        ("`auto`", 1500 * scale, ""),
        ("`fast`", 10_000 * scale, "--method fast"),
        ("Spectra, `auto`", 512 * scale, spectra),
    ]
    if arguments.memory:
        runs = [("`fast`", count, "--method fast") for count in (10_000, 100_000)]
    rows, peer = [], scipy_rate()
    for name, count, options in runs:
        file, write = ("in.nc", write_spectra) if options == spectra else ("in.csv", write_tables)
        with tempfile.TemporaryDirectory() as folder:
            for size in (8, count):
                write(Path(folder, file), size)
                command = f"-m ntjax batch {file} {options} -o out{size}.nc --json"
                usage = run_python(*command.split(), cwd=Path(folder))
        report = json.loads(usage.output)
        rows.append(
            {
                "Run": name,
                "Samples ok": f"{report['statuses']['ok']:,} of {count:,}",
                "A second": f"{count / usage.seconds:.1f}",
                "Without start-up": f"{count / report['seconds']:.1f}",
                "Over SciPy's NNLS": f"{count / usage.seconds / peer:.3f}",
                "In compiled code": f"{report['solver_share']:.0%}",
                "Peak, MB": f"{usage.peak_megabytes:.0f}",
            }
        )
    print(markdown(rows), f"\nOn {report['devices']}", sep="\n")


if __name__ == "__main__":
    main()
