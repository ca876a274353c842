"""Stacks of samples: xarray objects, arrays, and netCDF, Zarr, HDF5 or `.npy` files."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.naming import digest
from ntjax._core.spectrum import QUANTITIES, Spectrum
from ntjax._core.units import temperature_in_kelvin, to_wavenumber
from ntjax.io._headers import identify, unit_of
from ntjax.io._rows import load_array
from ntjax.io._source import Deferred, ReadOptions, Source, content_hash
from ntjax.io._spectrum import AXES, even_axis, stated_axis_unit
from ntjax.io._table import NUMERIC_COLUMNS, TableContext, build_table, merge_context, missing_t0
from ntjax.io._text import head

STACK_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".hdf", ".zarr", ".npy")


@contextlib.contextmanager
def open_stack(path: Path, options: ReadOptions, of_spectra: bool) -> Iterator[Source]:
    if path.suffix.lower() == ".npy":
        yield from_array(lambda: _mapped(path), options, of_spectra, content_hash([path]))
        return
    arguments: dict[str, Any] = {"engine": "zarr"}
    if not path.is_dir():
        is_classic = head(path).startswith(b"CDF")
        arguments = (
            {"engine": "scipy"} if is_classic else {"engine": "h5netcdf", "phony_dims": "sort"}
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about metadata that is not consolidated
            dataset = xarray.open_dataset(path, cache=False, **arguments)
    except (OSError, ValueError, KeyError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"cannot open {path} as netCDF, HDF5 or Zarr: {cause}") from None
    with dataset:
        yield from_dataset(dataset, options, of_spectra, content_hash([path]))


def _mapped(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return load_array(path)  # which unpacks it, or says what is wrong


def from_array(
    get_array: Callable[[], np.ndarray], options: ReadOptions, of_spectra: bool, fingerprint: str
) -> Source:
    """Samples × lines or points. A file is mapped anew for each range, to free its pages."""

    def source() -> Source:
        values = np.atleast_2d(get_array())
        if values.ndim != 2 or values.dtype.kind not in "fiu":
            raise InputError(
                f"a stack must be samples × real numbers, not {values.dtype}{values.shape}"
            )
        variables: dict[str, Any] = {
            "signal" if of_spectra else "snorm": (("sample", "value"), values)
        }
        return from_dataset(xarray.Dataset(variables), options, of_spectra, fingerprint)

    return source()._replace(load=lambda start, stop: source().load(start, stop))


def _recognised(dataset: xarray.Dataset, known: tuple[str, ...]) -> dict[str, xarray.DataArray]:
    found: dict[str, xarray.DataArray] = {}
    for name in dataset.variables:
        if column := identify(str(name), known):
            if column[0] in found:
                raise InputError(
                    f"both {found[column[0]].name} and {name} could be {column[0]}; rename one"
                )
            found[column[0]] = dataset[name]
    return found


def _along(main: xarray.DataArray, axis: xarray.DataArray | None) -> Hashable:
    """The dimension of `main` that runs over lines or points."""
    if axis is not None and axis.ndim == 1 and "phony" not in str(axis.dims[0]):
        return axis.dims[0]
    if axis is not None and axis.ndim == 1 and axis.size == main.shape[0] != main.shape[-1]:
        return main.dims[0]
    return main.dims[-1]


def _aligned(name: str, values: Any, main: xarray.DataArray, along: Hashable) -> xarray.Variable:
    """`values` with the dimension names of `main`, for those that come without."""
    variable = values.variable if isinstance(values, xarray.DataArray) else None
    is_named = variable is not None and "phony" not in str(variable.dims)
    if is_named and set(values.dims) <= set(main.dims):
        return values.variable
    shape = np.shape(values)
    for dims in ((), (along,), main.dims):
        if shape == tuple(main.sizes[dim] for dim in dims):
            if variable is None:
                return xarray.Variable(dims, np.asarray(values, float))
            renamed = variable.copy(deep=False)
            renamed.dims = dims
            return renamed
    raise InputError(
        f"{name} has shape {shape}, which does not go with {main.name} of {main.shape}"
    )


def _padded_table(
    columns: dict[str, np.ndarray], units: dict[str, str], context: TableContext
) -> Any:
    present = ~np.isnan(columns["elower"])  # samples with fewer lines are padded with NaN
    return build_table({name: values[present] for name, values in columns.items()}, units, context)


def _table_layout(dataset: xarray.Dataset, options: ReadOptions) -> tuple:
    found: dict[str, Any] = _recognised(dataset, NUMERIC_COLUMNS)
    found |= {
        n: getattr(options, n) for n in ("elower", "snorm_uc") if getattr(options, n) is not None
    }
    main = found.get("snorm", found.get("area"))
    if main is None or main.ndim == 0 or ("snorm" not in found and "strength" not in found):
        raise InputError(
            f"the stack has no variable snorm (it has {_names(dataset)}); for spectra give --lines"
        )
    if "elower" not in found:
        raise InputError("the stack has no variable elower; give --elower")
    attributes = dataset.attrs | main.attrs
    attributes = {
        str(name).lower(): np.array(value).item()
        for name, value in attributes.items()
        if np.size(value) == 1
    }
    stated = TableContext(*(attributes.get(name) for name in TableContext._fields))
    if isinstance(stated.t0, str):
        stated = stated._replace(t0=temperature_in_kelvin(stated.t0))
    context = merge_context(stated, options.context)
    if context.t0 is None and "t0" not in found:
        raise missing_t0()
    along = _along(main, found["elower"] if isinstance(found["elower"], xarray.DataArray) else None)
    variables = {name: _aligned(name, values, main, along) for name, values in found.items()}
    units = {
        name: unit_of(str(variable.attrs.get("units", ""))) for name, variable in variables.items()
    }
    return (
        main,
        along,
        variables,
        lambda columns: Deferred(_padded_table, (columns, units, context)),
    )


def _spectrum_layout(dataset: xarray.Dataset, options: ReadOptions) -> tuple:
    found = _recognised(dataset, (*AXES, *QUANTITIES))
    quantity = next((name for name in reversed(QUANTITIES) if name in found), None)
    stacks = (
        [found[quantity]] if quantity else [v for v in dataset.data_vars.values() if v.ndim > 1]
    )
    if len(stacks) != 1:
        raise InputError(
            f"which of {_names(dataset)} holds the spectra? Name it intensity or absorbance"
        )
    main, kind = stacks[0], next((name for name in AXES if name in found), None)
    along = _along(main, found[kind] if kind else None)
    unit = options.axis_unit or "cm-1"
    if options.axis is not None:
        positions = even_axis(options.axis, main.sizes[along])
    elif options.wavenumber is not None:
        positions = options.wavenumber
    elif kind is not None:
        positions, stated = found[kind].values, str(found[kind].attrs.get("units", ""))
        unit = options.axis_unit or stated_axis_unit(
            kind, f"{found[kind].name} {stated}", unit_of(stated)
        )
    else:
        raise InputError("the stack has no coordinate wavenumber; specify --axis START:STEP")
    wavenumber = to_wavenumber(_aligned("the axis", positions, main, along).values, unit)
    if wavenumber.ndim != 1:
        raise InputError("the spectra of a stack must share one axis; save the others as files")
    quantity = options.quantity or quantity
    return (
        main,
        along,
        {"signal": main.variable},
        lambda columns: Deferred(Spectrum, (wavenumber, columns["signal"], quantity)),
    )


def _names(dataset: xarray.Dataset) -> str:
    return ", ".join(map(str, dataset.variables)) or "no variables"


def _coordinates(
    dataset: xarray.Dataset, sizes: dict[Hashable, int]
) -> dict[str, tuple[np.ndarray, dict]]:
    """Every variable that has one value a sample."""
    coordinates = {}
    for name, variable in dataset.variables.items():
        dims = variable.dims
        if len(sizes) == 1 and "phony" in str(dims) and variable.shape == tuple(sizes.values()):
            is_per_line = identify(str(name), (*NUMERIC_COLUMNS, *AXES))
            dims = dims if is_per_line and dims[0] not in sizes else tuple(sizes)
        if dims and set(dims) <= set(sizes):
            values = xarray.Variable(dims, variable.values).set_dims(sizes).values.ravel()
            if values.dtype.kind in "SUO":
                values = np.array(
                    [v.decode() if isinstance(v, bytes) else str(v) for v in values], object
                )
            coordinates[str(name)] = (values, dict(variable.attrs))
    own = coordinates.get(str(next(iter(sizes)))) if len(sizes) == 1 else None
    return {"sample": own or (np.arange(int(np.prod(list(sizes.values())))), {})} | coordinates


def from_dataset(
    dataset: xarray.Dataset, options: ReadOptions, of_spectra: bool, fingerprint: str | None = None
) -> Source:
    main, along, variables, defer = (_spectrum_layout if of_spectra else _table_layout)(
        dataset, options
    )
    sizes = {dim: size for dim, size in main.sizes.items() if dim != along}

    def load(start: int, stop: int) -> list[Deferred]:
        if len(sizes) == 1:
            picks: dict[Hashable, Any] = dict.fromkeys(sizes, slice(start, stop))
            rows = next(iter(sizes))
        else:
            indices = (
                np.unravel_index(np.arange(start, stop), list(sizes.values())) if sizes else ()
            )
            picks, rows = (
                {
                    dim: xarray.Variable("row", index)
                    for dim, index in zip(sizes, indices, strict=True)
                },
                "row",
            )
        shape = {rows: stop - start, along: main.sizes[along]}
        columns = {
            name: np.array(
                variable.isel(picks, missing_dims="ignore").load().set_dims(shape).values, float
            )
            for name, variable in variables.items()
        }
        return [
            defer({name: values[row] for name, values in columns.items()})
            for row in range(stop - start)
        ]

    coordinates = _coordinates(dataset, sizes)
    if fingerprint is None:
        fingerprint = digest(
            [{str(n): v.values for n, v in dataset.variables.items()}, dataset.attrs, main.attrs]
        )
    return Source(coordinates, fingerprint, load)
