"""Stable names for data and functions, by which a resumed run knows that nothing changed."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from numbers import Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def added_field(default: Any) -> Any:
    """A field that a released dataclass did not have. At its default it changes no digest."""
    return dataclasses.field(default=default, kw_only=True, metadata={"added": True})


def aside_field(default: Any) -> Any:
    """A field that only describes, and so changes no digest."""
    return dataclasses.field(default=default, kw_only=True, metadata={"aside": True})


def digest(value: Any) -> str:
    """A hash of nested dataclasses, containers, arrays and plain values."""
    if dataclasses.is_dataclass(value):
        value = {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if not (field.metadata.get("added") and getattr(value, field.name) is field.default)
            and not field.metadata.get("aside")
        }
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, CodeType):
        value = (value.co_code, value.co_consts, value.co_names)
    if isinstance(value, Real) and float(value) == value:
        return hashlib.sha256(repr(float(value)).encode()).hexdigest()[:32]  # 700 is 700.0
    if isinstance(value, frozenset):
        value = sorted(map(repr, value))
    if isinstance(value, list | tuple):
        content = " ".join(map(digest, value)).encode()
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        plain = array.astype(str) if array.dtype == object else array
        content = f"{plain.dtype}{plain.shape}".encode() + plain.tobytes()
    elif callable(value):
        content = describe_callable(value).encode()
    elif isinstance(value, str | bytes | int | float | None):
        content = repr(value).encode()
    else:
        content = type(value).__name__.encode()  # its repr may hold an address
    return hashlib.sha256(content).hexdigest()[:32]


def state_of(value: Any, depth: int = 4) -> Any:
    """The attributes of an object, or of a method's owner, as plain data for a `digest`."""
    value = getattr(value, "__self__", value)
    slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
    is_code = isinstance(value, type | ModuleType | FunctionType)
    names = [] if is_code or not depth else [*getattr(value, "__dict__", ()), *slots]
    state = {name: state_of(getattr(value, name, None), depth - 1) for name in map(str, names)}
    return state if state and not hasattr(value, "__array__") else value


def describe_callable(function: Callable) -> str:
    """`module:name`, and a hash of its code and of the values that are bound to it."""
    bound: list[Any] = []
    while isinstance(function, functools.partial):
        bound += [function.args, function.keywords]
        function = function.func
    name = f"{function.__module__}:{getattr(function, '__qualname__', type(function).__name__)}"
    if not name.startswith("ntjax."):
        cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        bound += [getattr(function, part, None) for part in ("__code__", "__defaults__")]
        bound += [cell for cell in cells if not callable(cell)]
    return f"{name}#{digest(bound)[:8]}" if bound else name


def run_id(identity: Any, behaviour: str) -> str:
    """`behaviour` is that of the user's own functions; empty if there are none."""
    return "-".join(filter(None, [digest(identity), behaviour]))


def is_same_run(stored: object, ours: str) -> bool:
    """Format 1 also has runs that did not record how the user's functions behaved."""
    return stored in (ours, ours.partition("-")[0])
