"""The bath gas: a list whose widths and shifts "in air" are those in another gas."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ntjax._core.constants import HITRAN_KELVIN
from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList
from ntjax.physics import molecule_name

_HOT_KELVIN = 1500.0  # a mixture's one power of T is exact there, and at 296 K
_BROADENINGS = 0.05, 10


def rewidened(lines: LineList, factor: Any, change: Any, *partners: str) -> LineList:
    """With a factor on these partners' widths, and a change of their exponents, in any profile."""
    extras, by = dict(lines.extras or {}), "|".join(partners)
    for name, values in extras.items():
        if re.fullmatch(rf"gamma_(sdv|ht)_\d_({by})_296", name):
            extras[name] = values * factor
        elif re.fullmatch(rf"n_(sdv|ht)_({by})_296", name):
            extras[name] = values + change
    old = {f"by_{partner}": getattr(lines, f"by_{partner}") for partner in partners}
    new = {name: by._replace(gamma=by.gamma * factor, n=by.n + change) for name, by in old.items()}
    return replace(lines, extras=extras or None, **new)


def _by(lines: LineList, gas: str) -> tuple[np.ndarray, ...]:
    """The width, its exponent and the shift. A line that has none differs from air as most do."""
    air, stated = lines.by_air, lines.by_others or {}
    if f"gamma_{gas}" not in stated:
        own = air if gas == "air" else lines.by_self
        return own.gamma, own.n, own.delta
    gamma, n, delta = (stated.get(f"{v}_{gas}", np.nan * air.n) for v in ("gamma", "n", "delta"))
    ratio = np.median(gamma[gamma > 0] / (air.gamma[gamma > 0] + 1e-9))
    gamma = np.where(gamma > 0, gamma, ratio * air.gamma)
    return gamma, np.where(np.isnan(n), air.n, n), np.nan_to_num(delta)


def in_bath(lines: LineList, bath: Any, broadening: float | None = None) -> LineList:
    """`bath` is from `checked_bath`. The list remembers air, so `{"air": 1}` undoes this."""
    if not (bath or broadening):
        return lines
    air, cooling = lines.by_air, HITRAN_KELVIN / _HOT_KELVIN
    parts = [(x, *_by(lines, gas)) for gas, x in (bath or {"air": 1}).items()]
    cold, hot, delta = np.sum([(x * g, x * g * cooling**n, x * d) for x, g, n, d in parts], 0)
    n = np.log((hot + 1e-12) / (cold + 1e-12)) / np.log(cooling)
    of_air = {"gamma_air": air.gamma, "n_air": air.n, "delta_air": air.delta}
    lines = rewidened(lines, (broadening or 1) * cold / (air.gamma + 1e-12), n - air.n, "air")
    others = of_air | (lines.by_others or {})
    return replace(lines, by_air=lines.by_air._replace(delta=delta), by_others=others)


def checked_bath(gases: Sequence[LineList], bath: Any, broadening: Any) -> dict[str, float] | None:
    """Each gas's share, by its name in lower case."""
    if broadening is not None and bath is not None:
        raise InputError("--broadening and --bath both give the widths; drop one")
    if broadening is not None and not _BROADENINGS[0] <= broadening <= _BROADENINGS[1]:
        raise InputError(f"the broadening is {broadening:g}; give the widths over air's, like 0.45")
    if bath is None:
        return None
    stated = bath if isinstance(bath, Mapping) else {bath: 1}
    shares = {str(gas).strip().lower(): float(share) for gas, share in stated.items()}
    if not (abs((total := sum(shares.values())) - 1) < 0.011 and min(shares.values()) >= 0):
        raise InputError(f"the bath's shares add up to {total:g}; give them like CO2=0.3,air=0.7")
    for lines in gases:
        columns = (lines.by_others or {}).items()
        known = [name[6:] for name, v in columns if name.startswith("gamma_") and np.any(v > 0)]
        for gas, name in zip(stated, shares, strict=False):
            if name not in (*known, "air", molecule_name(lines.molecule).lower()):
                raise InputError(
                    f"{lines.name} has no column gamma_{gas}, only widths in "
                    f"{', '.join(['air', *known])}; give their ratio to air's with --broadening"
                )
    return shares
