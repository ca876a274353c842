"""Temperature distributions along one laser beam, from its absorption spectrum.

    result = ntjax.invert(ntjax.read("furnace.txt"))
    result.t_max, result.temperature, result.plot()

Names are imported when first used, so that `ntjax --help` need not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ntjax._core.version import __version__ as __version__

if TYPE_CHECKING:
    from ntjax import physics as physics
    from ntjax import regularizers as regularizers
    from ntjax import rules as rules
    from ntjax import solve as solve
    from ntjax import studies as studies
    from ntjax._core.cell import CellCalibration as CellCalibration
    from ntjax._core.errors import InputError as InputError
    from ntjax._core.errors import NtjaxError as NtjaxError
    from ntjax._core.linelist import LineList as LineList
    from ntjax._core.linestrengths import Linestrengths as Linestrengths
    from ntjax._core.profile import Profile as Profile
    from ntjax._core.result import Result as Result
    from ntjax._core.spectrum import Spectrum as Spectrum
    from ntjax.io._profile import read_profile as read_profile
    from ntjax.io._profile import read_profiles as read_profiles
    from ntjax.io._result import load as load
    from ntjax.io._spectrum import read_spectrum as read_spectrum
    from ntjax.io._spectrum import write_spectrum as write_spectrum
    from ntjax.io._table import read as read
    from ntjax.io._table import write_table as write_table
    from ntjax.run._batch import batch as batch
    from ntjax.run._invert import invert as invert
    from ntjax.run._sweep import sweep as sweep
    from ntjax.spectra._calibrate import calibrate as calibrate
    from ntjax.spectra._calibration import Calibration as Calibration
    from ntjax.spectra._cell import calibrate_cell as calibrate_cell
    from ntjax.spectra._ebin import ebin as ebin
    from ntjax.spectra._fetch import fetch_lines as fetch_lines
    from ntjax.spectra._linelists import read_gases as read_gases
    from ntjax.spectra._linelists import read_lines as read_lines
    from ntjax.spectra._setup import Instrument as Instrument
    from ntjax.spectra._setup import RoomAir as RoomAir
    from ntjax.spectra._setup import Setup as Setup
    from ntjax.spectra._simulate import simulate_spectrum as simulate_spectrum
    from ntjax.studies._simulate import simulate_linestrengths as simulate_linestrengths

_SUBMODULES = ("physics", "regularizers", "rules", "solve", "studies")
_HOMES = {
    "Calibration": "spectra._calibration",
    "CellCalibration": "_core.cell",
    "InputError": "_core.errors",
    "Instrument": "spectra._setup",
    "LineList": "_core.linelist",
    "Linestrengths": "_core.linestrengths",
    "NtjaxError": "_core.errors",
    "Profile": "_core.profile",
    "Result": "_core.result",
    "RoomAir": "spectra._setup",
    "Setup": "spectra._setup",
    "Spectrum": "_core.spectrum",
    "batch": "run._batch",
    "calibrate": "spectra._calibrate",
    "calibrate_cell": "spectra._cell",
    "ebin": "spectra._ebin",
    "fetch_lines": "spectra._fetch",
    "invert": "run._invert",
    "load": "io._result",
    "read": "io._table",
    "read_gases": "spectra._linelists",
    "read_lines": "spectra._linelists",
    "read_profile": "io._profile",
    "read_profiles": "io._profile",
    "read_spectrum": "io._spectrum",
    "simulate_linestrengths": "studies._simulate",
    "simulate_spectrum": "spectra._simulate",
    "sweep": "run._sweep",
    "write_spectrum": "io._spectrum",
    "write_table": "io._table",
}
__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"ntjax.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"ntjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'ntjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
