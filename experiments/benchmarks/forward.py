"""The spectrum of a 30-bin path beside HAPI's, and how the cost grows with lines and points."""

import sys
import time

import numpy as np

import ntjax
from experiments.benchmarks.process import run_python
from experiments.cases import data_folder, markdown
from experiments.hapi_reference import hapi_absorbance, load_table
from ntjax.studies import binned, named_profile, synthetic_lines

PATH = ntjax.Profile(binned(named_profile("ramp")))


def beside_hapi() -> None:
    file, axis = data_folder() / "data/H2O_PaulLF.data", np.arange(6900, 6950, 0.00667)
    setup = ntjax.Setup(ntjax.read_lines(file), 1.0, mole_fraction=0.02, path_length_cm=30, wing=5)
    ntjax.simulate_spectrum(PATH, setup, axis)
    table, times = load_table(file, (6895, 6955)), []
    for kelvin in np.outer([1, 0.9, 0.8], PATH.temperature):
        start = time.perf_counter()
        ours = ntjax.simulate_spectrum(ntjax.Profile(kelvin), setup, axis).signal
        middle = time.perf_counter()
        theirs = sum(hapi_absorbance(table, axis, each, 1.0, 0.02, 5) for each in kelvin)
        times.append((middle - start, time.perf_counter() - middle))
    seconds, hapi_seconds = np.median(times, 0)
    print(
        f"ntjax {seconds:.2f} s, HAPI {hapi_seconds:.1f} s: {hapi_seconds / seconds:.0f} times as "
        f"fast, and within {abs(ours - theirs).max() / theirs.max():.4%} of the peak\n"
    )


def inversion_seconds(lines: int, points: int) -> float:
    setup = ntjax.Setup(synthetic_lines((6800, 7000), lines), 1.0, path_length_cm=3e5 / lines)
    axis = np.linspace(6800, 7000, points)
    clean = ntjax.simulate_spectrum(ntjax.Profile(binned(PATH, 5)), setup, axis).signal
    spectrum = ntjax.Spectrum(axis, np.exp(-np.random.default_rng(0).normal(clean, 3e-4)))
    ntjax.invert(spectrum, setup)
    start = time.perf_counter()
    ntjax.invert(spectrum, setup)
    return time.perf_counter() - start


def scaling() -> None:
    rows = []
    for lines, points in ((2000, 20_000), (20_000, 20_000), (2000, 200_000)):
        usage = run_python("-m", "experiments.benchmarks.forward", lines, points)
        seconds, peak = f"{float(usage.output):.1f}", f"{usage.peak_megabytes:.0f}"
        rows.append(
            {
                "Lines": f"{lines:,}",
                "Points": f"{points:,}",
                "Inversion, s": seconds,
                "Peak, MB": peak,
            }
        )
    print(markdown(rows))


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(inversion_seconds(*map(int, sys.argv[1:])))
    else:
        beside_hapi()
        scaling()
