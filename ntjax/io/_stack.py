"""Stacks of samples: xarray objects, arrays, and netCDF, Zarr, HDF5 or `.npy` files."""

import contextlib
import math
from collections.abc import Callable, Collection, Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.limits import require_within_limit
from ntjax._core.naming import digest
from ntjax._core.spectrum import Spectrum, SpectrumStack
from ntjax.io._conditions import Variables, stated_conditions
from ntjax.io._containers import open_container, reading
from ntjax.io._headers import identify
from ntjax.io._layout import spectrum_layout, table_layout
from ntjax.io._netcdf import with_gaps
from ntjax.io._options import ReadOptions
from ntjax.io._rows import load_array
from ntjax.io._source import Payload, Source, content_hash
from ntjax.io._table import NUMERIC_COLUMNS

STACK_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".hdf", ".zarr", ".tdms")
Given = Collection[str] | None
"""For spectra, the conditions that options state; for tables, None."""


@contextlib.contextmanager
def open_stack(path: Path, options: ReadOptions, given: Given) -> Iterator[Source]:
    if path.suffix.lower() == ".npy":
        yield from_array(lambda: _mapped(path), options, given, content_hash([path]))
        return
    with open_container(path, options.chosen) as dataset:
        yield from_dataset(dataset, options, given, content_hash([path]))


def only_spectrum(dataset: xarray.Dataset, options: ReadOptions, path: object) -> Spectrum:
    source = from_dataset(dataset, options, (), "")
    if source.count != 1:
        name = spectrum_layout(dataset, options).main.name
        raise InputError(
            f"{path} holds {source.count} spectra; use ntjax batch, or choose one, like "
            f'--columns "{name}[1]"'
        )
    return source.load(0, 1).spectra(0)[0]  # type: ignore[union-attr]


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return load_array(path)  # which unpacks it, or says what is wrong


def from_array(
    get_array: Callable[[], np.ndarray], options: ReadOptions, given: Given, fingerprint: str
) -> Source:
    """Samples × lines or points. A file is mapped anew for each range, to free its pages."""

    def source() -> Source:
        values = np.atleast_2d(get_array())
        if values.ndim != 2 or values.dtype.kind not in "fiu":
            kind = f"{values.dtype}{values.shape}"
            raise InputError(f"a stack must be samples × real numbers, not {kind}")
        variables = {"snorm" if given is None else "signal": (("sample", "value"), values)}
        return from_dataset(xarray.Dataset(variables), options, given, fingerprint)

    return source()._replace(load=lambda start, stop: source().load(start, stop))


def _coordinates(dataset: xarray.Dataset, sizes: dict[Hashable, int]) -> Variables:
    """Every variable that has one value a sample."""
    coordinates = {}
    for name, variable in dataset.variables.items():
        dims = variable.dims
        if len(sizes) == 1 and "phony" in str(dims) and variable.shape == tuple(sizes.values()):
            is_per_line = identify(str(name), NUMERIC_COLUMNS)
            dims = dims if is_per_line and dims[0] not in sizes else tuple(sizes)
        if dims and set(dims) <= set(sizes):
            known = xarray.Variable(dims, with_gaps(variable, variable.values))
            if (values := known.set_dims(sizes).values.ravel()).dtype.kind in "SUO":
                texts = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in values)
                values = np.array(list(map(str, texts)), object)
            coordinates[str(name)] = (values, dict(variable.attrs))
    own = coordinates.get(str(next(iter(sizes)))) if len(sizes) == 1 else None
    return {"sample": own or (np.arange(int(np.prod(list(sizes.values())))), {})} | coordinates


def _picks(sizes: dict[Hashable, int], start: int, stop: int) -> tuple[Hashable, dict]:
    """The dimension that samples `start` to `stop` will lie along, and their indexers."""
    if len(sizes) == 1:
        return next(iter(sizes)), dict.fromkeys(sizes, slice(start, stop))
    indices = np.unravel_index(np.arange(start, stop), list(sizes.values())) if sizes else ()
    return "row", {dim: xarray.Variable("row", at) for dim, at in zip(sizes, indices, strict=True)}


def from_dataset(
    dataset: xarray.Dataset, options: ReadOptions, given: Given, fingerprint: str | None = None
) -> Source:
    stacked = [dim for dim in dataset.dims if getattr(dataset.indexes.get(dim), "nlevels", 1) > 1]
    dataset = dataset.reset_index(stacked)  # the levels carry through as coordinates
    find_layout = table_layout if given is None else spectrum_layout
    with reading("the stack"):
        main, along, variables, samples_from = find_layout(dataset, options)
        sizes = {dim: size for dim, size in main.sizes.items() if dim != along}
        require_within_limit("samples in a stack", math.prod(sizes.values()), "split it")
        coordinates = _coordinates(dataset, sizes)
        count = len(coordinates["sample"][0])
        single = {str(name): each for name, each in dataset.variables.items() if not each.ndim}
        for_all = {
            n: (np.broadcast_to(with_gaps(v, v.values), count), v.attrs) for n, v in single.items()
        }
    conditions = {} if given is None else stated_conditions(for_all | coordinates, given)

    def load(start: int, stop: int) -> Payload:
        rows, picks = _picks(sizes, start, stop)
        shape = {rows: stop - start, along: main.sizes[along]}
        with reading(f"samples {start + 1} to {stop} of the stack"):
            parts = {n: v.isel(picks, missing_dims="ignore").load() for n, v in variables.items()}
        rows_of = {name: part.set_dims(shape).values for name, part in parts.items()}
        samples = samples_from({name: with_gaps(variables[name], v) for name, v in rows_of.items()})
        if isinstance(samples, SpectrumStack):
            return samples._replace(conditions={n: v[start:stop] for n, v in conditions.items()})
        return samples

    if fingerprint is None:
        content = {str(name): each.values for name, each in dataset.variables.items()}
        fingerprint = digest([content, dataset.attrs, main.attrs])
    return Source(coordinates, fingerprint, load)
