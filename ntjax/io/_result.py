"""One result as JSON, netCDF or CSV."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.columns import BY_LENGTH, MEAN_BY_LENGTH, SEPARATOR
from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import PathLike, atomic, write_text
from ntjax._core.result import Fit, PathPoint, Result
from ntjax._core.version import FORMAT_VERSION, __version__
from ntjax.io._conventions import CONVENTIONS, described
from ntjax.io._text import read_text

PER_BIN = ("temperature", "lower", "upper")
_OF_MEAN, _OF_MAX = ((name, f"{name}_lower", f"{name}_upper") for name in ("t_mean", "t_max"))
TEMPERATURES = *_OF_MEAN, "t_min", *_OF_MAX
OTHER_NUMBERS = ("column", "reduced_chi2", "p_nonuniform", "mole_fraction")
_BOUNDS = (f"{name}_{end}" for name in ("column", "mole_fraction") for end in ("lower", "upper"))
FURTHER_ERRORS = *_BOUNDS, "t_mean_scatter"
RESULT_SUFFIXES = (".json", ".nc", ".csv")


def plain(value: Any) -> Any:
    """Nested data as strict JSON takes it: NaN and infinity become null."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def stamp() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "ntjax_version": __version__}


def result_as_dict(result: Result) -> dict[str, Any]:
    return stamp() | plain(result) | plain({name: getattr(result, name) for name in TEMPERATURES})


def require_suffix(path: PathLike, suffixes: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise InputError(f"cannot write {path}; end its name in {', '.join(suffixes)}")
    return suffix


def _further(result: Result) -> dict[str, float]:
    further = {name: getattr(result, name) for name in (*FURTHER_ERRORS, "prior_weight")}
    if result.temperature_by_length.size:
        further |= {name: getattr(result, name) for name in MEAN_BY_LENGTH}
    if math.isfinite(result.fitted_pressure):
        further |= {name: v for name, v in vars(result).items() if "fitted_pressure" in name}
    return further | {f"column_{gas}": column for gas, column in result.columns.items()}


def _further_per_bin(result: Result) -> dict[str, np.ndarray]:
    gases = result.further_gases.items()
    further = {n: getattr(result, n) for n in BY_LENGTH if result.temperature_by_length.size}
    return further | {f"{name}_{gas}": values for gas, own in gases for name, values in own.items()}


def result_as_dataset(result: Result) -> Any:
    import xarray

    variables: dict[str, Any] = {name: ("bin", getattr(result, name)) for name in PER_BIN}
    singles = *TEMPERATURES, "status", "uniform", *OTHER_NUMBERS
    variables |= {name: getattr(result, name) for name in singles}
    variables |= _further(result) | {"warnings": SEPARATOR.join(result.warnings)}
    variables |= {name: ("bin", values) for name, values in _further_per_bin(result).items()}
    if result.draws.size:
        variables["draws"] = (("draw", "bin"), result.draws)
    attributes = CONVENTIONS | stamp() | {"method": result.method}
    dataset = xarray.Dataset(variables, {"bin": np.arange(result.temperature.size)}, attributes)
    of_spectrum = result.fit is not None and result.fit.kind == "spectrum"
    for name in [*variables, "bin"]:
        dataset[name].attrs = described(name, "atm cm" if of_spectrum else "1")
    return dataset


def save_result(result: Result, path: PathLike) -> None:
    """Write to `.json` or `.nc`, which `load` reads back whole, or the bins to `.csv`."""
    suffix = require_suffix(path, RESULT_SUFFIXES)
    if suffix == ".json":
        write_text(path, json.dumps(result_as_dict(result)) + "\n")
    elif suffix == ".csv":
        names = *PER_BIN, "status", "uniform", *TEMPERATURES, *OTHER_NUMBERS
        table: dict = {"bin": range(bins := result.temperature.size)}
        table |= {name: getattr(result, name) for name in names} | {
            "format_version": FORMAT_VERSION
        }
        table |= _further(result) | _further_per_bin(result)
        rows = zip(*([name, *np.broadcast_to(v, bins)] for name, v in table.items()), strict=True)
        write_text(path, "".join(",".join(map(str, row)) + "\n" for row in rows))
    else:
        stored = result_as_dataset(result)
        stored["result_json"] = (), json.dumps(result_as_dict(result)), described("result_json", "")
        with atomic(path) as scratch:
            stored.to_netcdf(scratch, engine="h5netcdf")


def load(path: PathLike) -> Result:
    """Read a result that was saved as `.json` or `.nc`."""
    try:
        if Path(path).suffix.lower() == ".nc":
            import xarray

            with xarray.open_dataset(path, engine="h5netcdf") as stored:
                content = json.loads(stored["result_json"].item())
        else:
            content = json.loads(read_text(path))
        require_known_format(content["format_version"], path)
        return _from_dict(content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise InputError(
            f"{path} is no single result of ntjax ({error!r}); open a batch with xarray or pandas"
        ) from None


def _from_dict(content: dict[str, Any]) -> Result:
    def restored(kind: type, values: dict[str, Any]) -> dict[str, Any]:
        names = {field.name: field.type for field in dataclasses.fields(kind)}
        converters: dict[Any, Any] = {
            tuple[int, ...]: tuple,
            np.ndarray: lambda v: np.array(v, float),
            float: lambda v: float(np.array(v, float)),
        }
        # A field that is younger than the file keeps its default.
        return {n: converters.get(names[n], lambda v: v)(values[n]) for n in names if n in values}

    values = restored(Result, content)
    values["warnings"] = tuple(content["warnings"])
    values["t_range"] = tuple(np.array(content["t_range"], float).tolist())
    values["path"] = tuple(PathPoint(**restored(PathPoint, point)) for point in content["path"])
    values["draws"] = np.reshape(values.get("draws", []), (-1, values["temperature"].size))
    values["fit"] = content["fit"] and Fit(**restored(Fit, content["fit"]))
    gases = values["further_gases"] = content.get("further_gases", {})
    for own in gases.values():
        own |= {name: np.array(bins, float) for name, bins in own.items()}
    return Result(**values)
