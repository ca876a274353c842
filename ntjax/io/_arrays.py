"""Named arrays with their units and clocks, as every format yields them: an xarray dataset.

A variable's attributes are `units`, those for gaps and scaling, and what `noted` finds.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray
from xarray.core import indexing

from ntjax.io._headers import noted
from ntjax.io._options import place_among

TOO_LARGE = "save the spectra alone, or as netCDF, which is read a part at a time"
_OF_VALUES = r"_FillValue|missing_value|valid_(range|min|max)|scale_factor|add_offset"


class OnDisk(xarray.backends.BackendArray):
    """An array of h5py or npTDMS, of which xarray reads only what is asked for."""

    def __init__(self, array: Any, is_transposed: bool = False) -> None:
        self._array, self._order = array, slice(None, None, -1 if is_transposed else 1)
        self.shape = tuple(getattr(array, "shape", [len(array)]))[self._order]
        self.dtype = np.dtype("M8[ns]") if array.dtype.kind == "M" else array.dtype

    def _read(self, key: tuple) -> np.ndarray:
        values = self._array[key[self._order] if len(key) > 1 else key[0]]
        values = np.asarray(values.as_datetime64("ns") if self.dtype.kind == "M" else values)
        return values.T if self._order.step < 0 else values

    def __getitem__(self, key: Any) -> np.ndarray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)


def notes_in(attributes: Mapping[Any, Any]) -> dict[str, str]:
    values = {key: np.ravel(value)[0] for key, value in attributes.items() if np.size(value) == 1}
    text = {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in values.items()}
    units = (str(v) for k, v in text.items() if re.fullmatch("(?i)units?|unit_string", str(k)))
    found = noted(f"{key}\t{value}" for key, value in text.items())
    return found | ({"units": unit} if (unit := next(units, found.get("y_unit"))) else {})


def described(dataset: xarray.Dataset) -> xarray.Dataset:
    for variable in dataset.variables.values():
        variable.attrs = notes_in(variable.attrs) | variable.attrs
    return dataset


def as_dataset(arrays: Mapping[str, Any], attributes: Mapping[str, Any] | None = None) -> Any:
    """For files that name no dimensions. Those of one length are taken to be one."""
    variables = {}
    for name, values in arrays.items():
        own, shape = (attributes or {}).get(name, {}), [n for n in values.shape if n != 1]
        lazy = indexing.LazilyIndexedArray(values) if isinstance(values, OnDisk) else values
        variable = xarray.Variable(tuple(range(len(values.shape))), lazy).squeeze()
        variable.dims = [f"phony_{n}_{shape[:axis].count(n)}" for axis, n in enumerate(shape)]
        kept = {key: np.squeeze(own[key])[()] for key in own if re.fullmatch(_OF_VALUES, key)}
        variable.attrs = notes_in(own) | kept
        variables[name] = variable
    return xarray.decode_cf(xarray.Dataset(variables), decode_times=False, decode_timedelta=False)


def choose(
    dataset: xarray.Dataset, typed: str, source: object = "the file", what: str = "column"
) -> xarray.DataArray:
    """`name[3]` is the third along the shortest dimension; so is `3` if there is one matrix."""
    if typed in dataset.variables and dataset.variables[typed].ndim:
        return dataset[typed]  # without a search, since a matrix in text has thousands of columns
    names = [str(name) for name, variable in dataset.variables.items() if variable.ndim]
    if typed.isdecimal() and len(names) == 1 and dataset[names[0]].ndim == 2:
        typed = f"{names[0]}[{typed}]"
    part = re.fullmatch(r"(.+)\[(\d+)\]", typed)
    whole = dataset[names[place_among(part[1] if part else typed, names, len(names), source, what)]]
    if part is None:
        return whole
    shortest = min(whole.dims, key=whole.sizes.__getitem__)
    number = place_among(part[2], [], whole.sizes[shortest] * (whole.ndim > 1), whole.name, what)
    return whole.isel({shortest: number})
