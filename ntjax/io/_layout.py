"""Which variables and dimensions of a stack hold its tables or its spectra."""

import re
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray

from ntjax._core.errors import InputError
from ntjax._core.limits import LIMITS, require_within_limit
from ntjax._core.spectrum import QUANTITIES, Spectrum, SpectrumStack
from ntjax._core.units import temperature_in_kelvin, to_wavenumber
from ntjax.io._arrays import choose
from ntjax.io._axes import AXES, even_axis, stated_axis_unit
from ntjax.io._headers import identify, unit_of
from ntjax.io._netcdf import with_gaps
from ntjax.io._options import ReadOptions, listed
from ntjax.io._points import repeated_scans
from ntjax.io._quantities import stated_signal
from ntjax.io._source import DeferredSample, Payload
from ntjax.io._table import NUMERIC_COLUMNS, TableContext, build_table, merge_context, missing_t0

_FEWEST_ALONG = 48  # points of a spectrum
_PER_SAMPLE = ("time", "pressure", "mole_fraction", "path_length")


class StackLayout(NamedTuple):
    main: xarray.DataArray
    along: Hashable  # the dimension of `main` that runs over lines or points
    variables: dict[str, xarray.Variable]
    samples_from: Callable[[dict[str, np.ndarray]], Payload]  # given some rows of each variable


def _recognised(dataset: xarray.Dataset, known: tuple[str, ...]) -> dict[str, xarray.DataArray]:
    found: dict[str, xarray.DataArray] = {}
    for name in dataset.variables:
        if column := identify(str(name).rpartition(".")[2], known):
            if column[0] in found:
                both = f"{found[column[0]].name} and {name}"
                raise InputError(f"both {both} could be {column[0]}; rename one")
            found[column[0]] = dataset[name]
    return found


def _structure(values: np.ndarray) -> float:
    """How much more a curve bends over a few points than from one to the next. Lines do."""
    bends = [
        np.nanmean((values[2 * n :] - 2 * values[n:-n] + values[: -2 * n]) ** 2) for n in (1, 4)
    ]
    return bends[1] / (bends[0] + 1e-300) * (bends[1] - bends[0])


def _along(main: xarray.DataArray, axis: Any, of_spectra: bool = False) -> Hashable:
    """`axis` is a variable, an array or None. MATLAB's order says nothing, so its size decides."""
    dims = axis.dims if isinstance(axis, xarray.DataArray) else ()
    if len(dims) == 1 and dims[0] in main.dims and "phony" not in str(dims[0]):
        return dims[0]
    fitting = [dim for dim in main.dims if np.shape(axis) == (main.sizes[dim],)]
    if len(fitting) == 1 or not re.fullmatch(r"phony_\d+_\d+", str(main.dims[-1])):
        return (fitting or main.dims)[-1]
    choices = fitting or [dim for dim in main.dims if main.sizes[dim] >= _FEWEST_ALONG]
    if not of_spectra or len(choices) < 2 or main.sizes[choices[0]] < _FEWEST_ALONG:
        return fitting[-1] if fitting else max(main.dims[::-1], key=main.sizes.__getitem__)
    means = {dim: main.mean(set(main.dims) - {dim}).values for dim in choices}
    return max(choices[::-1], key=lambda dim: _structure(means[dim]))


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
    raise InputError(f"{name} has shape {shape}, which does not go with {main.name}'s {main.shape}")


def _padded_table(
    columns: dict[str, np.ndarray], units: dict[str, str], context: TableContext
) -> Any:
    present = ~np.isnan(columns["elower"])  # samples with fewer lines are padded with NaN
    return build_table({name: values[present] for name, values in columns.items()}, units, context)


def table_layout(dataset: xarray.Dataset, options: ReadOptions) -> StackLayout:
    found: dict[str, Any] = _recognised(dataset, NUMERIC_COLUMNS)
    found |= {n: v for n in ("elower", "snorm_uc") if (v := getattr(options, n)) is not None}
    main = found.get("snorm", found.get("area"))
    if main is None or main.ndim == 0 or ("snorm" not in found and "strength" not in found):
        has = f"it has {', '.join(map(str, dataset.variables)) or 'no variables'}"
        raise InputError(f"the stack has no variable snorm ({has}); for spectra give --lines")
    if "elower" not in found:
        raise InputError("the stack has no variable elower; give --elower")
    attributes = dataset.attrs | main.attrs
    single = {name: value for name, value in attributes.items() if np.size(value) == 1}
    attributes = {str(name).lower(): np.array(value).item() for name, value in single.items()}
    stated = TableContext(*(attributes.get(name) for name in TableContext._fields))
    if isinstance(stated.t0, str):
        stated = stated._replace(t0=temperature_in_kelvin(stated.t0))
    context = merge_context(stated, options.context)
    if context.t0 is None and "t0" not in found:
        raise missing_t0()
    along = _along(main, found["elower"])
    require_within_limit("lines in a table", main.sizes[along], "average lines of like E″ first")
    # A file may hold the spectra beside their tables, and then its axis is theirs.
    fitting = {n for n, v in found.items() if v.ndim and set(v.shape) <= set(main.shape)}
    found = {name: v for name, v in found.items() if name not in AXES or name in fitting}
    variables = {name: _aligned(name, values, main, along) for name, values in found.items()}
    units = {name: unit_of(str(v.attrs.get("units", ""))) for name, v in variables.items()}

    def tables(rows: dict[str, np.ndarray]) -> Payload:
        each = zip(*(np.array(values, float) for values in rows.values()), strict=True)
        columns = (dict(zip(rows, values, strict=True)) for values in each)
        return [DeferredSample(_padded_table, (table, units, context)) for table in columns]

    return StackLayout(main, along, variables, tables)


def _kind_of(array: xarray.DataArray, known: Collection[str]) -> str | None:
    return (identify(str(array.name).rpartition(".")[2], known) or (None,))[0]


def _rises_or_falls(array: xarray.DataArray) -> bool:
    if array.ndim != 1 or not 2 < array.size <= LIMITS["points in a spectrum"]:
        return False
    steps = np.diff(np.asarray(array.values, float))
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _axis_and_signal(dataset: xarray.Dataset, chosen: list[str]) -> tuple[Any, xarray.DataArray]:
    """The axis may be None."""
    arrays = [dataset[n] for n, v in dataset.variables.items() if v.ndim and v.dtype.kind in "fiu"]
    if len(arrays) == 1 and not chosen and arrays[0].ndim == 2 and min(arrays[0].shape) == 2:
        chosen = ["1", "2"] if _rises_or_falls(choose(dataset, "1")) else []
    if len(chosen) == 2:
        return choose(dataset, chosen[0]), choose(dataset, chosen[1])
    axes = [array for kind in AXES for array in arrays if _kind_of(array, AXES) == kind]
    others = [a for a in arrays if a.name in dataset.data_vars and not _kind_of(a, AXES)]
    guesses = [
        [choose(dataset, name) for name in chosen],
        [array for array in others if array.attrs.get("is_preferred")],
        *([a for a in others if _kind_of(a, QUANTITIES) == kind] for kind in QUANTITIES[::-1]),
        [array for array in others if array.ndim > 1],
        [array for array in others if len(arrays) == 1 or not _rises_or_falls(array)],
    ]
    if len(signals := next(filter(None, guesses), [])) != 1:
        names = [str(name) for name, variable in dataset.variables.items() if variable.ndim]
        text = f"which variable holds the spectra is unclear; {listed(names, 0)}"
        raise InputError(text, "missing_option")
    main = signals[0]
    axes = [axis for axis in axes if set(axis.shape) <= set(main.shape)]
    # An axis with no telling name: the one that a reader gave the signal, or the only candidate.
    sizes = [size for size in main.shape if size >= min(_FEWEST_ALONG, max(main.shape))]
    unnamed = [a for a in arrays if a.name != main.name and a.ndim == 1 and a.size in sizes]
    own = [array for array in unnamed if array.name == f"{main.name}_axis"]
    unnamed = [a for a in unnamed if a.dtype.kind == "f" and not _kind_of(a, _PER_SAMPLE)]
    unnamed = [array for array in unnamed if _rises_or_falls(array)]
    if len(axes) > 1 and _kind_of(axes[0], AXES) == _kind_of(axes[1], AXES):
        raise InputError(
            f"both {axes[0].name} and {axes[1].name} could be the axis; give --columns X,Y",
            "missing_option",
        )
    return next(iter(own or axes or unnamed * (len(unnamed) == 1)), None), main


def spectrum_layout(dataset: xarray.Dataset, options: ReadOptions) -> StackLayout:
    axis, main = _axis_and_signal(dataset, options.chosen)
    if main.dtype.kind not in "fiu":
        raise InputError(f"{main.name} holds {main.dtype} values; choose real numbers")
    is_stated = options.axis is not None or options.wavenumber is not None
    is_known = axis is not None and (not is_stated or _kind_of(axis, AXES))
    known = axis if is_known and options.wavenumber is None else options.wavenumber
    along = _along(main, known, True)
    require_within_limit("points in a spectrum", main.sizes[along], "split the band")
    unit = options.axis_unit or "cm-1"
    if options.axis is not None:
        positions = even_axis(options.axis, main.sizes[along])
    elif options.wavenumber is not None:
        positions = options.wavenumber
    elif axis is None:
        raise InputError(
            "the file has no variable wavenumber; specify --columns X,Y or --axis START:STEP",
            "missing_option",
        )
    elif axis.ndim != 1:
        raise InputError("the spectra of a stack must share one axis; save the others as files")
    else:
        positions, stated = with_gaps(axis.variable, axis.values), str(axis.attrs.get("units", ""))
        words = _kind_of(axis, AXES), f"{axis.name} {stated}".strip(), unit_of(stated)
        unit = options.axis_unit or stated_axis_unit(*words)
    wavenumber = to_wavenumber(_aligned("the axis", positions, main, along).values, unit)
    if wavenumber.ndim != 1:
        raise InputError("the spectra of a stack must share one axis; save the others as files")
    name, units = str(main.name).rpartition(".")[2], [str(main.attrs.get("units", ""))]
    if is_declared := str(main.attrs.get("quantity")) in QUANTITIES:
        name = main.attrs["quantity"]
    is_sure = is_declared or "format_version" in dataset.attrs
    signal = stated_signal(name, units, options.quantity, is_sure)
    notes = (*signal.notes, *filter(None, [main.attrs.get("ntjax_note")]))
    if (scans := repeated_scans(wavenumber)) is not None:
        wavenumber = wavenumber[scans[0]]
        notes += (f"{len(scans)} scans of one axis were averaged",)
    # A spectrum of the points' numbers checks the axis, and gives the order that makes it rise.
    numbered = Spectrum(wavenumber, np.arange(wavenumber.size), signal.quantity)
    order, ftir = numbered.signal.astype(int), None
    is_rising = np.all(np.diff(order) == 1)
    if {"max_opd_cm", "apodization"} <= main.attrs.keys():
        ftir = float(main.attrs["max_opd_cm"]), str(main.attrs["apodization"])

    def spectra(rows: dict[str, np.ndarray]) -> SpectrumStack:
        values = rows["signal"] if scans is None else rows["signal"][:, scans].mean(1)
        signals = signal.values(values)
        signals = signals if is_rising else signals[:, order]
        signals = np.array(signals, np.float32 if signals.dtype == np.float32 else float, order="C")
        return SpectrumStack(numbered.wavenumber, signals, numbered.quantity, {}, ftir, notes)

    return StackLayout(main, along, {"signal": main.variable}, spectra)
