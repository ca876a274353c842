"""What netCDF and Zarr outputs say of their variables, by the CF conventions."""

import json
from typing import Any

import numpy as np

CONVENTIONS = {"Conventions": "CF-1.11"}
_COLUMN = "column"  # stands for the unit of a column, which depends on the input
_VARIABLES: dict[str, tuple[str, str | None]] = {
    "sample": ("sample", None),
    "bin": ("bin from cold to hot: of equal column, or where so named of equal length", "1"),
    "status": ("ok, or what went wrong", None),
    "warnings": ("doubts about a result, or the cause of a failure", None),
    "uniform": ("no evidence of more than one temperature", "1"),
    "temperature": ("temperature of the bin, by column", "K"),
    "lower": ("lower end of the bin's interval", "K"),
    "upper": ("upper end of the bin's interval", "K"),
    "draws": ("profiles drawn from the posterior", "K"),
    "t_mean": ("mean temperature, weighted by column", "K"),
    "t_mean_scatter": ("part of the mean's error that differs from scan to scan, 1 sigma", "K"),
    "t_min": ("temperature of the coldest bin", "K"),
    "t_max": ("temperature of the hottest bin", "K"),
    "column": ("column of the absorber", _COLUMN),
    "reduced_chi2": ("reduced chi-squared of the reported profile", "1"),
    "p_nonuniform": ("probability of more than one temperature", "1"),
    "prior_weight": ("share of the posterior on the expected profiles", "1"),
    "mole_fraction": ("mole fraction of the absorber", "1"),
    "shift": ("stated less true wavenumber, at the middle of the band", "cm-1"),
    "width_factor": ("pressure widths as fitted, over the list's", "1"),
    "absorbance_noise": ("noise between the lines, in absorbance", "1"),
    "stray_light": ("share of the signal that did not cross the gas", "1"),
    "fitted_pressure": ("pressure as fitted", "atm"),
    "gamma_chosen": ("regularization weight that the rule chose", "1"),
    "path_gamma": ("regularization weight along the L-curve", "1"),
    "path_profile": ("unsorted profile along the L-curve", "K"),
    "path_column": ("column along the L-curve", _COLUMN),
    "path_residual": ("residual norm along the L-curve", "1"),
    "path_penalty": ("penalty along the L-curve", "1"),
    "truth": ("true temperature of the bin", "K"),
    "rms_error": ("RMS error over the bins", "K"),
    "t_max_error": ("error of the hottest bin", "K"),
    "t_mean_error": ("error of the mean temperature", "K"),
    "coverage": ("share of bins inside their intervals", "1"),
    "result_json": ("the whole result as JSON, for ntjax.load", None),
}
# These describe how the input was stored, and would be wrong or refused in the output.
_OF_STORAGE = ("missing_value", "coordinates", "bounds", "scale_factor", "add_offset", "dtype")
_OF_HDF5 = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")


def described(name: str, column_unit: str) -> dict[str, str]:
    stem, _, end = name.rpartition("_")
    if name in _VARIABLES:
        meaning, unit = _VARIABLES[name]
    elif name.endswith("_by_length"):
        by_column = described(name.removesuffix("_by_length"), column_unit)
        meaning, unit = f"{by_column['long_name'].partition(',')[0]}, by length", by_column["units"]
    elif end in ("lower", "upper"):
        meaning, unit = f"{end} end of the interval of {stem}", _VARIABLES[stem][1]
    else:  # of a further gas
        meaning, unit = f"{_VARIABLES[stem][0]}, for {end}", _VARIABLES[stem][1]
    units = {} if unit is None else {"units": column_unit if unit == _COLUMN else unit}
    return {"long_name": meaning} | units


def storable(name: str, values: np.ndarray, attributes: dict[str, Any]) -> dict[str, Any]:
    """An input coordinate's attributes, in the types that both netCDF and Zarr take."""
    dropped = {"", *_OF_STORAGE, *_OF_HDF5, *("units", "calendar") * (values.dtype.kind in "mM")}
    keys = [key for key in attributes if str(key) not in dropped and str(key)[0] != "_"]
    kept = {str(key).replace("/", "_"): _attribute(attributes[key]) for key in keys}
    return {"long_name": name} | kept


def _attribute(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    items = list(value) if isinstance(value, list | tuple) else [value]
    is_numbers = all(type(v) is float or (type(v) is int and abs(v) < 2**63) for v in items)
    if isinstance(value, str) or (items and is_numbers):
        return value.replace("\0", "") if isinstance(value, str) else value
    return json.dumps(value, default=str, skipkeys=True)
