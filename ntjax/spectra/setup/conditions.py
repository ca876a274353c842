"""What is known about a measurement, beside its spectrum."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from ntjax import physics
from ntjax._core import checks
from ntjax._core.cell import CellCalibration, list_digest
from ntjax._core.errors import InputError, require_choice
from ntjax._core.linelist import LineList, span
from ntjax._core.naming import added_field
from ntjax._core.spectrum import CONDITIONS, Spectrum
from ntjax.io import load_cell
from ntjax.spectra.setup.bath import checked_bath
from ntjax.spectra.setup.instrument import Instrument

HIGHEST_ATM = 300
_DEFAULT_MOLE_FRACTION = 0.01
_STRONG_LINES = 200


@dataclass(frozen=True)
class RoomAir:
    """A known stretch of the beam outside the gas under study. Its columns are trusted to 10%.

    Attributes:
        length_cm: How much of the beam it fills.
        mole_fraction: Of the reported gas, or a mapping such as `{"H2O": 0.01, "CO2": 4e-4}`.
        temperature: Of the air, K.
        pressure_atm: Of the air.
    """

    length_cm: float
    mole_fraction: float | Mapping[str, float]
    temperature: float = 296.0
    pressure_atm: float = 1.0

    def __post_init__(self) -> None:
        checks.require_positive("the length of room air", self.length_cm)
        checks.require_positive("the pressure of room air", self.pressure_atm)
        checks.require_kelvin("the temperature of room air", self.temperature)
        if isinstance(self.mole_fraction, Mapping):
            each = self.mole_fraction.items()
            by_name = {physics.molecule_name(gas): float(fraction) for gas, fraction in each}
            checks.require_mole_fraction([0, *by_name.values()])
            object.__setattr__(self, "mole_fraction", by_name)
        else:
            checks.require_mole_fraction(self.mole_fraction)


@dataclass(frozen=True, eq=False)
class Setup:
    """The line list and the conditions of a spectrum. What is None is taken from its file.

    Attributes:
        lines: The list of the reported gas. Given several lists, it is the first, and the
            others become `further_gases`.
        pressure_atm: Of the gas.
        mole_fraction: For self-broadening; an inversion only starts from it. Default 0.01.
        band: The part of the spectrum to use, cm⁻¹.
        path_length_cm: Lets an inversion report the mole fraction; needed to simulate.
        lineshape: "voigt", or "sdvoigt" for the list's speed dependence.
        wing: Where lines are cut off, cm⁻¹. By default the deeper a line, the further it reaches.
        room_air: A known stretch of the beam outside the gas.
        instrument: For a spectrometer that does not resolve the lines.
        further_gases: The lists of other gases that absorb in the band.
        well_mixed: All gases share one distribution of temperature.
        calibration: From `calibrate_cell`, or the file that it was saved in.
        strength_uc: The relative 1σ error of the strong lines' strengths, if it is known.
        stray_light: The 1σ share of light that did not cross the gas; 0 rules it out. By default
            0.15, but 0.005 for each of several lasers unless its own lines show more.
        pressure_range_atm: In place of `pressure_atm`: fit it, between these.
        broadening: The bath gas's widths over air's, taken as right to 10%; argon has about 0.45.
        bath: In its place, gases that the list has widths for: `"He"`, or their shares, as in
            `{"CO2": 0.3, "air": 0.7}`.
    """

    lines: LineList
    pressure_atm: float | None = None
    _: KW_ONLY
    mole_fraction: float | None = None
    band: tuple[float, float] | None = None
    path_length_cm: float | None = None
    lineshape: str = "voigt"
    wing: float | None = None
    room_air: RoomAir | None = None
    instrument: Instrument | None = None
    further_gases: Sequence[LineList] = added_field(())
    well_mixed: bool = added_field(False)
    calibration: Any = added_field(None)
    strength_uc: float | None = added_field(None)
    stray_light: float | None = added_field(None)
    pressure_range_atm: tuple[float, float] | None = added_field(None)
    broadening: float | None = added_field(None)
    bath: str | Mapping[str, float] | None = added_field(None)

    def __post_init__(self) -> None:
        self._sort_gases()
        require_choice("lineshape", self.lineshape, physics.LINESHAPES)
        for name in ("pressure_atm", "path_length_cm", "wing"):
            if getattr(self, name) is not None:
                checks.require_positive(name, getattr(self, name))
        self._check_pressure()
        object.__setattr__(self, "bath", checked_bath(gases_of(self), self.bath, self.broadening))
        for name in ("strength_uc", "stray_light"):
            if not 0 <= (error := getattr(self, name) or 0) <= 0.5:
                raise InputError(f"{name} is {error:g}; give a 1σ from 0 to 0.5, like 1% or 0.01")
        if self.mole_fraction is not None:
            checks.require_mole_fraction(self.mole_fraction)
        if self.band is not None:
            object.__setattr__(self, "band", checks.ascending_pair("the band", self.band))
        room_fractions_of(self)
        for lines in gases_of(self) if self.lineshape == "sdvoigt" else ():
            if gap := physics.speed_dependence_gap(lines):
                warnings.warn(f"{lines.name} has {gap}", stacklevel=1)
        if self.calibration is not None:
            self._check_calibration()

    def __repr__(self) -> str:
        text = " + ".join(f"{physics.molecule_name(g.molecule)} ({g.name})" for g in gases_of(self))
        for field in fields(self)[1:]:
            if field.name != "further_gases" and (v := getattr(self, field.name)) != field.default:
                text += f", {field.name}=" + (f"{v:.6g}" if isinstance(v, float) else repr(v))
        return f"<Setup for {text}>"

    def _check_pressure(self) -> None:
        if self.pressure_range_atm is not None:
            if self.pressure_atm is not None:
                raise InputError("--pressure states it and --pressure-range fits it; drop one")
            ends = checks.ascending_pair("the range of pressure", self.pressure_range_atm)
            checks.require_positive("the lowest pressure", ends[0])
            object.__setattr__(self, "pressure_range_atm", ends)
        if (atm := max(self.pressure_range_atm or [self.pressure_atm or 0])) > HIGHEST_ATM:
            raise InputError(
                f"the pressure is {atm:g} atm, at which lines are no longer distinct; is that "
                "Torr or mbar?"
            )

    def _check_calibration(self) -> None:
        if not isinstance(cell := self.calibration, CellCalibration):
            if not isinstance(cell, str | os.PathLike):
                raise InputError("calibration must be from ntjax.calibrate_cell, or its file")
            object.__setattr__(self, "calibration", cell := load_cell(cell))
        if list_digest(self.lines, cell.covered) != cell.list_digest:
            raise InputError(
                f"the calibration was made for the list {cell.list_name}, and {self.lines.name} "
                f"has other lines in {span(cell.covered)}; use that list, or calibrate anew",
                "no_match",
            )

    def _sort_gases(self) -> None:
        given: Any = self.lines
        gases = [*given] if isinstance(given, list | tuple) else [given]
        gases += self.further_gases
        if not gases or not all(isinstance(lines, LineList) for lines in gases):
            raise InputError("Setup needs a line list; read one with ntjax.read_lines")
        molecules = [lines.molecule for lines in gases]
        if twice := [lines for lines in gases if molecules.count(lines.molecule) > 1]:
            raise InputError(
                f"both {twice[0].name} and {twice[-1].name} hold lines of "
                f"{physics.molecule_name(twice[0].molecule)}, which would count twice; keep one"
            )
        object.__setattr__(self, "lines", gases[0])
        object.__setattr__(self, "further_gases", tuple(gases[1:]))


def bath_widths(setup: Setup) -> list:
    """What a run's identity must hold besides the set-up, whose own leaves them out."""
    return [[lines.by_others for lines in gases_of(setup)]] if setup.bath else []


def gases_of(setup: Setup) -> tuple[LineList, ...]:
    """The reported gas first."""
    return (setup.lines, *setup.further_gases)


def room_fractions_of(setup: Setup) -> np.ndarray:
    """Each gas's mole fraction in the room air."""
    stated = setup.room_air.mole_fraction if setup.room_air else 0.0
    molecules = [lines.molecule for lines in gases_of(setup)]
    if not isinstance(stated, Mapping):
        return np.append(stated, np.zeros(len(molecules) - 1))
    by_number = {physics.molecule_number(gas): fraction for gas, fraction in stated.items()}
    if unlisted := by_number.keys() - set(molecules):
        gas = physics.molecule_name(min(unlisted))
        raise InputError(f"the room air holds {gas}, and no list has its lines; add it to --lines")
    return np.array([by_number.get(molecule, 0.0) for molecule in molecules])


def pressure_of(setup: Setup) -> float:
    """In atm: as stated, or the middle of its range. A spectrum's file may supply it."""
    if setup.pressure_range_atm is not None:
        return float(np.sqrt(np.prod(setup.pressure_range_atm)))
    if setup.pressure_atm is None:
        raise InputError("no pressure is stated; give --pressure, like 760Torr", "missing_option")
    return setup.pressure_atm


def mole_fraction_of(setup: Setup) -> float:
    return _DEFAULT_MOLE_FRACTION if setup.mole_fraction is None else setup.mole_fraction


def mole_fractions_of(setup: Setup) -> np.ndarray:
    """For each gas, where its self-broadening starts from."""
    return np.append(mole_fraction_of(setup), [_DEFAULT_MOLE_FRACTION] * len(setup.further_gases))


def options_given(setup: Setup) -> list[str]:
    """Those of `CONDITIONS` that the set-up settles, whatever a file states."""
    fitted = ["pressure_atm"] if setup.pressure_range_atm else []
    return [name for name in CONDITIONS if getattr(setup, name) is not None] + fitted


def completed(setup: Setup, spectrum: Spectrum) -> Setup:
    """With the conditions that it lacks taken from the spectrum's file."""
    lacking = set(CONDITIONS) - set(options_given(setup))
    return replace(setup, **{name: getattr(spectrum, name) for name in lacking})


def typical_widths(
    lines: LineList, kelvin: float, pressure_atm: float, mole_fraction: float
) -> tuple[float, float]:
    """The Doppler and the pressure half width of a list's strong lines, cm⁻¹."""
    strong = lines.select(np.sort(np.argsort(lines.strength)[-_STRONG_LINES:]))
    shape = physics.widths(physics.unpack(strong)[0], kelvin, pressure_atm, mole_fraction)
    return float(np.median(shape.doppler)), float(np.median(shape.lorentz))


def typical_half_width(
    lines: LineList, setup: Setup, kelvin: float, pressure_atm: float, resolution: float = 0.0
) -> float:
    """The half width of a list's strong lines, as seen at a `resolution`; both in cm⁻¹."""
    doppler, lorentz = typical_widths(lines, kelvin, pressure_atm, mole_fraction_of(setup))
    return float(physics.voigt_half_width(np.hypot(doppler, resolution / 2), lorentz))
