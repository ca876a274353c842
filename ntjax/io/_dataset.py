"""Many results as one netCDF, Zarr or CSV file, written a chunk at a time."""

import contextlib
import csv
import itertools
import json
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.columns import PATH_FIELDS, Columns
from ntjax._core.files import write_text
from ntjax.io._conventions import CONVENTIONS, described, storable
from ntjax.io._result import FURTHER_ERRORS, OTHER_NUMBERS, PER_BIN, TEMPERATURES, plain

DATASET_SUFFIXES = (".nc", ".zarr", ".csv")
Chunk = dict[str, np.ndarray]

_STORED_ROWS = 1024
_FORMULA = re.compile(r"'*(?:[=@\t\r]|[-+](?!\d+\.?\d*$))")


class Header(NamedTuple):
    """Everything in an output but the results."""

    coordinates: dict[str, tuple[np.ndarray, dict[str, Any]]]
    attributes: dict[str, Any]  # holds run_id, which names the input and the settings
    column_unit: str
    axes: dict[str, Any] | None = None  # of a map, in place of the bins
    fields: dict[str, tuple[tuple[str, ...], dict]] | None = None  # its dimensions and attributes

    def described(self, name: str, values: np.ndarray) -> tuple[tuple[str, ...], dict]:
        """A variable's dimensions and attributes."""
        if self.fields and name in self.fields:
            return ("sample", *self.fields[name][0]), self.fields[name][1]
        return _dimensions(name, values), described(name, self.column_unit)


def as_chunk(
    results: Columns, further: Mapping[str, bool], path_points: int = 0, draws: int = 0
) -> Chunk:
    """What an output stores of the results, whether or not any sample was solved.

    `further` names more fields, and says whether each runs over bins.
    """
    temperature, (count, bins) = results["temperature"], results["temperature"].shape
    known = results | {"t_mean": temperature.mean(1), "t_min": temperature[:, 0]}
    known |= {f"t_max_{end}": results[end][:, -1] for end in ("lower", "upper")}
    known["t_max"] = temperature[:, -1]
    chunk = {name: results[name].astype(str) for name in ("status", "warnings")}
    usual = "uniform", *TEMPERATURES, *OTHER_NUMBERS, *PER_BIN, "gamma", *FURTHER_ERRORS
    for name in (*usual, *further):
        stored = "gamma_chosen" if name == "gamma" else name.replace("_of_", "_")
        shape: tuple = (count, bins) if further.get(name) else (count,)
        chunk[stored] = known.get(name, np.full(shape, np.nan))
    for name in PATH_FIELDS if path_points else ():
        shape = (count, path_points, bins) if name == "profile" else (count, path_points)
        chunk[f"path_{name}"] = known.get(f"path_{name}", np.full(shape, np.nan))
    if draws:
        chunk["draws"] = known.get("draws", np.full((count, draws, bins), np.nan)).astype("f4")
    return chunk


def _dimensions(name: str, values: np.ndarray) -> tuple[str, ...]:
    between = ["path_point"] if name.startswith("path_") else ["draw"] if name == "draws" else []
    return ("sample", *between, "bin")[: values.ndim]


def _coordinates(header: Header, first: Chunk) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
    """The input's coordinates, under names that clash with no result and suit HDF5."""
    taken = {*first, "bin", "path_point", "draw", *header.attributes}
    found = {}
    for name, (values, attributes) in header.coordinates.items():
        free = re.sub(r"[/\s]+", "_", f"input_{name}" if name in taken else name)
        found[free] = values, storable(name, values, attributes)
    return found


def write_dataset(path: Path, suffix: str, header: Header, chunks: Iterable[Chunk]) -> None:
    chunks = iter(chunks)
    first = next(chunks)
    everything = itertools.chain([first], chunks)
    if suffix == ".csv":
        _write_csv(path, header, first, everything)
        return
    import xarray

    coordinates = _coordinates(header, first)
    bins = {"bin": ("bin", np.arange(first["temperature"].shape[1]), described("bin", ""))}
    by_sample = {name: ("sample", *value) for name, value in coordinates.items()}
    frame = xarray.Dataset(None, by_sample | (header.axes or bins), CONVENTIONS | header.attributes)
    create = _netcdf_variables if suffix == ".nc" else _zarr_variables
    with create(path, frame) as variable:
        count, start = frame.sizes["sample"], 0
        stored = {
            name: variable(name, (count, *v.shape[1:]), v, *header.described(name, v))
            for name, v in first.items()
        }
        for chunk in everything:
            stop = start + len(chunk["status"])
            for name, values in chunk.items():
                is_text = values.dtype.kind == "U"
                stored[name][start:stop] = values.astype(object) if is_text else values
            start = stop


@contextlib.contextmanager
def _netcdf_variables(path: Path, frame: Any) -> Iterator[Callable[..., Any]]:
    import h5netcdf
    import h5py

    # Given a name, HDF5 would ask for a lock, which not every file system has.
    with path.open("w+b") as empty:
        frame.to_netcdf(empty, engine="h5netcdf")
    with h5netcdf.File(path, "a", locking=False) as file:

        def variable(
            name: str, shape: tuple[int, ...], like: np.ndarray, dimensions: tuple, attributes: dict
        ) -> Any:
            for dimension, size in zip(dimensions, shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            dtype = {"U": h5py.string_dtype(), "b": np.int8}.get(like.dtype.kind, like.dtype)
            created = file.create_variable(name, dimensions, dtype)
            # netCDF has no booleans; this is how xarray marks them.
            created.attrs.update(attributes | ({"dtype": "bool"} if like.dtype == bool else {}))
            return created

        yield variable


@contextlib.contextmanager
def _zarr_variables(path: Path, frame: Any) -> Iterator[Callable[..., Any]]:
    import zarr

    # Format 2, since in format 3 consolidated metadata is not yet standard.
    frame.to_zarr(path, zarr_format=2, consolidated=False)
    group = zarr.open_group(path, mode="a")

    def variable(
        name: str, shape: tuple[int, ...], like: np.ndarray, dimensions: tuple, attributes: dict
    ) -> Any:
        return group.create_array(
            name,
            shape=shape,
            chunks=(min(_STORED_ROWS, shape[0]), *shape[1:]),
            dtype=str if like.dtype.kind == "U" else like.dtype,
            fill_value=np.nan if like.dtype.kind == "f" else None,
            attributes=attributes | {"_ARRAY_DIMENSIONS": list(dimensions)},
            config={"write_empty_chunks": True},
        )

    yield variable
    zarr.consolidate_metadata(path)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label such as =A1 as a formula; an apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _as_typed(cell: Any) -> Any:
    return cell.removeprefix("'") if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_csv(path: Path, header: Header, first: Chunk, chunks: Iterable[Chunk]) -> None:
    import pandas

    coordinates, start = _coordinates(header, first), 0
    order = ["sample", *(name for name in coordinates if name != "sample")]
    stamps = {n: header.attributes[n] for n in ("format_version", "ntjax_version", "run_id")}
    with path.open("w", newline="", encoding="utf-8-sig") as file:  # Excel needs the mark
        for chunk in chunks:
            stop = start + len(chunk["status"])
            labels = {name: coordinates[name][0][start:stop] for name in order}
            columns: Any = {_as_text(name): list(map(_as_text, v)) for name, v in labels.items()}
            for name, values in chunk.items():
                if values.ndim == 1:
                    columns[name] = values
                elif not name.startswith("path_"):
                    columns |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
            table = pandas.DataFrame(columns | stamps)
            table.to_csv(file, header=start == 0, index=False, quoting=csv.QUOTE_NONNUMERIC)
            start = stop


def write_csv_notes(output: Path, header: Header, first: Chunk) -> None:
    """A CSV file has no room for units and settings, so they go in a JSON file beside it."""
    numbers = [name for name, values in first.items() if values.dtype.kind == "f"]
    units = {name: described(name, header.column_unit)["units"] for name in numbers}
    notes = plain(header.attributes) | {"units": units}
    write_text(output.with_name(output.name + ".json"), json.dumps(notes, indent=2) + "\n")


def open_output(path: Path) -> Any:
    """A finished output as an xarray dataset; lazily, but for CSV."""
    import pandas
    import xarray

    suffix = path.suffix.lower()
    if suffix != ".csv":
        from ntjax.io._netcdf import open_netcdf

        stored = open_netcdf(path, "zarr" if suffix == ".zarr" else "h5netcdf")
        named = [dim for dim in stored.dims if dim in stored.variables]
        indexed = stored.assign_coords({dim: stored[dim].variable.load() for dim in named})
        indexed.set_close(stored.close)
        return indexed
    table = pandas.read_csv(path, converters={"sample": str, "warnings": str})
    table = table.rename(columns=_as_typed)
    for name in table.columns[: list(table).index("status")]:
        table[name] = table[name].map(_as_typed)
    variables: dict[str, Any] = {}
    results = list(table)[list(table).index("status") :]
    for name in (each.removesuffix("_0") for each in results if each.endswith("_0")):
        if bins := list(table.filter(regex=rf"^{re.escape(name)}_\d+$")):
            variables[name] = (("sample", "bin"), table[bins].to_numpy())
            table = table.drop(columns=bins)
    variables |= {name: ("sample", table[name].to_numpy()) for name in table}
    inputs = list(table.columns[1 : list(table).index("status")])
    return xarray.Dataset(variables).set_coords(inputs)


def stored_run_id(path: Path) -> str | None:
    """The run that wrote this output; None if it is not one of ours."""
    try:
        if path.suffix.lower() == ".csv":
            with path.open(newline="", encoding="utf-8-sig") as file:
                return next(csv.DictReader(file))["run_id"]
        with warnings.catch_warnings(action="ignore"), open_output(path) as dataset:
            return dataset.attrs["run_id"]
    except Exception:  # whatever it is, it is not ours
        return None
