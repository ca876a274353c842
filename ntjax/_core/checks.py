"""Checks that several input types share, with pointed words for common mistakes of unit."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from ntjax._core.errors import InputError

Options = TypeVar("Options")
LEAST_KELVIN = 70.0  # below liquid air, a temperature is more likely in °C


def vector(name: str, values: Any, length: int | None = None) -> np.ndarray:
    """`values` as a finite one-dimensional float array."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers") from None
    if array.ndim != 1 or length not in (None, array.size):
        wanted = "a list of numbers" if length is None else f"{length} numbers"
        raise InputError(f"{name} has shape {array.shape}; give {wanted}")
    finite = np.isfinite(array)
    if not finite.all():
        row = int(np.argmin(finite))
        kind = "NaN or missing" if np.isnan(array[row]) else "infinite"
        raise InputError(f"{name} is {kind} in row {row + 1}; mend or remove it", "not_finite")
    return array


def require_kelvin(name: str, value: float) -> None:
    if not np.isfinite(value):
        raise InputError(f"{name} is {value}; give a temperature in K")
    if value < LEAST_KELVIN:
        remedy = f"if that is °C, give {value + 273.15:g} K"
        raise InputError(f"{name} is {value:g} K, colder than liquid air; {remedy}")


def require_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise InputError(f"{name} is {value:g}; it must be positive and finite")


def require_mole_fraction(values: Any) -> None:
    array = np.asarray(values, dtype=float)
    if 1 < array.max() <= 100:
        raise InputError(
            f"the mole fraction is {array.max():g}, above 1; if that is percent, "
            f"give {array.max() / 100:g}"
        )
    if not np.all((array >= 0) & (array <= 1)):
        raise InputError("a mole fraction must lie between 0 and 1")


def ascending_pair(name: str, pair: Any) -> tuple[float, float]:
    low, high = vector(name, pair, 2)
    if not low < high:
        raise InputError(f"{name} is {low:g}:{high:g}; give the lower end first")
    return float(low), float(high)


def taken(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """A dataclass from those of the given values that are its fields."""
    names = (field.name for field in dataclasses.fields(kind))  # type: ignore[arg-type]
    return kind(**{name: given[name] for name in names if name in given})
