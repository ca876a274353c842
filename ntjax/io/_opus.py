"""Bruker's OPUS files."""

import re
import warnings
from typing import Any

import numpy as np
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
_APODIZATION_CODES = {"BX": "boxcar", "TR": "triangular", "HG": "happ-genzel"}
_APODIZATION_CODES |= {f"B{terms}": f"blackman-harris-{terms}" for terms in (3, 4)}
_APODIZATION_CODES |= {"NBW": "norton-beer-weak", "NBM": "norton-beer-medium"}
_APODIZATION_CODES |= {"NBS": "norton-beer-strong"}
_OVERLAP = 0.5  # of a block's axis, that the sample and the reference must cover
_COMPENSATED = (
    "the file holds only a spectrum after atmospheric compensation, which removes lines of H2O "
    "and CO2; save it without, or with the sample's own spectrum"
)
_SEVERAL_VERSIONS = (
    "the file holds several versions of its spectrum, and the one with the deepest lines was "
    "used; check that it is from before atmospheric compensation"
)
_UNIT_CODES = {"WN": "cm-1", "MI": "um-vacuum", "NM": "nm-vacuum"}
_RESOLUTION_TIMES_OPD = 0.9  # Bruker's definition


def _ratio(file: Any, key: str, axis: np.ndarray) -> np.ndarray | None:
    """The transmittance or the absorbance, from the sample and the reference."""
    blocks = [getattr(file, name) for name in ("sm", "rf") if name in file.all_data_keys]
    if len(blocks) < 2 or any(block.y.ndim > 1 for block in blocks):
        return None
    sample, reference = (
        np.interp(axis, np.sort(b.x), b.y[np.argsort(b.x)], np.nan, np.nan) for b in blocks
    )
    with np.errstate(all="ignore"):
        return sample / reference if key == "t" else np.log10(reference / sample)


def _uncompensated(file: Any, key: str, keys: list[str]) -> tuple[Any, np.ndarray, str | None]:
    """OPUS's atmospheric compensation removes the very lines of H2O and CO2 that are wanted."""
    blocks = {name: getattr(file, name) for name in keys}
    if len(keys) > 1 or keys[0].endswith("_c"):
        block = blocks[keys[-1]]
        ratio = _ratio(file, key, block.x)
        if ratio is not None and np.isfinite(ratio).mean() > _OVERLAP:
            return block, ratio, None
    raw = [block for name, block in blocks.items() if "_c" not in name]
    # Of several versions, the one from which lines were removed varies less.
    block = max(raw or blocks.values(), key=lambda each: np.nansum(abs(np.diff(each.y))))
    if not raw:
        return block, block.y, _COMPENSATED
    return block, block.y, _SEVERAL_VERSIONS if len(raw) > 1 else None


def read_opus(path: PathLike, chosen: list[str]) -> xarray.Dataset:
    """Each block has an axis of its own, and the attributes that `spectrum_layout` knows."""
    with warnings.catch_warnings(
        action="ignore"
    ):  # about escapes in its docstrings, if it is compiled now
        import brukeropus

    file = brukeropus.read_opus(str(path))
    variables: dict[str, Any] = {}
    for key, (name, quantity) in _SIGNALS.items():
        keys = [k for k in file.all_data_keys if re.fullmatch(rf"{key}(_c)?(_\d+)?", k)]
        # The background is no measurement of the gas, unless it is all that was saved.
        is_wanted = variables or chosen or set(keys) == set(file.all_data_keys)
        if not keys or (key == "rf" and not is_wanted):
            continue
        block, axis = getattr(file, keys[0]), f"{name}_axis"
        plain = block, block.y, None
        block, values, note = _uncompensated(file, key, keys) if key in "ta" else plain
        stated = {"quantity": quantity, "is_preferred": not variables, "ntjax_note": note}
        stated |= _instrument(path, *[file.rf_params] * (key == "rf"), file.params, file.rf_params)
        unit = _UNIT_CODES.get(block.params.dxu, block.params.dxu)
        variables[axis] = xarray.Variable(axis, block.x, {"units": unit})
        if values.ndim > 1:  # brukeropus leaves a series unscaled
            values = values * np.where(block.params.csf == 0, 1, block.params.csf).reshape(-1, 1)
            middle = (block.params.srt + block.params.ert) / 2
            variables.setdefault("time", xarray.Variable(f"{name}_scan", middle, {"units": "s"}))
        variables[name] = xarray.Variable((f"{name}_scan", axis)[-values.ndim :], values, stated)
    if not variables:
        held = ", ".join(getattr(file, key).label.lower() for key in file.all_data_keys)
        raise InputError(
            f"{path} holds no spectrum of the sample, only: {held or 'parameters'}; transform an "
            "interferogram in OPUS, or give --columns reference to invert the background"
        )
    return xarray.Dataset(variables)


def _instrument(path: PathLike, *parameters: object) -> dict[str, object]:
    resolution, code = (
        next((group[key] for group in parameters if key in group.keys()), None)  # type: ignore # noqa: SIM118
        for key in ("res", "apf")
    )
    if code in _APODIZATION_CODES and isinstance(resolution, int | float) and resolution > 0:
        max_opd_cm = _RESOLUTION_TIMES_OPD / resolution
        return {"max_opd_cm": max_opd_cm, "apodization": _APODIZATION_CODES[code]}
    cause = f"{path} states the resolution {resolution} and the apodization {code}, which ntjax"
    warnings.warn(f"{cause} cannot model; give --instrument, or it is fitted", stacklevel=2)
    return {}
