"""Stacks of simulated spectra with the faults of real instruments, and measured cells."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
import xarray

import ntjax
from experiments.cases import bins_of, data_folder, markdown

WATER = ["data/H2O_HITRAN2016.par"]
EXHAUST = ["data/hitran_2016_H2O_2iso_2000_2100cm.par", "data/hitran_co_3iso_2000_2300cm.par"]
# For each: the stack, its line lists and its conditions.
STACKS: dict[str, tuple[str, list[str], dict[str, Any]]] = {
    "engine": ("engine", WATER, {"pressure_atm": None, "mole_fraction": 0.02}),
    "two_gases": ("two_gases", EXHAUST, {"mole_fraction": 0.1}),
    "two_gases, well mixed": ("two_gases", EXHAUST, {"mole_fraction": 0.1, "well_mixed": True}),
    "swept": ("swept", WATER, {"mole_fraction": 0.02}),
    "ftir": (
        "ftir",
        WATER,
        {"mole_fraction": 0.05, "instrument": ntjax.Instrument.ftir(2, "happ-genzel")},
    ),
    "ftir, instrument not stated": ("ftir", WATER, {"mole_fraction": 0.05}),
    "glow": ("glow", WATER, {"mole_fraction": 0.05}),
    "calibrated": ("calibrated", WATER, {"mole_fraction": 0.02}),
}


def stack(name: str) -> tuple[xarray.Dataset, ntjax.Setup, pandas.DataFrame]:
    file, lists, conditions = STACKS[name]
    folder, lines = data_folder() / "cases/field", [data_folder() / path for path in lists]
    setup = ntjax.Setup(ntjax.read_gases(lines), **{"pressure_atm": 1.0} | conditions)
    spectra = xarray.load_dataset(folder / f"{file}.nc")
    return spectra, setup, pandas.read_csv(folder / f"{file}_truth.csv")


def reference_cell(setup: ntjax.Setup, kelvin: list[int]) -> ntjax.CellCalibration:
    cell = xarray.load_dataset(data_folder() / "cases/field/calibrated_cell.nc")
    signals = cell.swap_dims(sample="temperature").intensity.sel(temperature=kelvin).values
    spectra = [ntjax.Spectrum(cell.wavenumber.values, signal, "intensity") for signal in signals]
    return ntjax.calibrate_cell(spectra, setup, kelvin)


def score(results: xarray.Dataset, known: pandas.DataFrame) -> dict[str, float]:
    """Errors of temperature are means over the nonuniform paths, and of columns over all."""
    truth = bins_of(known)
    varied, miss = np.ptp(truth, axis=1) > 1e-6, results.temperature.values - truth
    inside = ((results.lower <= truth) & (truth <= results.upper)).values
    columns = {
        name: abs(results[name].values / known[name] - 1) for name in known.filter(like="col")
    }
    return {
        "rms": np.sqrt(np.mean(miss**2, 1))[varied].mean(),
        "mean": abs(miss.mean(1)).mean(),
        "inside": inside[varied].mean(),
        "uniform": np.nan if varied.all() else results.uniform.values[~varied].mean(),
        "warned": np.mean(results.warnings.values != ""),
    } | {name: (errors.mean(), errors.max()) for name, errors in columns.items()}


def as_row(name: str, found: dict[str, Any]) -> dict[str, object]:
    columns = [found[key] for key in found if key.startswith("column")]
    return {
        "Stack": name,
        "RMS error, K": f"{found['rms']:.1f}",
        "Error of the mean, K": f"{found['mean']:.1f}",
        "Error of the column (largest)": "; ".join(f"{a:.1%} ({b:.1%})" for a, b in columns),
        "Bins inside": f"{found['inside']:.0%}",
        "Uniform called uniform": f"{found['uniform']:.0%}",
        "Warned": f"{found['warned']:.0%}",
    }


def main() -> None:
    rows = []
    for name in sys.argv[1:] or STACKS:
        spectra, setup, known = stack(name)
        rows.append(as_row(name, score(ntjax.batch(spectra, setup), known)))
        if name == "calibrated":
            for cell in ([296], [900], [296, 900]):
                results = ntjax.batch(
                    spectra, replace(setup, calibration=reference_cell(setup, cell))
                )
                rows.append(
                    as_row(
                        f"{name}, with the cell at {' and '.join(map(str, cell))} K",
                        score(results, known),
                    )
                )
    print(markdown(rows))


if __name__ == "__main__":
    main()
