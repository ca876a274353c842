"""One spectrum, from any kind of file."""

import itertools
from typing import Any

import numpy as np

from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import PathLike, write_text
from ntjax._core.spectrum import QUANTITIES, Spectrum
from ntjax._core.units import to_wavenumber
from ntjax._core.version import FORMAT_VERSION
from ntjax.io._axes import AXES, even_axis, stated_axis_unit
from ntjax.io._containers import is_container, open_container
from ntjax.io._headers import identify, unit_of
from ntjax.io._options import ColumnChoice, ReadOptions, listed, place_among
from ntjax.io._points import only_points
from ntjax.io._quantities import Signal, stated_signal
from ntjax.io._rows import is_npy, load_array
from ntjax.io._sheet import Sheet, as_typed
from ntjax.io._text import head, read_text, require_readable_whole

_LABFIT_HEADER_LINES = 18
_TORR_PER_ATM = 760


def read_spectrum(
    path: PathLike,
    *,
    axis: tuple[float, float] | None = None,
    axis_unit: str | None = None,
    quantity: str | None = None,
    columns: ColumnChoice = None,
) -> Spectrum:
    """Read a spectrum: text, Labfit, Bruker OPUS, JCAMP-DX, MATLAB, TDMS, netCDF, HDF5, `.npy`.

    Args:
        axis: Start and step of the axis, for a file with one column. The step may be negative.
        axis_unit: "cm-1", "THz", "GHz", "MHz", "kHz", "Hz", "nm-vacuum", "nm-air", "um-vacuum" or
            "um-air". By default the header's, else cm⁻¹.
        quantity: See `Spectrum`. By default the header's, else judged from the lines.
        columns: The axis and the signal among a file's columns or variables, by name or by
            number from 1. `"name[3]"` is the third spectrum of a matrix.
    """
    options = ReadOptions(axis=axis, axis_unit=axis_unit, quantity=quantity, columns=columns)
    return spectrum_in(path, options)


def spectrum_in(path: PathLike, options: ReadOptions) -> Spectrum:
    if is_container(path):
        from ntjax.io._stack import only_spectrum  # loads xarray

        with open_container(path, options.chosen) as dataset:
            return only_spectrum(dataset, options, path)
    require_readable_whole(path)
    conditions: dict[str, Any] = {}
    unit, signal = None, Signal(options.quantity)
    if head(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").startswith(b"*****"):
        values, conditions = _read_labfit(path)
        signal = Signal(options.quantity or "intensity")
    elif is_npy(path) and not (array := load_array(path)).dtype.names:
        values = _array_columns(array, options.chosen, path)
    else:
        values, unit, signal = _read_columns(path, options)

    values, notes = only_points(values)
    if options.axis is not None:
        positions = even_axis(options.axis, len(values))
    elif values.shape[1] == 1:
        text = f"{path} has one column and so no axis; specify --axis START:STEP"
        raise InputError(text, "missing_option")
    else:
        positions = values[:, 0]
    wavenumber = to_wavenumber(positions, options.axis_unit or unit or "cm-1")
    measured = signal.values(values[:, -1])
    return Spectrum(wavenumber, measured, signal.quantity, **conditions, notes=notes + signal.notes)


def _array_columns(array: np.ndarray, chosen: list[str], path: PathLike) -> np.ndarray:
    if array.ndim not in (1, 2) or (min(array.shape) > 2 and array.ndim == 2 and not chosen):
        raise InputError(f"{path} has shape {array.shape}; give --columns, or use ntjax batch")
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{path} holds {array.size} {array.dtype} values; save real numbers")
    values = np.atleast_2d(array).astype(float)
    values = values.T if len(values) < values.shape[1] else values
    return values[:, [place_among(c, [], values.shape[1], path) for c in chosen] or slice(None)]


def read_curve(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """An instrument function: offsets or wavenumbers in cm⁻¹, and the response."""
    sheet = Sheet(path, ())
    if sheet.width != 2:
        raise InputError(f"{path} has {sheet.width} columns; give cm⁻¹ and the response, no more")
    axis, response = sheet.matrix([0, 1]).T
    return axis, response


def chosen_columns(path: PathLike, chosen: list[str]) -> tuple[Sheet, list[int]]:
    names = [name for name in chosen if not name.isdecimal()]
    if len(names) == len(chosen):
        sheet = Sheet(path, names, identify=as_typed, may_lie_across=True)
    else:
        sheet = Sheet(path, (), may_lie_across=True)
    return sheet, [place_among(name, sheet.header, sheet.width, path) for name in chosen]


def _likely_columns(path: PathLike) -> tuple[Sheet, list[int]]:
    try:
        sheet = Sheet(path, (*AXES, *QUANTITIES, "elower"), may_lie_across=True)
    except InputError as error:
        text = str(error).replace("rename or remove one", "give --columns X,Y")
        raise InputError(text, error.status) from None
    if "elower" in sheet.index:
        raise InputError(f"{path} is a table of linestrengths, not a spectrum; drop --lines")
    axis = next((sheet.index[name] for name in AXES if name in sheet.index), None)
    # Of several signals, the most processed.
    signal = next((sheet.index[name] for name in QUANTITIES[::-1] if name in sheet.index), None)
    if axis is not None and signal is not None:
        return sheet, [axis, signal]
    places = list(range(sheet.width)) if sheet.width <= 2 else list(sheet.numeric)
    if len(places) > 2:
        remedy = listed(sheet.header, sheet.width)
        raise InputError(f"{path} has {sheet.width} columns; {remedy}", "missing_option")
    places = places[:: -1 if axis == places[-1] or signal == places[0] else 1]
    if len(places) == 2 and not sheet.index:
        first, second = sheet.matrix(places).T
        places = places[:: -1 if _is_even(second) > _is_even(first) else 1]
    return sheet, places


def _read_columns(path: PathLike, options: ReadOptions) -> tuple[np.ndarray, str | None, Signal]:
    """The values, and the axis's unit and the signal as the header and the lines above state."""
    sheet, places = (
        chosen_columns(path, chosen) if (chosen := options.chosen) else _likely_columns(path)
    )
    if version := sheet.stated("ntjax[ _]format[ _]version"):
        require_known_format(version[0].split()[0], path)
    (axis, signal), unit = (sheet.name_of(places[end]) for end in (0, -1)), None
    if len(places) == 2 and not options.axis_unit and options.axis is None:
        kind, letters = identify(axis, AXES) or (None, "")
        stated = letters or sheet.unit_below(places[0]) or sheet.notes.get("x_unit", "")
        unit = stated_axis_unit(kind, f"{axis} {stated}".strip(), unit_of(stated))
    units = filter(None, [sheet.below(places[-1]), sheet.notes.get("y_unit")])
    meaning = stated_signal(signal, list(units), options.quantity, bool(version))
    return sheet.matrix(places), unit, meaning


def _is_even(values: np.ndarray) -> bool:
    """Whether these could be an axis, in any order of rows."""
    with np.errstate(all="ignore"):  # a damaged number may be infinite
        steps = np.diff(np.sort(values))
        return bool(steps.size and steps.min() > 0 and steps.std() < 0.5 * steps.mean())


def _read_labfit(path: PathLike) -> tuple[np.ndarray, dict[str, float]]:
    lines = read_text(path).split("\n")
    if sum(line.startswith("*****") for line in lines) > 1:
        raise InputError(f"{path} holds several Labfit spectra; save each in a file of its own")
    try:
        metres, _, torr, fraction = map(float, lines[3].split()[:4])
        body = [line.split()[:2] for line in itertools.islice(lines, _LABFIT_HEADER_LINES, None)]
        values = np.array([cells for cells in body if cells], dtype=float).reshape(-1, 2)
    except (ValueError, IndexError):
        raise InputError(
            f"{path} is no Labfit file: line 4 must hold path, °C, Torr and mole fraction, "
            f"and two columns of numbers must follow line {_LABFIT_HEADER_LINES}"
        ) from None
    pressure = {"pressure_atm": torr / _TORR_PER_ATM}
    return values, {"path_length_cm": 100 * metres, "mole_fraction": fraction} | pressure


def format_spectrum(spectrum: Spectrum, note: str) -> str:
    rows = np.column_stack([spectrum.wavenumber, spectrum.signal]).tolist()
    lines = [f"# {note}", f"# ntjax_format_version = {FORMAT_VERSION}"]
    lines += [f"wavenumber,{spectrum.quantity or 'signal'}"]
    lines += (f"{wavenumber:.15g},{signal:.10g}" for wavenumber, signal in rows)
    return "\n".join(lines) + "\n"


def write_spectrum(spectrum: Spectrum, path: PathLike, note: str = "Spectrum") -> None:
    """Write the axis and the signal as CSV, below `note` as a comment."""
    write_text(path, format_spectrum(spectrum, note))
