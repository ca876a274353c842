"""Many results as one array a field, so that a batch needs no Python for each sample."""

import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.result import PathPoint, Result

Columns = dict[str, np.ndarray]
"""Each array runs over samples. Names that are no field of `Result` are diagnostics."""

SEPARATOR = " | "
PATH_FIELDS = tuple(field.name for field in dataclasses.fields(PathPoint))
FURTHER_COLUMN, FURTHER_FIELDS = "column_of_", ("temperature", "lower", "upper")
_OF_FRACTION = "mole_fraction", "mole_fraction_lower", "mole_fraction_upper"
BY_LENGTH = tuple(f"{name}_by_length" for name in (*FURTHER_FIELDS, *_OF_FRACTION))
MEAN_BY_LENGTH = tuple(f"t_mean{end}_by_length" for end in ("", "_lower", "_upper"))
_FIGURES_IN_TEXT = re.compile(r"(?<![\w.])\d[\d.]*(e[-+]\d+)?(, \d[\d.]*)*")


def of_gas(field: str, gas: str) -> str:
    return f"{field}_of_{gas}"


def gaps(count: int, like: np.ndarray) -> np.ndarray:
    """What stands for values that were not computed."""
    gap = {"f": np.nan, "U": "", "O": ""}.get(like.dtype.kind, 0)
    return np.full((count, *like.shape[1:]), gap, like.dtype)


def unsolved(count: int, bins: int) -> Columns:
    return {
        "status": np.full(count, "ok", object),
        "warnings": np.full(count, "", object),
        "uniform": np.zeros(count, bool),
    } | {name: np.full((count, bins), np.nan) for name in ("temperature", "lower", "upper")}


def put(results: Columns, rows: Any, part: Columns) -> None:
    for name, values in part.items():
        if name not in results:
            results[name] = gaps(len(results["status"]), values)
        results[name][rows] = values


def refuse(results: Columns, rows: Any, error: InputError) -> None:
    for values in results.values():
        values[rows] = gaps(1, values)[0]
    results["status"][rows], results["warnings"][rows] = error.status, str(error)
    for name, value in error.known.items():
        results.setdefault(name, np.full(len(results["status"]), np.nan))[rows] = value


def warn(results: Columns, where: Any, message: str | Callable[[int], str], *values: Any) -> None:
    """Add it to the solved samples `where` it holds. Their own `values` fill its braces."""
    for row in np.flatnonzero(where & (results["status"] == "ok")):
        text = message if isinstance(message, str) else message(int(row))
        text = text.format(*(each[row] for each in values)) if values else text
        results["warnings"][row] = SEPARATOR.join(filter(None, (results["warnings"][row], text)))


def warning_kinds(warnings: str) -> set[str]:
    """A sample's warnings without the numbers that differ between samples."""
    return set(filter(None, _FIGURES_IN_TEXT.sub("…", warnings).split(SEPARATOR)))


def by_kind(warnings: Iterable[str]) -> list[tuple[str, list[int]]]:
    """From each sample's warnings: the first of each kind, and the places of all that have one."""
    kinds: dict[str, tuple[str, dict]] = {}
    for place, texts in enumerate(warnings):
        for text in filter(None, texts.split(SEPARATOR)):
            kinds.setdefault(_FIGURES_IN_TEXT.sub("…", text), (text, {}))[1][place] = None
    return [(text, list(places)) for text, places in kinds.values()]


def only_result(results: Columns, settings: dict[str, Any]) -> Result:
    """The first sample as a `Result`. If it was refused, that is raised."""
    row: dict[str, Any] = {name: values[0] for name, values in results.items()}
    if row["status"] != "ok":
        raise InputError(row["warnings"], row["status"])
    path = zip(*(row.pop(f"path_{name}", ()) for name in PATH_FIELDS), strict=True)
    gases = [name.removeprefix(FURTHER_COLUMN) for name in row if name.startswith(FURTHER_COLUMN)]
    fields = {
        "warnings": tuple(filter(None, row.pop("warnings").split(SEPARATOR))),
        "t_range": tuple(row.pop("t_range").tolist()),
        "draws": row.pop("draws", np.empty((0, row["temperature"].size))),
        "path": tuple(PathPoint(*map(_plain_scalar, point)) for point in path),
        "columns": {gas: row.pop(FURTHER_COLUMN + gas).item() for gas in gases},
        "further_gases": {
            gas: {field: row.pop(of_gas(field, gas)) for field in FURTHER_FIELDS}
            for gas in gases
            if of_gas("temperature", gas) in row
        },
    }
    names = [field.name for field in dataclasses.fields(Result) if field.name in row]
    fields |= {name: _plain_scalar(row.pop(name)) for name in names}
    diagnostics = {name: np.array(value).tolist() for name, value in row.items()}
    return Result(**fields, method=settings["method"], diagnostics=diagnostics, settings=settings)


def _plain_scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
