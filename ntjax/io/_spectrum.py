"""Spectra: one column or two, and Labfit's `.asc`."""

import itertools
import re
from typing import Any

import numpy as np

from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import PathLike, write_text
from ntjax._core.spectrum import QUANTITIES, Spectrum
from ntjax._core.units import to_wavenumber
from ntjax._core.version import FORMAT_VERSION
from ntjax.io._rows import is_npy, load_array
from ntjax.io._sheet import Sheet
from ntjax.io._text import head, read_text

AXES = {"wavenumber": "cm-1", "wavelength": "nm", "frequency": None}
_AXIS_UNITS = {"cm1": "cm-1", "thz": "THz", "nm": "nm", "nmair": "nm-air", "nmvacuum": "nm-vacuum"}
_LABFIT_HEADER_LINES = 18
_TORR_PER_ATM = 760


def read_spectrum(
    path: PathLike,
    *,
    axis: tuple[float, float] | None = None,
    axis_unit: str | None = None,
    quantity: str | None = None,
) -> Spectrum:
    """Read a spectrum.

    Args:
        axis: Start and step of the axis, for a file with one column. The step may be negative.
        axis_unit: "cm-1", "THz", "nm-vacuum" or "nm-air". By default the header's, else cm⁻¹.
        quantity: See `Spectrum`. By default the header's, else judged from the lines.
    """
    conditions: dict[str, Any] = {}
    stated_unit = stated_quantity = None
    if head(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").startswith(b"*****"):
        values, conditions = _read_labfit(path)
        stated_quantity = "intensity"
    elif is_npy(path) and not (array := load_array(path)).dtype.names:
        if array.ndim not in (1, 2) or (min(array.shape) > 2 and array.ndim == 2):
            raise InputError(f"{path} has shape {array.shape}; for many spectra use ntjax batch")
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path} holds {array.dtype} values; save real numbers")
        values = np.atleast_2d(array).astype(float)
        values = values.T if len(values) <= 2 else values
    else:
        values, stated_unit, stated_quantity = _read_columns(path, axis_unit is not None)

    if axis is not None:
        positions = even_axis(axis, len(values))
    elif values.shape[1] == 1:
        raise InputError(
            f"{path} has one column and so no axis; specify --axis START:STEP", "missing_option"
        )
    else:
        positions = values[:, 0]
    wavenumber = to_wavenumber(positions, axis_unit or stated_unit or "cm-1")
    return Spectrum(wavenumber, values[:, -1], quantity or stated_quantity, **conditions)


def read_curve(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """An instrument function: offsets or wavenumbers in cm⁻¹, and the response."""
    sheet = Sheet(path, ())
    if sheet.width != 2:
        raise InputError(f"{path} has {sheet.width} columns; give cm⁻¹ and the response, no more")
    axis, response = sheet.matrix([0, 1]).T
    return axis, response


def even_axis(start_and_step: tuple[float, float], count: int) -> np.ndarray:
    start, step = start_and_step
    if step == 0:
        raise InputError("the step of --axis is zero; give START:STEP")
    return start + step * np.arange(count)


def _read_columns(path: PathLike, unit_given: bool) -> tuple[np.ndarray, str | None, str | None]:
    sheet = Sheet(path, (*AXES, *QUANTITIES, "elower"))
    if "elower" in sheet.index:
        raise InputError(f"{path} is a table of linestrengths, not a spectrum; drop --lines")
    if version := sheet.stated("ntjax[ _]format[ _]version"):
        require_known_format(version[0].split()[0], path)
    axis = next((name for name in AXES if name in sheet.index), None)
    signals = [name for name in QUANTITIES if name in sheet.index]
    quantity = signals[-1] if signals else None  # the most processed of them
    if axis and quantity:
        places = [sheet.index[axis], sheet.index[quantity]]
    elif sheet.width <= 2:
        swapped = sheet.index.get(axis or "") == 1 or sheet.index.get(quantity or "") == 0
        places = list(range(sheet.width))[:: -1 if swapped else 1]
    else:
        raise InputError(
            f"{path} has {sheet.width} columns; name the two to use, like wavenumber and intensity"
        )
    values = sheet.matrix(places)
    if len(places) == 2 and not sheet.index and _is_even(values[:, 1]) > _is_even(values[:, 0]):
        values = values[:, ::-1]
    if axis is None or unit_given:
        return values, None, quantity
    return (
        values,
        stated_axis_unit(axis, sheet.header[sheet.index[axis]], sheet.units[axis]),
        quantity,
    )


def _is_even(values: np.ndarray) -> bool:
    """Whether these could be an axis, in any order of rows."""
    steps = np.diff(np.sort(values))
    return bool(steps.size and steps.min() > 0 and steps.std() < 0.5 * steps.mean())


def stated_axis_unit(axis: str, header: str, letters: str) -> str:
    """The unit of an axis of this kind, from its header and the unit read from that."""
    header = header.lower()
    letters = re.sub("air|vac(uum)?|in", "", letters) or ("thz" if "thz" in header else "")
    unit = _AXIS_UNITS.get(letters) if letters else AXES[axis]
    if unit is None:
        raise InputError(
            f"the unit of the axis {header!r} is unclear; specify --axis-unit", "missing_option"
        )
    if unit == "nm":
        return "nm-air" if "air" in header else "nm-vacuum" if "vac" in header else unit
    return unit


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
    return values, {
        "path_length_cm": 100 * metres,
        "pressure_atm": torr / _TORR_PER_ATM,
        "mole_fraction": fraction,
    }


def format_spectrum(spectrum: Spectrum, note: str) -> str:
    rows = np.column_stack([spectrum.wavenumber, spectrum.signal]).tolist()
    lines = [
        f"# {note}",
        f"# ntjax_format_version = {FORMAT_VERSION}",
        f"wavenumber,{spectrum.quantity or 'signal'}",
        *(f"{wavenumber:.15g},{signal:.10g}" for wavenumber, signal in rows),
    ]
    return "\n".join(lines) + "\n"


def write_spectrum(spectrum: Spectrum, path: PathLike, note: str = "Spectrum") -> None:
    """Write the axis and the signal as CSV."""
    write_text(path, format_spectrum(spectrum, note))
