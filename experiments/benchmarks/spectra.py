"""Whole commands on spectra beside the last release: CPU time once compiled, and memory."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray

import ntjax
from experiments.benchmarks.process import run_python
from experiments.benchmarks.release import PROJECT, unpack_release
from experiments.cases import data_folder, markdown
from ntjax.studies import binned, random_profile

AXIS = np.arange(6802, 7000, 0.01)
WATER = "--lines data/H2O_HITRAN2016.par"
BROAD = f"{WATER} --pressure 1atm --mole-fraction 0.02"
LASERS = f"{WATER} --path-length 20cm --strength-uc 1%"
SHOCK = "--lines measured/recordings/CO_three_lines.par --pressure-range 0.2atm:8atm"
SCANS = (
    f"scans measured/recordings/shock.mat {SHOCK} --signal 1 --near 2008.5 --sample-rate 375MHz "
    "--tuning measured/recordings/shock_tuning.csv "
    "--background measured/recordings/shock_background.mat"
)
WORK = {
    "200 broad spectra that differ": f"batch @/differ.nc {BROAD} --method fast",
    "A steady record of 2,000": f"batch @/steady.nc {BROAD} --method fast",
    "One broad spectrum": f"invert @/one.csv {BROAD}",
    "A map of 11 round flames": f"map cases/flames/radial.nc {LASERS} --pressure 1atm --radius 5cm",
    "Scans at fitted pressures": (
        f"batch cases/laboratory/argon.nc {LASERS} --pressure-range 0.02atm:3atm"
    ),
    "499 scans of a shock": f"batch @/shock.nc {SHOCK} --path-length 10.32cm --t-range 500:6000",
}


def write_inputs(folder: Path) -> None:
    """Each of the 200 has its own temperatures and column, in gas that is a little off the list."""
    lines, rng = ntjax.read_lines(data_folder() / WATER.split()[1]), np.random.default_rng(0)
    by_air = lines.by_air._replace(gamma=lines.by_air.gamma * rng.normal(1, 0.05, len(lines)))
    lines = replace(lines, strength=lines.strength * rng.normal(1, 0.03, len(lines)), by_air=by_air)
    absorbed = []
    for seed in range(200):
        path = ntjax.Profile(binned(random_profile(seed, rng.uniform([300, 1000], [600, 2000]))))
        gas = ntjax.Setup(lines, 1.0, mole_fraction=rng.uniform(0.007, 0.05), path_length_cm=150)
        absorbed.append(ntjax.simulate_spectrum(path, gas, AXIS).signal)
    for name, rows in {"differ": absorbed, "steady": absorbed[:1] * 2000}.items():
        light = np.float32(rng.normal(np.exp(-np.array(rows)), 5e-4) * (2 + np.sin(AXIS / 30)))
        stack = xarray.Dataset({"intensity": (("sample", "wavenumber"), light)})
        stack.assign_coords(wavenumber=AXIS).to_netcdf(folder / f"{name}.nc")
    ntjax.write_spectrum(ntjax.Spectrum(AXIS, light[0], "intensity"), folder / "one.csv")
    run_python("-m", "ntjax", *SCANS.split(), "-o", folder / "shock.nc", cwd=data_folder())


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        codes = PROJECT, unpack_release(folder)
        write_inputs(folder)
        for title in (title for title in WORK if "".join(sys.argv[1:]) in title):
            words = f"-m ntjax {WORK[title]} -o @/out.nc".replace("@", name).split()
            words += ["--overwrite"] * ("invert" not in words)
            # They take turns. The first turn compiles, and other work only ever adds time.
            turns = [
                [run_python(*words, cwd=data_folder(), code=code)[1:3] for code in codes]
                for _ in range(3)
            ]
            (ours, megabytes), (theirs, _) = np.min(turns, 0)
            rows.append(
                {
                    "Work": title,
                    "CPU time, s": f"{ours:.1f}",
                    "Over the release's": f"{ours / theirs:.2f}",
                    "Peak, MB": f"{megabytes:.0f}",
                }
            )
    print(markdown(rows))


if __name__ == "__main__":
    main()
