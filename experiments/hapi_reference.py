"""Absorbance as HAPI computes it: the reference in tests and the peer in benchmarks."""

import contextlib
import io
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import numpy as np


@contextlib.contextmanager
def quiet_hapi() -> Iterator[ModuleType]:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import hapi

        yield hapi


def load_table(path: Path, band: tuple[float, float]) -> str:
    """Give HAPI the lines of a file that lie in a band, and return the table's name."""
    name = f"{path.stem}_{band[0]:.0f}_{band[1]:.0f}"
    records = [
        r for r in path.read_text().splitlines() if r and band[0] <= float(r[3:15]) <= band[1]
    ]
    with quiet_hapi() as hapi, tempfile.TemporaryDirectory() as folder:
        Path(folder, name + path.suffix).write_text("\n".join(records) + "\n")
        if path.suffix == ".data":
            shutil.copy(path.with_suffix(".header"), Path(folder, f"{name}.header"))
        hapi.db_begin(folder)
    return name


def hapi_absorbance(
    table: str,
    axis: np.ndarray,
    kelvin: float,
    atm: float,
    fraction: float,
    wing: float,
    lineshape: str = "voigt",
) -> np.ndarray:
    """Over 1 cm."""
    with quiet_hapi() as hapi:
        voigt = lineshape == "voigt"
        compute = hapi.absorptionCoefficient_Voigt if voigt else hapi.absorptionCoefficient_SDVoigt
        coefficient = compute(
            SourceTables=table,
            Environment={"T": kelvin, "p": atm},
            Diluent={"air": 1 - fraction, "self": fraction},
            WavenumberGrid=axis,
            WavenumberWing=wing,
            WavenumberWingHW=0,
            HITRAN_units=False,
        )[1]
    return fraction * coefficient
