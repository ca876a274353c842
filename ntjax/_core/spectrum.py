"""Measured or simulated spectra: one, or a stack on one axis."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.checks import vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit
from ntjax._core.linelist import span
from ntjax._core.naming import added_field, aside_field

QUANTITIES = ("intensity", "transmittance", "absorbance", "absorbance10")
CONDITIONS = ("pressure_atm", "mole_fraction", "path_length_cm")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A signal on an axis of vacuum wavenumbers (cm⁻¹), stored in rising order.

    Attributes:
        signal: NaN marks a point to leave out.
        quantity: "intensity", "transmittance", "absorbance" (−ln) or "absorbance10" (−log₁₀).
            If None, lines that dip mean intensity and lines that peak mean absorbance.
        pressure_atm, mole_fraction, path_length_cm: What the file states, if anything.
        ftir: If the file states them, the maximum path difference (cm) and the apodization.
        notes: Doubts about how its file was read. They become warnings of its result.
    """

    wavenumber: np.ndarray
    signal: np.ndarray
    quantity: str | None = None
    _: KW_ONLY
    pressure_atm: float | None = None
    mole_fraction: float | None = None
    path_length_cm: float | None = None
    ftir: tuple[float, str] | None = added_field(None)
    notes: tuple[str, ...] = aside_field(())

    def __post_init__(self) -> None:
        require_within_limit("points in a spectrum", np.size(self.signal), "split the band")
        wavenumber = vector("the spectral axis", self.wavenumber)
        signal = np.asarray(self.signal, dtype=float)
        if signal.shape != wavenumber.shape or signal.size < 2:
            raise InputError(
                f"a spectrum needs one value for each of two or more wavenumbers; got "
                f"{signal.size} values and {wavenumber.size} wavenumbers"
            )
        if self.quantity is not None:
            require_choice("quantity", self.quantity, QUANTITIES)
        order = np.argsort(wavenumber, kind="stable")
        if np.mean(np.diff(wavenumber[order]) == 0) > 0.5:
            raise InputError(
                "most values of the spectral axis are repeated; save it with more digits, "
                "or give --axis START:STEP"
            )
        object.__setattr__(self, "wavenumber", wavenumber[order])
        object.__setattr__(self, "signal", signal[order])

    def __repr__(self) -> str:
        known = {name: getattr(self, name) for name in CONDITIONS}
        stated = [f", {name} {value:.4g}" for name, value in known.items() if value is not None]
        what = f"{self.signal.size:,} points of {self.quantity or 'signal'}"
        return f"<Spectrum: {what} in {span(self.wavenumber)}{''.join(stated)}>"


def as_spectra(data: Any) -> list[Spectrum]:
    """The windows of one path, from one spectrum or several. Empty for anything else."""
    spectra = list(data) if isinstance(data, list | tuple) else [data]
    return spectra if all(isinstance(spectrum, Spectrum) for spectrum in spectra) else []


class Part(NamedTuple):
    """Of a stack that joins several spectra of each path."""

    points: int
    quantity: str | None
    ftir: tuple[float, str] | None
    notes: tuple[str, ...]


class SpectrumStack(NamedTuple):
    """Spectra on one rising axis, or with `parts` on several end to end.

    `conditions` has those of `CONDITIONS` that are stated.
    """

    wavenumber: np.ndarray
    signals: np.ndarray
    quantity: str | None
    conditions: dict[str, np.ndarray]
    ftir: tuple[float, str] | None = None
    notes: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, paths: Sequence[Sequence[Spectrum]]) -> "SpectrumStack":
        """From paths that differ only in their signals and in the values of their conditions."""

        def of_window(spectra: Sequence[Spectrum]) -> "SpectrumStack":
            first = spectra[0]
            stated = [name for name in CONDITIONS if getattr(first, name) is not None]
            conditions = {n: np.array([getattr(s, n) for s in spectra], float) for n in stated}
            signals = np.array([spectrum.signal for spectrum in spectra])
            more = conditions, first.ftir, first.notes
            return cls(first.wavenumber, signals, first.quantity, *more)

        return cls.joined([of_window(spectra) for spectra in zip(*paths, strict=True)])

    @classmethod
    def joined(cls, stacks: Sequence["SpectrumStack"]) -> "SpectrumStack":
        """Windows of the same paths. Of their conditions, the first that is stated holds."""
        if len(stacks) == 1:
            return stacks[0]
        conditions = {name: v for stack in stacks[::-1] for name, v in stack.conditions.items()}
        axis = np.hstack([stack.wavenumber for stack in stacks])
        signals = np.hstack([stack.signals for stack in stacks])
        parts = tuple(part for stack in stacks for part in stack.each_part)
        return cls(axis, signals, None, conditions, parts=parts)

    @property
    def each_part(self) -> tuple[Part, ...]:
        return self.parts or (Part(self.wavenumber.size, self.quantity, self.ftir, self.notes),)

    def spectra(self, row: int) -> list[Spectrum]:
        stated = {name: float(values[row]) for name, values in self.conditions.items()}
        starts = np.cumsum([part.points for part in self.each_part])[:-1]
        axes, signals = np.split(self.wavenumber, starts), np.split(self.signals[row], starts)
        return [
            Spectrum(axis, signal, part.quantity, **stated, ftir=part.ftir, notes=part.notes)
            for axis, signal, part in zip(axes, signals, self.each_part, strict=True)
        ]

    def select(self, rows: np.ndarray) -> "SpectrumStack":
        """`rows` rise."""
        if rows.size == len(self.signals):
            return self
        conditions = {name: values[rows] for name, values in self.conditions.items()}
        return self._replace(signals=self.signals[rows], conditions=conditions)
