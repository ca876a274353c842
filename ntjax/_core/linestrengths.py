"""A table of normalized linestrengths."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ntjax._core.checks import require_kelvin, require_positive, vector
from ntjax._core.constants import MOLECULES_KELVIN_PER_CM3_ATM
from ntjax._core.errors import InputError
from ntjax._core.limits import require_within_limit
from ntjax._core.naming import added_field

_HIGHEST_ENERGY = 100_000.0  # cm⁻¹; every molecule has dissociated below it


@dataclass(frozen=True, eq=False)
class Linestrengths:
    """Normalized linestrengths Ŝ(E″): each line's area over its area in uniform gas at `t0`.

    Attributes:
        elower: Lower-state energies, cm⁻¹.
        snorm: Normalized linestrengths.
        snorm_uc: Their absolute 1σ errors, if known.
        t0: Reference temperature, K.
        molecule: HITRAN name or number.
        isotopologue: HITRAN's number for it within the molecule.
        covariance: Covariance of `snorm`, in place of `snorm_uc` where errors are correlated.
        wavenumber: Each line's position, cm⁻¹. With it, stimulated emission is allowed for.
    """

    elower: np.ndarray
    snorm: np.ndarray
    snorm_uc: np.ndarray | None = None
    _: KW_ONLY
    t0: float
    molecule: str | int = "H2O"
    isotopologue: int = 1
    covariance: np.ndarray | None = None
    wavenumber: np.ndarray | None = added_field(None)

    def __post_init__(self) -> None:
        require_kelvin("T0", self.t0)
        elower = _energies(self.elower)
        checked = {"elower": elower, "snorm": vector("snorm", self.snorm, elower.size)}
        if self.covariance is not None:
            checked["covariance"] = _covariance(self.covariance, elower.size)
            checked["snorm_uc"] = np.sqrt(np.diag(checked["covariance"]))
        elif self.snorm_uc is not None:
            checked["snorm_uc"] = _errors(self.snorm_uc, elower.size)
        if self.wavenumber is not None:
            checked["wavenumber"] = vector("wavenumber", self.wavenumber, elower.size)
            require_positive("a line's wavenumber", checked["wavenumber"].min())
        if 2 * np.count_nonzero(checked["snorm"] <= 0) > elower.size:
            text = "most of snorm is zero or negative; check the sign and the column"
            raise InputError(text, "no_signal")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        what = f"{self.elower.size:,} of {self.molecule} at T0 = {self.t0:g} K"
        errors = "without" if self.snorm_uc is None else "with"
        ends = f"{self.elower.min():.0f}–{self.elower.max():.0f}"
        return f"<Linestrengths: {what}, E″ {ends} cm⁻¹, {errors} errors>"

    @classmethod
    def from_areas(
        cls,
        elower: Any,
        area: Any,
        strength: Any,
        area_uc: Any = None,
        *,
        t0: float,
        molecule: str | int = "H2O",
        isotopologue: int = 1,
        wavenumber: Any = None,
    ) -> "Linestrengths":
        """From integrated areas. The column of the result is then in atm·cm.

        Args:
            elower: Lower-state energies, cm⁻¹.
            area, area_uc: Each line's integrated absorbance and its 1σ error, cm⁻¹.
            strength: At `t0`, in cm⁻²/atm. HITRAN's cm/molecule are recognised by their size,
                twenty decades smaller, and converted.
            t0: The reference temperature, K.
            molecule, isotopologue: By HITRAN's name or numbers.
            wavenumber: Of each line, cm⁻¹, so that stimulated emission is allowed for.
        """
        area = vector("area", area)
        strength = vector("strength", strength, area.size)
        if np.any(strength <= 0):
            raise InputError("a reference strength is zero or negative; remove that line")
        require_kelvin("T0", t0)
        if strength.max(initial=0) < 1e-15:
            strength = strength * MOLECULES_KELVIN_PER_CM3_ATM / t0
        errors = None if area_uc is None else vector("area_uc", area_uc, area.size) / strength
        gas: Any = {"molecule": molecule, "isotopologue": isotopologue}
        return cls(elower, area / strength, errors, t0=t0, wavenumber=wavenumber, **gas)

    def select(self, rows: np.ndarray) -> "Linestrengths":
        """The table with only these rows, given as indices or as a mask."""
        kept: Any = {n: v[rows] for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        if self.covariance is not None:
            kept["covariance"] = kept["covariance"][:, rows]
        return replace(self, **kept)


def _energies(values: Any) -> np.ndarray:
    elower = vector("elower", values)
    require_within_limit("lines in a table", elower.size, "average lines of like E″ first")
    distinct = set(elower.tolist())  # np.unique would yield the GIL, which slows a batch's threads
    for energy in distinct:
        if not 0 <= energy <= _HIGHEST_ENERGY:
            raise InputError(f"elower is {energy:g}, no energy in cm⁻¹; mend or remove that line")
    if len(distinct) < 2:
        raise InputError(
            f"too few distinct E″: {len(distinct)}; one temperature needs 2 and a distribution 3",
            "too_few_lines",
        )
    return elower


def _errors(values: Any, count: int) -> np.ndarray:
    errors = vector("snorm_uc", values, count)
    if errors.min() <= 0:
        row = int(np.argmax(errors <= 0))
        remedy = "every σ must be positive, or leave the column out"
        raise InputError(f"snorm_uc is {errors[row]:g} in row {row + 1}; {remedy}", "bad_sigma")
    return errors


def _covariance(values: Any, count: int) -> np.ndarray:
    require_within_limit("lines in a table with a covariance", count, "bin the lines first")
    matrix = np.array(values, dtype=float)
    if matrix.shape != (count, count):
        raise InputError(f"the covariance has shape {matrix.shape}; it must be {count} × {count}")
    try:
        factor = np.linalg.cholesky(matrix)
        scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        valid = bool(np.isfinite(factor).all() and np.all(abs(matrix - matrix.T) <= 1e-6 * scale))
    except np.linalg.LinAlgError:
        valid = False
    if not valid:
        raise InputError("the covariance must be symmetric and positive definite", "bad_sigma")
    return matrix
