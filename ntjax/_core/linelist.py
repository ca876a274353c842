"""Line parameters in HITRAN's conventions."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.naming import added_field, aside_field

CHECK_THE_BAND = "check the band, the axis and the line list"


class Broadening(NamedTuple):
    """What one collision partner does to each line, at 296 K and 1 atm."""

    gamma: np.ndarray  # Lorentz half width, cm⁻¹/atm
    n: np.ndarray  # its exponent in 296/T
    delta: np.ndarray  # shift, cm⁻¹/atm
    deltap: np.ndarray  # its slope, cm⁻¹/atm/K
    sd: np.ndarray  # speed dependence γ₂/γ₀
    n_sd: np.ndarray  # exponent of γ₂ in 296/T

    def select(self, rows: np.ndarray) -> "Broadening":
        return Broadening(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class LineList:
    """The lines of one molecule, by rising wavenumber. `ntjax.read_lines` makes one.

    Attributes:
        name: Where the lines came from.
        molecule: HITRAN's number.
        wavenumber: Vacuum position, cm⁻¹.
        strength: At 296 K and natural abundance, cm/molecule.
        isotopologue: HITRAN's number for each line's, within the molecule.
        by_air, by_self: Each line's width, shift and speed dependence, with their exponents.
        elower: Lower-state energy, cm⁻¹; a placeholder where `elower_known` is False.
        codes: HITRAN's uncertainty codes for position, strength, air width, self width,
            exponent and shift; 0 where the list has none.
        extras: Columns for narrowing, line mixing and speed dependence, under HITRAN's names in
            lower case; NaN where a line has no value.
        by_others: Likewise, `gamma_X`, `n_X` and `delta_X` for other bath gases.
        is_excerpt: True for a table as papers print them, which leaves weak lines out.
    """

    name: str
    molecule: int
    isotopologue: np.ndarray
    wavenumber: np.ndarray
    strength: np.ndarray
    elower: np.ndarray
    elower_known: np.ndarray
    by_air: Broadening
    by_self: Broadening
    codes: np.ndarray
    extras: dict[str, np.ndarray] | None = added_field(None)
    by_others: dict[str, np.ndarray] | None = aside_field(None)
    is_excerpt: bool = aside_field(False)

    def __repr__(self) -> str:
        where = f" in {span(self.wavenumber)}" if len(self) else ""
        what = f"{len(self):,} lines of HITRAN molecule {self.molecule}"
        return f"<LineList {self.name}: {what}{where}>"

    def __len__(self) -> int:
        return self.wavenumber.size

    def select(self, rows: np.ndarray) -> "LineList":
        """The list with only these lines, given as a mask or as rising indices."""
        columns: Any = {n: v[rows] for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        by_air, by_self = self.by_air.select(rows), self.by_self.select(rows)
        for field in ("extras", "by_others"):
            named = getattr(self, field)
            columns[field] = named and {name: column[rows] for name, column in named.items()}
        return replace(self, **columns, by_air=by_air, by_self=by_self)

    def within(self, low: float, high: float) -> "LineList":
        """The lines in a band, cm⁻¹; an error if there are none."""
        require_lines_in(self, low, high)
        return self.select((self.wavenumber >= low) & (self.wavenumber <= high))


def joined(lists: list[LineList]) -> LineList:
    """Lists of one molecule as one, if they hold other isotopologues or other bands."""
    if len(lists) == 1:
        return lists[0]
    for one, other in itertools.combinations(lists, 2):
        for isotopologue in np.intersect1d(one.isotopologue, other.isotopologue):
            a, b = (lines.wavenumber[lines.isotopologue == isotopologue] for lines in (one, other))
            if a[0] <= b[-1] and b[0] <= a[-1]:
                raise InputError(
                    f"{one.name} and {other.name} hold lines of one gas in one band, which would "
                    "count twice; keep one"
                )
    arrays = [name for name, value in vars(lists[0]).items() if isinstance(value, np.ndarray)]
    columns: dict = {n: np.concatenate([getattr(part, n) for part in lists]) for n in arrays}
    for by in ("by_air", "by_self"):
        columns[by] = Broadening(*np.hstack([getattr(part, by) for part in lists]))
    for field in ("extras", "by_others"):
        named = [(getattr(part, field) or {}, np.full(len(part), np.nan)) for part in lists]
        names = {name for own, _ in named for name in own}
        every = {name: np.hstack([own.get(name, gap) for own, gap in named]) for name in names}
        columns[field] = every or None
    name = " + ".join(part.name for part in lists)
    whole = replace(lists[0], name=name, **columns)
    return whole.select(np.argsort(whole.wavenumber, kind="stable"))


def require_lines_in(lines: LineList, low: float, high: float) -> None:
    if not np.any((lines.wavenumber >= low) & (lines.wavenumber <= high)):
        raise no_lines_in(lines, low, high)


def no_lines_in(lines: LineList, low: float, high: float) -> InputError:
    cause = f"{lines.name} has no lines in {low:g}–{high:g} cm⁻¹"
    remedy = unit_hint(low, high, lines.wavenumber) or CHECK_THE_BAND
    return InputError(f"{cause}: it covers {span(lines.wavenumber)}; {remedy}", "no_match")


def span(wavenumber: np.ndarray) -> str:
    return f"{wavenumber[0]:.6g}–{wavenumber[-1]:.6g} cm⁻¹"


def unit_hint(low: float, high: float, wavenumber: np.ndarray) -> str | None:
    """The remedy for a band that misses the rising `wavenumber` because it is not in cm⁻¹."""
    ends = np.maximum([low, high], 1e-9)
    readings = {"nm": 1e7 / ends, "µm": 1e4 / ends, "THz": ends * 33.35641}
    readings |= {unit: readings["THz"] / 1e3**n for n, unit in enumerate(("GHz", "MHz"), 1)}
    for unit, converted in (readings | {"Hz": readings["THz"] / 1e12}).items():
        if converted.min() < wavenumber[-1] and converted.max() > wavenumber[0]:
            look = f"those numbers look like {unit}, or {converted.min():.6g}:{converted.max():.6g}"
            return f"{look} cm⁻¹; --band is in cm⁻¹, and --axis-unit gives a file's unit"
    return None
