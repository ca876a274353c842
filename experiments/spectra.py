"""Direct inversion of simulated and measured spectra."""

from dataclasses import replace

import numpy as np
import pandas

import ntjax
from experiments.cases import bins_of, data_folder, markdown
from ntjax.studies import binned, random_profile

FURNACE = (
    "data/FFT_Furnace_DirectToDisk.txt --axis 6666.724:0.00667277 --band 6810:7000 "
    "--lines data/H2O_PaulLF.data --pressure 630Torr --mole-fraction 0.01"
)
# For each: the file, the axis of a file with one column, and the conditions.
MEASURED = {
    "Furnace": (
        "data/FFT_Furnace_DirectToDisk.txt",
        (6666.724, 0.00667277),
        {"pressure_atm": 630 / 760, "mole_fraction": 0.01, "band": (6810, 7000)},
    ),
    "Furnace, Labfit file": ("cases/ntfit/furnace.asc", None, {}),
    "Room cell": (
        "data/20200124170754.txt",
        (7300.428276, -0.006666839364),
        {"pressure_atm": 5 / 760, "mole_fraction": 1.0, "band": (6884, 7180)},
    ),
    "Hot cell": (
        "data/at1000_01_20Perc.txt",
        None,
        {"pressure_atm": 1.0, "mole_fraction": 0.2, "band": (6830, 7140)},
    ),
}


def measured(name: str) -> tuple[ntjax.Spectrum, ntjax.Setup]:
    file, axis, conditions = MEASURED[name]
    lines = ntjax.read_lines(data_folder() / "data/H2O_PaulLF.data")
    return ntjax.read_spectrum(data_folder() / file, axis=axis), ntjax.Setup(lines, **conditions)


def case_setup() -> ntjax.Setup:
    lines = ntjax.read_lines(data_folder() / "data/H2O_HITRAN2016.par")
    return ntjax.Setup(lines, 635 / 760, mole_fraction=0.02, path_length_cm=152.4)


def rough_spectrum(setup: ntjax.Setup, truth: np.ndarray, seed: int) -> ntjax.Spectrum:
    """From gas whose lines are 3% off the list in strength and 5% in air width."""
    rng, lines, axis = np.random.default_rng(seed), setup.lines, np.arange(6802, 7000, 0.01)
    by_air = lines.by_air._replace(gamma=lines.by_air.gamma * rng.normal(1, 0.05, len(lines)))
    actual = replace(
        lines, strength=lines.strength * rng.normal(1, 0.03, len(lines)), by_air=by_air
    )
    clean = ntjax.simulate_spectrum(ntjax.Profile(truth), replace(setup, lines=actual), axis)
    return ntjax.Spectrum(axis, np.exp(-rng.normal(clean.signal, 5e-4)) * (2 + np.sin(axis / 30)))


def main() -> None:
    folder, setup, rows = data_folder() / "cases/spectra", case_setup(), []
    known = pandas.read_csv(folder / "truth.csv")
    for file, column, truth in zip(known.file, known.column, bins_of(known), strict=True):
        result = ntjax.invert(ntjax.read_spectrum(folder / file), setup)
        rows.append(
            {
                "File": f"`{file}`",
                "Uniform": "yes" if result.uniform else "no",
                "RMS error, K": f"{np.sqrt(np.mean((result.temperature - truth) ** 2)):.1f}",
                "Error of the mean, K": f"{result.t_mean - truth.mean():+.1f}",
                "Error of the column": f"{result.column / column - 1:+.2%}",
            }
        )
    print(markdown(rows), end="\n\n")

    truths = np.array([binned(random_profile(seed)) for seed in range(36)])
    results = ntjax.batch([rough_spectrum(setup, t, seed) for seed, t in enumerate(truths)], setup)
    error = np.sqrt(np.mean((results.temperature.values - truths) ** 2, 1)).mean()
    inside = float(((results.lower <= truths) & (truths <= results.upper)).mean())
    print(f"{len(truths)} random paths: RMS error {error:.0f} K, {inside:.0%} of bins inside\n")

    results = {name: ntjax.invert(*measured(name)) for name in MEASURED}
    rows = [
        {
            "Measurement": name,
            "Uniform": "yes" if result.uniform else "no",
            "Mean, K": f"{result.t_mean:.0f}",
            "Median, K": f"{np.median(result.temperature):.0f}",
            "T_max, K": f"{result.t_max:.0f} ({result.t_max_lower:.0f}–{result.t_max_upper:.0f})",
        }
        for name, result in results.items()
    ]
    print(markdown(rows))


if __name__ == "__main__":
    main()
