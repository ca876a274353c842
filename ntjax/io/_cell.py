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
_CELL_FIELDS = dataclasses.fields(CellCalibration)
_POSITIVE = ("strength_factor", "strength_uc", "width_factor", "width_uc", "width_known_at")


def save_cell(cell: CellCalibration, path: PathLike) -> None:
    import xarray

    require_suffix(path, (".nc",))
    variables = {
        f.name: (
            f.metadata["dimensions"],
            getattr(cell, f.name),
            {
                "long_name": f.name.replace("_uc", " uncertainty").replace("_", " "),
                "units": f.metadata["units"],
            },
        )
        for f in _CELL_FIELDS
        if f.metadata
    }
    names = {f.name: getattr(cell, f.name) for f in _CELL_FIELDS if not f.metadata}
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
            values: dict[str, Any] = {
                f.name: stored[f.name].transpose(*f.metadata["dimensions"]).values
                if f.metadata
                else "".join(stored.attrs[f.name])
                for f in _CELL_FIELDS
            }
        if not all(np.isfinite(values[f.name]).all() for f in _CELL_FIELDS if f.metadata) or any(
            np.any(values[name] <= 0) for name in _POSITIVE
        ):
            raise ValueError("some of its values are damaged")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path} is no calibration ({cause}); make one with ntjax calibrate"
        ) from None
    return CellCalibration(**values)
