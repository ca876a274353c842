"""A cell's calibration as a netCDF file, which holds only numbers and names."""

import dataclasses
from typing import Any

import numpy as np

from ntjax._core.cell import CellCalibration
from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import PathLike, atomic
from ntjax._core.limits import WHOLE_FILE, require_within_limit
from ntjax.io._conventions import CONVENTIONS
from ntjax.io._result import require_suffix, stamp
from ntjax.io._text import head

_KIND = "ntjax cell calibration"
_ARRAYS = {f.name: f.metadata["over"] for f in dataclasses.fields(CellCalibration) if f.metadata}
_TEXTS = [field.name for field in dataclasses.fields(CellCalibration) if not field.metadata]
_POSITIVE = ("strength_factor", "strength_uc", "width_factor", "width_uc", "width_known_at")


def save_cell(cell: CellCalibration, path: PathLike) -> None:
    import xarray

    require_suffix(path, (".nc",))
    variables = {}
    for name, (dimensions, units) in _ARRAYS.items():
        meaning = name.replace("_uc", " uncertainty").replace("_", " ")
        variables[name] = dimensions, getattr(cell, name), {"long_name": meaning, "units": units}
    names = {name: getattr(cell, name) for name in _TEXTS}
    with atomic(path) as scratch:
        stored = xarray.Dataset(variables, attrs=CONVENTIONS | stamp() | {"title": _KIND} | names)
        stored.to_netcdf(scratch, engine="h5netcdf")


def load_cell(path: PathLike) -> CellCalibration:
    import xarray

    head(path)  # says so if it cannot be read at all
    try:
        with xarray.open_dataset(path, engine="h5netcdf") as stored:
            if stored.attrs.get("title") != _KIND:
                raise ValueError("it holds something else")
            require_within_limit(WHOLE_FILE, stored.nbytes, "calibrate on a narrower band")
            require_known_format(stored.attrs["format_version"], path)
            values: dict[str, Any] = {name: "".join(stored.attrs[name]) for name in _TEXTS}
            values |= {n: stored[n].transpose(*dims).values for n, (dims, _) in _ARRAYS.items()}
        is_finite = all(np.isfinite(values[name]).all() for name in _ARRAYS)
        if not is_finite or any(np.any(values[name] <= 0) for name in _POSITIVE):
            raise ValueError("some of its values are damaged")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path} is no calibration ({cause}); use ntjax calibrate") from None
    return CellCalibration(**values)
