"""Quantities as people type them, and spectral axes."""

import re
import unicodedata

import numpy as np

from ntjax._core.constants import LIGHT_SPEED_M_PER_S, PASCAL_PER_ATM
from ntjax._core.errors import InputError, require_choice

_PASCALS = {"Torr": PASCAL_PER_ATM / 760, "atm": PASCAL_PER_ATM, "bar": 1e5, "mbar": 100.0}
_PASCALS |= {"kPa": 1e3, "hPa": 100.0, "MPa": 1e6, "Pa": 1.0}
_PASCALS |= {"psia": 6894.757293168, "mmHg": 133.322387415}
ATM = {unit: pascals / PASCAL_PER_ATM for unit, pascals in _PASCALS.items()}
CM = {"cm": 1.0, "mm": 0.1, "m": 100.0, "km": 1e5}
FRACTIONS = {"percent": 1e-2, "volpercent": 1e-2, "molpercent": 1e-2, "ppm": 1e-6, "ppmv": 1e-6}
FRACTIONS |= {"ppb": 1e-9, "": 1.0, "1": 1.0, "molmol": 1.0, "molmol1": 1.0}
_HERTZ = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_OF_SECONDS = "s", "sec", "secs", "second", "seconds"
SECONDS = {prefix + word: size for prefix, size in _PREFIXES.items() for word in _OF_SECONDS}
_PER_CM = {"nm": 1e7, "um": 1e4}
AXIS_UNITS = ("cm-1", *_HERTZ, "nm-vacuum", "nm-air", "um-vacuum", "um-air")
ZERO_CELSIUS = 273.15


def _split(name: str, text: str) -> tuple[float, str]:
    plain = unicodedata.normalize("NFKC", text)
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\D*?)\s*", plain)
    if not match:
        raise InputError(f"cannot read the {name} {text!r}; give a number, with a decimal point")
    return float(match[1]), match[2]


def _with_unit(name: str, text: str, factors: dict[str, float]) -> float:
    value, unit = _split(name, str(text))
    for known, factor in factors.items():
        if unit.lower() == known.lower():
            return value * factor
    cause = f"has the unknown unit {unit!r}" if unit else "has no unit"
    raise InputError(f"the {name} {text} {cause}; write it with one of {', '.join(factors)}")


def pressure_in_atm(text: str) -> float:
    return _with_unit("pressure", text, _PASCALS) / PASCAL_PER_ATM


def length_in_cm(text: str) -> float:
    return _with_unit("length", text, CM)


def frequency_in_hertz(text: str) -> float:
    return _with_unit("frequency", text, _HERTZ | {"": 1.0})


def time_in_seconds(text: str, unit: str) -> float:
    """As instruments note it: perhaps with a decimal comma. A bare number is in `unit`."""
    value, own = _split("time", text.replace(",", "."))
    if (unit := (own or unit).replace("μ", "u").replace("µ", "u").lower()) not in SECONDS:
        raise InputError(f"the unit {unit!r} of the time is not understood; use s, ms, us or ns")
    return value * SECONDS[unit]


def spacing_in_wavenumbers(text: str) -> float:
    """A bare number is in cm⁻¹."""
    per_cm = {unit: hertz / (100 * LIGHT_SPEED_M_PER_S) for unit, hertz in _HERTZ.items()}
    return _with_unit("spacing", re.sub(r"\s*cm(-1|⁻¹)$", "", text), per_cm | {"": 1.0})


def temperature_in_kelvin(text: str) -> float:
    """A bare number is in K."""
    value, unit = _split("temperature", text)
    return float(to_kelvin(value, unit.lower().replace("°", "").strip()))


def to_kelvin(value: float | np.ndarray, unit: str) -> float | np.ndarray:
    if unit in ("", "k", "kelvin"):
        return value
    if unit in ("c", "degc", "celsius"):
        return value + ZERO_CELSIUS
    if unit in ("f", "degf", "fahrenheit"):
        return (value - 32) / 1.8 + ZERO_CELSIUS
    raise InputError(f"unknown unit of temperature {unit!r}; use K or °C")


def to_wavenumber(axis: np.ndarray, unit: str) -> np.ndarray:
    """An axis in one of `AXIS_UNITS`, as vacuum wavenumbers in cm⁻¹."""
    unit = unicodedata.normalize("NFKC", unit).replace("μ", "u")
    if unit in _PER_CM:
        cause = f"the axis is in {unit}, which may mean vacuum or air"
        remedy = f"specify --axis-unit {unit}-vacuum or {unit}-air"
        raise InputError(f"{cause}; {remedy}", "missing_option")
    require_choice("axis unit", unit, AXIS_UNITS)
    axis, (length, _, medium) = np.asarray(axis, float), unit.partition("-")
    if np.isnan(axis).any() or not np.any(axis > 0):
        raise InputError("the spectral axis has values that are missing, or none that is positive")
    if unit in _HERTZ:
        return axis * (_HERTZ[unit] / 100) / LIGHT_SPEED_M_PER_S
    if unit == "cm-1":
        return axis
    if not np.all(axis > 0):
        raise InputError("the spectral axis has wavelengths that are zero or negative")
    wavenumber = _PER_CM[length] / axis
    if medium == "air":
        for _ in range(2):  # Ciddor's index of standard air is a function of the vacuum value
            square = (wavenumber / 1e4) ** 2
            index = 1 + 0.05792105 / (238.0185 - square) + 0.00167917 / (57.362 - square)
            wavenumber = _PER_CM[length] / (axis * index)
    return wavenumber
