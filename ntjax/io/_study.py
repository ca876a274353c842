"""Study files: the grid of a sweep, in TOML."""

import re
import tomllib
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.checks import ascending_pair, vector
from ntjax._core.errors import InputError, require_choice, require_known_format
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax._core.version import FORMAT_VERSION
from ntjax.io._text import read_text


class Study(NamedTuple):
    """docs/batches.md explains each key."""

    profiles: list[Any]
    noise: list[float]
    lines: dict[str, np.ndarray]
    seeds: list[int]
    methods: list[str]
    regularizers: list[Any]
    rules: list[Any]
    gamma: list[float]
    t0: float
    molecule: str | int
    bins: int
    t_range: tuple[float, float] | None


def read_study(path: PathLike) -> Study:
    text = read_text(path)
    try:
        return parse_study(tomllib.loads(text.replace("\u00a0", " ")))
    except tomllib.TOMLDecodeError as error:
        hint = "; use straight quotation marks" if re.search("[“”‘’]", text) else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def _listed(content: Mapping[str, Any], key: str, kinds: Any, default: list) -> list:
    values = content.get(key, default)
    values = list(values) if isinstance(values, list | tuple | np.ndarray) else [values]
    if any(isinstance(value, bool) or not isinstance(value, kinds) for value in values):
        raise InputError(f"the study's {key} holds a value of the wrong kind: {content[key]!r}")
    if len(set(values)) < len(values):
        raise InputError(f"the study's {key} repeats a value; give each once")
    return values


def _single(content: Mapping[str, Any], key: str, kinds: Any, default: Any) -> Any:
    values = _listed(content, key, kinds, [default])
    if len(values) != 1:
        raise InputError(f"the study's {key} must be one value, not {content[key]!r}")
    return values[0]


def _energies(name: str, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping):
        return vector(f"the line set {name}", given)
    if set(given) != {"start", "stop", "count"} or not isinstance(given["count"], int):
        raise InputError(f"the line set {name} must be a list, or have start, stop and count")
    require_within_limit("lines in a table", given["count"], "give fewer")
    ends = vector(f"the line set {name}", [given["start"], given["stop"]])
    return np.linspace(ends[0], ends[1], max(given["count"], 0))


def parse_study(content: Mapping[str, Any]) -> Study:
    for key in content:
        require_choice("key in the study", key, (*Study._fields, "format_version"))
    require_known_format(content.get("format_version", FORMAT_VERSION), "the study")
    for key in ("profiles", "noise", "lines"):
        if key not in content or (hasattr(content[key], "__len__") and not len(content[key])):
            raise InputError(f"the study has no {key}; add some")
    lines = (
        content["lines"] if isinstance(content["lines"], Mapping) else {"lines": content["lines"]}
    )
    seeds = content.get("seeds", 1)
    if isinstance(seeds, int):
        require_within_limit("cells in a sweep", seeds, "split the study")
    is_count = isinstance(seeds, int)
    seeds = list(range(seeds)) if is_count else _listed(content, "seeds", Integral, [])
    if not seeds or min(seeds) < 0:
        raise InputError("the study's seeds must be a positive count, or whole numbers from 0")
    regularizers = _listed(content, "regularizers", str | Callable, [])
    gamma = [float(value) for value in _listed(content, "gamma", Real, [])]
    methods = _listed(content, "methods", str, [] if regularizers or gamma else ["auto"])
    if "lcurve" in methods or gamma or "rules" in content:
        regularizers = regularizers or ["curvature"]
    t_range = content.get("t_range")
    return Study(
        profiles=_listed(content, "profiles", str, []),
        noise=[float(value) for value in _listed(content, "noise", Real, [])],
        lines={name: _energies(name, given) for name, given in lines.items()},
        seeds=seeds,
        methods=[method for method in methods if method != "lcurve"],
        regularizers=regularizers,
        rules=_listed(content, "rules", str | Callable, [] if gamma else ["corner"]),
        gamma=gamma,
        t0=float(_single(content, "t0", Real, 700.0)),
        molecule=_single(content, "molecule", str | int, "H2O"),
        bins=_single(content, "bins", Integral, 30),
        t_range=None if t_range is None else ascending_pair("the study's t_range", t_range),
    )
