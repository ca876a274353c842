"""The simulated files that the tutorials start from. Their lines are made up."""

import tempfile
from pathlib import Path

import numpy as np
import pandas

from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList
from ntjax._core.profile import Profile
from ntjax._core.spectrum import Spectrum
from ntjax.io import write_spectrum
from ntjax.spectra import Setup, simulate_spectrum
from ntjax.studies._lasers import LASER_AXIS, laser_lines, round_flame, round_flame_beams
from ntjax.studies._profiles import named_profile
from ntjax.studies._simulate import synthetic_lines, synthetic_measurement

_DETECTOR_NOISE = 3e-4


def write_par(lines: LineList, path: Path) -> None:
    """In HITRAN's format, which drops the zero before some points."""
    air, own = lines.by_air, lines.by_self
    records = [
        f"{lines.molecule:2d}{lines.isotopologue[i]:1d}{lines.wavenumber[i]:12.6f}"
        f"{lines.strength[i]:10.3E}{0:10.3E}{f'{air.gamma[i]:.4f}'[1:]}{own.gamma[i]:5.3f}"
        f"{lines.elower[i]:10.4f}{air.n[i]:4.2f}{f'{air.delta[i]:.6f}'.replace('0.', '.'):>8}"
        f"{'':60}{'0' * 6}{' 0' * 6} {1:7.1f}{1:7.1f}\n"
        for i in range(len(lines))
    ]
    path.write_text("".join(records))


def _spectra(folder: Path, rng: np.random.Generator) -> None:
    spectrum, setup = synthetic_measurement(named_profile("boundary_layer"), 0)
    write_par(setup.lines, folder / "lines.par")
    write_spectrum(spectrum, folder / "spectrum.csv")


def _flame(folder: Path, rng: np.random.Generator) -> None:
    kelvin, fraction = round_flame(position := (np.arange(60) + 0.5) / 6 - 5)
    truth = {"position": position, "temperature": kelvin, "mole_fraction": fraction}
    pandas.DataFrame(truth).to_csv(folder / "truth.csv", index=False)
    write_par(lines := synthetic_lines(), folder / "lines.par")
    setup, axis = Setup(lines, 1.0, path_length_cm=10), np.arange(6900, 6960, 0.01)
    light = np.exp(-simulate_spectrum(Profile(kelvin, fraction), setup, axis).signal)
    write_spectrum(Spectrum(axis, rng.normal(light, 3e-5), "intensity"), folder / "flame.csv")


def _lasers(folder: Path, rng: np.random.Generator) -> None:
    """They take turns on one detector, while a shock makes water in argon and heats it."""
    lines, time = laser_lines(), np.arange(121_000) / 2.001e7
    table = {"nu (cm-1)": lines.wavenumber, "S (cm/molecule)": lines.strength, "E''": lines.elower}
    table |= {"gamma_air": lines.by_air.gamma, "gamma_self": lines.by_self.gamma}
    table |= {"n_air": lines.by_air.n, "delta_air": lines.by_air.delta}
    pandas.DataFrame(table).to_csv(folder / "lines.csv", index=False, float_format="%.7g")
    turn, phase = np.divmod(20_000 * time + 0.4, 1)
    ramp = np.maximum(phase - 0.1, 0) / 0.9
    wavenumber, absorbance = 6932.1 + 20 * (turn % 2) - 1.8 * ramp - 0.4 * ramp**2, 0 * time
    for number in range(16, 122):
        burnt = 1 - np.exp(-(((number // 2 - 8) / 20) ** 2))
        setup = Setup(lines, 1.5 + 0.3 * burnt, path_length_cm=20, broadening=0.45)
        gas = Profile(np.array([1200 + 150 * burnt]), np.array([0.01 + 0.03 * burnt]))
        own = simulate_spectrum(gas, setup, LASER_AXIS).signal
        absorbance[turn == number] = np.interp(wavenumber[turn == number], LASER_AXIS, own)
    power, fringes = (ramp > 0) * (0.5 + ramp), 1 + 0.3 * np.cos(2 * np.pi * wavenumber / 0.02)
    clean = {"detector": power * np.exp(-absorbance) + 0.05 + 5 * time, "etalon": power * fringes}
    volts = {name: rng.normal(values, _DETECTOR_NOISE) for name, values in clean.items()}
    pandas.DataFrame({"time": time} | volts).to_csv(folder / "shot.csv", index=False)


def _beams(folder: Path, rng: np.random.Generator) -> None:
    """A stage carries the beam across a flame whose axis is at 83 mm. One beam is blocked."""
    write_par(lines := laser_lines(), folder / "lasers.par")
    log = pandas.DataFrame({"position (mm)": (stage := np.arange(35, 135, 4))}, stage)
    log.rename("scan_{:03d}.csv".format).to_csv(folder / "stage.csv", index_label="file")
    light = np.exp(-round_flame_beams(lines, (stage - 83) / 10)) * (stage != 103)[:, None]
    (folder / "scans").mkdir()
    for place, signal in zip(stage, rng.normal(light, _DETECTOR_NOISE), strict=True):
        name = f"scans/scan_{place:03d}.csv"
        write_spectrum(Spectrum(LASER_AXIS, signal, "intensity"), folder / name)


def write_tutorial(name: str) -> list[str]:
    """Into the working folder, and over nothing that differs. Returns the names."""
    with tempfile.TemporaryDirectory() as folder:
        writers = {"spectra": _spectra, "flame": _flame, "lasers": _lasers, "beams": _beams}
        writers[name](Path(folder), np.random.default_rng(0))
        files = {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*.*")}
    for path in (path for path in files if path.exists() and path.read_bytes() != files[path]):
        raise InputError(f"{path} exists, and would be lost; run this in an empty folder")
    for path, content in files.items():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
    return sorted({path.parts[0] for path in files})
