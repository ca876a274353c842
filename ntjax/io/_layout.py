"""Which variables and dimensions of a stack hold its tables or its spectra."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.spectrum import QUANTITIES, Spectrum, SpectrumStack
from ntjax._core.units import temperature_in_kelvin, to_wavenumber
from ntjax.io._headers import identify, unit_of
from ntjax.io._source import Deferred, Payload, ReadOptions
from ntjax.io._spectrum import AXES, even_axis, stated_axis_unit
from ntjax.io._table import NUMERIC_COLUMNS, TableContext, build_table, merge_context, missing_t0


class Layout(NamedTuple):
    main: xarray.DataArray
    along: Hashable  # the dimension of `main` that runs over lines or points
    variables: dict[str, xarray.Variable]
    samples_from: Callable[[dict[str, np.ndarray]], Payload]  # given some rows of each variable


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


def table_layout(dataset: xarray.Dataset, options: ReadOptions) -> Layout:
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

    def tables(rows: dict[str, np.ndarray]) -> Payload:
        each = zip(*(np.array(values, float) for values in rows.values()), strict=True)
        columns = (dict(zip(rows, values, strict=True)) for values in each)
        return [Deferred(_padded_table, (table, units, context)) for table in columns]

    return Layout(main, along, variables, tables)


def spectrum_layout(dataset: xarray.Dataset, options: ReadOptions) -> Layout:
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
    # A spectrum of the points' numbers checks the axis, and gives the order that makes it rise.
    numbered = Spectrum(wavenumber, np.arange(wavenumber.size), options.quantity or quantity)
    order = numbered.signal.astype(int)
    is_rising = np.all(np.diff(order) == 1)

    def spectra(rows: dict[str, np.ndarray]) -> Payload:
        signals = rows["signal"] if is_rising else rows["signal"][:, order]
        signals = np.array(signals, np.float32 if signals.dtype == np.float32 else float, order="C")
        return SpectrumStack(numbered.wavenumber, signals, numbered.quantity, {})

    return Layout(main, along, {"signal": main.variable}, spectra)


def _names(dataset: xarray.Dataset) -> str:
    return ", ".join(map(str, dataset.variables)) or "no variables"
