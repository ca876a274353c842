"""Write the simulated files that a tutorial starts from: `flame`, `lasers` or `beams`."""

import sys
from pathlib import Path

import numpy as np
import pandas

import ntjax
from experiments.par_files import write_par
from ntjax.studies import LASER_AXIS, laser_lines, round_flame, round_flame_beams, synthetic_lines

NOISE = 3e-4


def flame() -> None:
    position = (np.arange(60) + 0.5) / 6 - 5
    kelvin, fraction = round_flame(position)
    truth = {"position": position, "temperature": kelvin, "mole_fraction": fraction}
    pandas.DataFrame(truth).to_csv("truth.csv", index=False)
    write_par(synthetic_lines(), Path("lines.par"))
    setup = ntjax.Setup(ntjax.read_lines("lines.par"), 1.0, path_length_cm=10)
    axis = np.arange(6900, 6960, 0.01)
    absorbance = ntjax.simulate_spectrum(ntjax.read_profile("truth.csv"), setup, axis).signal
    light = np.random.default_rng(0).normal(np.exp(-absorbance), NOISE / 10)
    ntjax.write_spectrum(ntjax.Spectrum(axis, light, "intensity"), "flame.csv")


def _two_lasers() -> ntjax.Setup:
    write_par(laser_lines(), Path("lasers.par"))
    return ntjax.Setup(ntjax.read_lines("lasers.par"), 1.0, mole_fraction=0.1, path_length_cm=20)


def lasers() -> None:
    """They take turns on one detector, while a shock makes water in argon and heats it."""
    lines, time = laser_lines(), np.arange(121_000) / 2.001e7
    table = {
        "wavenumber (cm-1)": lines.wavenumber,
        "S (cm/molecule)": lines.strength,
        "E'' (cm-1)": lines.elower,
        "gamma_air": lines.by_air.gamma,
        "gamma_self": lines.by_self.gamma,
        "n_air": lines.by_air.n,
        "delta_air": lines.by_air.delta,
    }
    pandas.DataFrame(table).to_csv("lines.csv", index=False, float_format="%.7g")
    turn, phase = np.divmod(20_000 * time + 0.4, 1)
    ramp = np.maximum(phase - 0.1, 0) / 0.9
    wavenumber = 6932.1 + 20 * (turn % 2) - 1.8 * ramp - 0.4 * ramp**2
    absorbance = np.zeros(time.size)
    for number in range(16, 122):
        burnt = 1 - np.exp(-(((number // 2 - 8) / 20) ** 2))
        state = {"pressure_atm": 1.5 + 0.3 * burnt, "mole_fraction": 0.01 + 0.03 * burnt}
        setup = ntjax.Setup(lines, **state, path_length_cm=20, broadening=0.45)
        own = ntjax.simulate_spectrum(ntjax.Profile([1200 + 150 * burnt]), setup, LASER_AXIS).signal
        absorbance[turn == number] = np.interp(wavenumber[turn == number], LASER_AXIS, own)
    power, rng = (ramp > 0) * (0.5 + ramp), np.random.default_rng(0)
    volts = {
        "detector": rng.normal(power * np.exp(-absorbance) + 0.05 + 5 * time, NOISE),
        "etalon": rng.normal(power * (1 + 0.3 * np.cos(2 * np.pi * wavenumber / 0.02)), NOISE),
    }
    pandas.DataFrame({"time": time} | volts).to_csv("shot.csv", index=False)


def beams() -> None:
    clean = round_flame_beams(_two_lasers())
    noise = np.random.default_rng(0).normal(0, NOISE, clean.intensity.shape)
    clean.assign(intensity=clean.intensity + noise).to_netcdf("beams.nc")


if __name__ == "__main__":
    {"flame": flame, "lasers": lasers, "beams": beams}[sys.argv[1]]()
