"""Diode lasers, flames and recordings that others simulated or measured."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
import xarray

import ntjax
from experiments.cases import bins_of, data_folder, markdown
from experiments.field import WATER, score

KNOWN = {"strength_uc": 0.01}
# For each: the stack, its truth and its options.
STACKS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "five": ("lasers/five", "lasers/five", KNOWN),
    "two": ("lasers/two", "lasers/two", KNOWN),
    "five, no option": ("lasers/five", "lasers/five", {}),
    "two, no option": ("lasers/two", "lasers/two", {}),
    "even": ("flames/even", "flames/across", {}),
    "across": ("flames/across", "flames/across", {}),
}


def water(**options: Any) -> ntjax.Setup:
    return ntjax.Setup(ntjax.read_lines(data_folder() / WATER[0]), **{"pressure_atm": 1} | options)


def _truth(name: str) -> pandas.DataFrame:
    return pandas.read_csv(data_folder() / f"cases/{name}_truth.csv")


def _inside(lower: xarray.DataArray, truth: Any, upper: xarray.DataArray) -> np.ndarray:
    return (lower.values <= truth) & (truth <= upper.values)


def stack_row(name: str) -> dict[str, object]:
    file, truth, options = STACKS[name]
    results, known = (
        ntjax.batch(data_folder() / f"cases/{file}.nc", water(**options)),
        _truth(truth),
    )
    found, bins = score(results, known), bins_of(known)
    varied = np.ptp(bins, axis=1) > 1e-6
    width = (results.upper - results.lower).values[varied]
    hottest = _inside(results.t_max_lower, bins[:, -1], results.t_max_upper)[varied]
    return {
        "Stack": name,
        "RMS error, K": f"{found['rms']:.0f}",
        "Error of the mean, K": f"{found['mean']:.1f}",
        "Bins inside (width, K)": f"{found['inside']:.0%} ({width.mean():.0f})",
        "T_max inside (width, K)": f"{hottest.mean():.0%} ({width[:, -1].mean():.0f})",
        "Column": f"{found['column'][0]:.1%}" if "column" in found else "",
        "Uniform called uniform": f"{found['uniform']:.0%}" if not varied.all() else "",
        "Warned": f"{found['warned']:.0%}",
    }


def by_length_row(self_widths: float) -> dict[str, object]:
    setup, known = water(path_length_cm=10, stray_light=0), _truth("flames/across")
    own = setup.lines.by_self._replace(gamma=self_widths * setup.lines.by_self.gamma)
    setup = replace(setup, lines=replace(setup.lines, by_self=own))
    results = ntjax.batch(data_folder() / "cases/flames/across.nc", setup)
    truth = known.filter(regex=r"^length\d").to_numpy()
    miss = results.temperature_by_length.values - truth
    fraction = (
        results.mole_fraction_by_length[:, -1] / known.filter(like="fraction").iloc[:, 0].values
    )
    inside = _inside(results.lower_by_length, truth, results.upper_by_length)
    return {
        "The list's self-widths": f"× {self_widths:g}",
        "RMS error, K": f"{np.sqrt(np.mean(miss**2, 1)).mean():.0f}",
        "Error of the mean, K": f"{abs(miss.mean(1)).mean():.0f}",
        "Bins inside": f"{inside.mean():.0%}",
        "Error of the hottest bin's mole fraction": f"{float(abs(fraction - 1).mean()):.0%}",
    }


def pressures_row() -> dict[str, object]:
    setup = water(pressure_atm=None, pressure_range_atm=(0.2, 5), path_length_cm=20, **KNOWN)
    results = ntjax.batch(data_folder() / "cases/lasers/pressures.nc", setup)
    known = _truth("lasers/pressures")
    atm = known.filter(like="pressure").iloc[:, 0].values
    inside = _inside(results.fitted_pressure_lower, atm, results.fitted_pressure_upper)
    kelvin = results.t_mean.values / bins_of(known).mean(1)
    return {
        "Error of the pressure": f"{abs(results.fitted_pressure.values / atm - 1).mean():.1%}",
        "Inside": f"{inside.mean():.0%}",
        "Of the temperature": f"{abs(kelvin - 1).mean():.1%}",
    }


def recording_row(file: str, signal: str, etalon: str) -> dict[str, object]:
    where, near = data_folder() / "cases/lasers" / file, (7185.6, 7444.4)
    stack = ntjax.scans(where, water(), signal=signal, etalon=etalon, fsr=0.02, near=near)
    results, known = ntjax.batch(stack, water()), _truth(f"lasers/{file.partition('.')[0]}")
    results = results.isel(
        sample=(known.start.min() < results.time) & (results.time < known.end.max())
    )
    true = known.iloc[np.searchsorted(known.end, results.time)]
    return {
        "Recording": file,
        "Whole periods found": f"{true.start.nunique()} of {len(known)}",
        "Error of T": f"{abs(results.t_mean.values / true.temperature - 1).mean():.1%}",
        "Of the column": f"{abs(results.column.values / true.column - 1).mean():.1%}",
    }


def shock_rows() -> list[dict[str, object]]:
    """Beside the figures of its own report, which are model-read from a plot."""
    folder = data_folder() / "measured/recordings"
    lines = ntjax.read_lines(folder / "CO_three_lines.par")
    setup = ntjax.Setup(lines, pressure_range_atm=(0.2, 8), path_length_cm=10.32, broadening=0.8)
    stack = ntjax.scans(
        folder / "shock.mat",
        setup,
        signal=1,
        tuning=folder / "shock_tuning.csv",
        background=folder / "shock_background.mat",
        near=2008.5,
        sample_rate=375e6,
    )
    results, rows = ntjax.batch(stack, setup, method="uniform", t_range=(500, 6000)), []
    print(f"{int((results.status == 'ok').sum())} of {results.time.size} ramps are solved")
    for microseconds, kelvin, atm in [(200, 3850, 1.0), (500, 3800, 1.8), (1000, 2550, 3.3)]:
        near = results.isel(sample=abs(1e6 * results.time - microseconds) < 20)
        rows.append(
            {
                "Time, µs": microseconds,
                "T, K (the report's)": f"{near.t_mean.median():.0f} ({kelvin})",
                "Its interval, K": "–".join(
                    f"{near[f't_mean_{end}'].median():.0f}" for end in ("lower", "upper")
                ),
                "Pressure, atm (the report's)": f"{near.fitted_pressure.median():.2f} ({atm})",
                "Its interval, atm": "–".join(
                    f"{near[f'fitted_pressure_{end}'].median():.2f}" for end in ("lower", "upper")
                ),
            }
        )
    return rows


def air_row() -> dict[str, object]:
    folder = data_folder() / "measured/recordings"
    setup = ntjax.Setup(ntjax.read_gases(folder / "../air_3562.par"), 1.0, path_length_cm=130)
    etalon = str(folder / "air_etalon.txt")
    stack = ntjax.scans(folder / "air_ramp.txt", setup, etalon=etalon, fsr=0.048, near=3562.5)
    return {"Room air at 297 K": f"{ntjax.batch(stack, setup).t_mean.item():.0f} K"}


TABLES = {
    "stacks": lambda: list(map(stack_row, STACKS)),
    "length": lambda: list(map(by_length_row, (1, 1.2, 0.8))),
    "pressures": lambda: [pressures_row()],
    "recordings": lambda: [
        recording_row("turns.csv.gz", "detector", "etalon"),
        recording_row("triangle.mat", "detector1,detector2", "etalon1,etalon2"),
    ],
    "shock": shock_rows,
    "air": lambda: [air_row()],
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        print(markdown(TABLES[name]()), flush=True)
