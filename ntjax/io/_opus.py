"""Bruker's OPUS files."""

import warnings
from typing import Any

import xarray

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike

# By brukeropus's key, best first: a ratio has lost the lines of the air in the spectrometer.
_SIGNALS = {
    "t": ("transmittance", "transmittance"),
    "a": ("absorbance", "absorbance10"),
    "sm": ("sample", "intensity"),
    "rf": ("reference", "intensity"),
}
_APODIZATION_CODES = {
    "BX": "boxcar",
    "TR": "triangular",
    "HG": "happ-genzel",
    "B3": "blackman-harris-3",
    "B4": "blackman-harris-4",
    "NBW": "norton-beer-weak",
    "NBM": "norton-beer-medium",
    "NBS": "norton-beer-strong",
}
_UNIT_CODES = {"WN": "cm-1", "MI": "um-vacuum", "NM": "nm-vacuum"}
_RESOLUTION_TIMES_OPD = 0.9  # Bruker's definition


def read_opus(path: PathLike) -> xarray.Dataset:
    """Each block has an axis of its own, and the attributes that `spectrum_layout` knows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about escapes in its docstrings, if it is compiled now
        import brukeropus

    file = brukeropus.read_opus(str(path))
    variables: dict[str, Any] = {}
    for key, (name, quantity) in _SIGNALS.items():
        if keys := [k for k in file.all_data_keys if k in (key, f"{key}_c")]:
            block, axis = getattr(file, keys[0]), f"{name}_axis"
            stated = {"quantity": quantity, "is_preferred": not variables}
            stated |= _instrument(
                path, *[file.rf_params] * (key == "rf"), file.params, file.rf_params
            )
            unit = _UNIT_CODES.get(block.params.dxu, block.params.dxu)
            variables[axis] = xarray.Variable(axis, block.x, {"units": unit})
            variables[name] = xarray.Variable(
                (f"{name}_scan", axis)[-block.y.ndim :], block.y, stated
            )
    if not variables:
        raise InputError(
            f"{path} holds no spectrum, only {', '.join(file.all_data_keys) or 'parameters'}; "
            "if that is an interferogram, transform it in OPUS"
        )
    return xarray.Dataset(variables)


def _instrument(path: PathLike, *parameters: object) -> dict[str, object]:
    resolution, code = (
        next((group[key] for group in parameters if key in group.keys()), None)  # type: ignore # noqa: SIM118
        for key in ("res", "apf")
    )
    if code in _APODIZATION_CODES and isinstance(resolution, int | float) and resolution > 0:
        return {
            "max_opd_cm": _RESOLUTION_TIMES_OPD / resolution,
            "apodization": _APODIZATION_CODES[code],
        }
    warnings.warn(
        f"{path} states the resolution {resolution} and the apodization {code}, which ntjax "
        "cannot model; give --instrument, or it is fitted",
        stacklevel=2,
    )
    return {}
