"""netCDF and Zarr, with the conventions for values that are missing."""

import contextlib
import warnings
from typing import Any

import numpy as np
import xarray

from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit

ENGINES = {"Zarr": "zarr", "HDF5": "h5netcdf", "classic netCDF": "scipy", "CDF-5": "netcdf4"}
# What netCDF leaves in a record that was never written, by type. Bytes have no such value.
_DEFAULT_FILLS = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": 1 - 2**15, "u2": 2**16 - 1}
_DEFAULT_FILLS |= {"i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}


def open_netcdf(path: PathLike, engine: str) -> xarray.Dataset:
    """Lazily. Times that are no dates, such as ms since ignition, stay numbers with their unit."""
    options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
    options |= {"decode_times": False, "decode_timedelta": False, "create_default_indexes": False}
    with warnings.catch_warnings(
        action="ignore"
    ):  # about metadata that is not consolidated, and the like
        dataset = xarray.open_dataset(path, engine=engine, cache=False, **options)
        for size in dataset.sizes.values():
            require_within_limit("samples in a stack", size, f"split {path}")
        for name, variable in list(dataset.variables.items()):
            unit, dtype = (str(variable.attrs.get(key)) for key in ("units", "dtype"))
            if variable.ndim <= 2 and (" since " in unit or "timedelta" in dtype):
                with contextlib.suppress(ValueError, OverflowError, TypeError, ImportError):
                    coder = xarray.coders.CFDatetimeCoder(use_cftime=False)
                    alone = xarray.Dataset({"time": variable.to_base_variable()})
                    alone = xarray.decode_cf(alone, decode_times=coder)
                    dataset[name] = alone["time"].variable.load()
    return dataset


def with_gaps(variable: xarray.Variable, values: np.ndarray) -> np.ndarray:
    """Some of a variable's values, with NaN where they are filled in or outside the valid range."""
    if values.dtype.kind not in "fiu":
        return values
    stated, packing = variable.attrs, variable.encoding
    stored = np.dtype(packing.get("dtype", values.dtype))
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    fills = [fill for key in ("_FillValue", "missing_value") for fill in _numbers(stated.get(key))]
    if stored.str[1:] in _DEFAULT_FILLS and (stored.kind == "f" or "dtype" in packing):
        fills.append(_DEFAULT_FILLS[stored.str[1:]])
    is_packed = (scale, offset) != (1, 0)
    raw = (values - offset) / scale if is_packed else values
    raw = raw.round() if is_packed and stored.kind != "f" else raw
    is_gap = np.zeros(values.shape, bool)
    for fill in fills:
        is_gap |= raw == fill
    ends = _numbers(stated.get("valid_range"))
    limits = ("valid_min", ends[:1], np.less), ("valid_max", ends[1:2], np.greater)
    for key, end, beyond in limits:
        for limit in _numbers(stated.get(key)) or end:
            # CF states a limit as the values are stored, but many state it as they are read.
            is_as_read = isinstance(limit, float) and stored.kind != "f"
            is_gap |= beyond(values if is_as_read else raw, limit)
    return np.where(is_gap, np.nan, values) if is_gap.any() else values


def _numbers(attribute: Any) -> list[Any]:
    values = np.atleast_1d([] if attribute is None else attribute)
    return values.ravel().tolist() if values.dtype.kind in "fiu" else []
