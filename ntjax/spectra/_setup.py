"""What is known about a measurement, beside its spectrum."""

from dataclasses import KW_ONLY, dataclass, replace

from ntjax._core.checks import (
    ascending_pair,
    require_kelvin,
    require_mole_fraction,
    require_positive,
)
from ntjax._core.errors import InputError, require_choice
from ntjax._core.linelist import LineList
from ntjax._core.spectrum import Spectrum
from ntjax.physics._band import LINESHAPES
from ntjax.physics._instrument import INSTRUMENTS

_HIGHEST_PRESSURE_ATM = 300
_DEFAULT_MOLE_FRACTION = 0.01


@dataclass(frozen=True)
class Instrument:
    """An instrument function: its full width at half maximum (cm⁻¹) and its shape."""

    resolution: float
    shape: str = "gaussian"

    def __post_init__(self) -> None:
        require_positive("the resolution", self.resolution)
        require_choice("instrument function", self.shape, INSTRUMENTS)


@dataclass(frozen=True)
class RoomAir:
    """A known stretch of the beam outside the gas under study. Its column is trusted to 10%."""

    length_cm: float
    mole_fraction: float
    temperature: float = 296.0
    pressure_atm: float = 1.0

    def __post_init__(self) -> None:
        require_positive("the length of room air", self.length_cm)
        require_positive("the pressure of room air", self.pressure_atm)
        require_mole_fraction(self.mole_fraction)
        require_kelvin("the temperature of room air", self.temperature)


@dataclass(frozen=True, eq=False)
class Setup:
    """The line list and the conditions of a spectrum. What is None is taken from its file.

    Attributes:
        mole_fraction: For self-broadening; an inversion only starts from it. Default 0.01.
        band: The part of the spectrum to use, cm⁻¹.
        path_length_cm: Lets an inversion report the mole fraction; needed to simulate.
        lineshape: "voigt", or "sdvoigt" for the list's speed dependence.
        wing: Where lines are cut off, cm⁻¹; by default 5 per atm, and at least 1.
        instrument: For a spectrometer that does not resolve the lines.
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

    def __post_init__(self) -> None:
        if not isinstance(self.lines, LineList):
            raise InputError("Setup needs a line list; read one with ntjax.read_lines")
        require_choice("lineshape", self.lineshape, LINESHAPES)
        for name in ("pressure_atm", "path_length_cm", "wing"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if (self.pressure_atm or 0) > _HIGHEST_PRESSURE_ATM:
            raise InputError(
                f"the pressure is {self.pressure_atm:g} atm, at which lines are no longer "
                "distinct; is that Torr or mbar?"
            )
        if self.mole_fraction is not None:
            require_mole_fraction(self.mole_fraction)
        if self.band is not None:
            object.__setattr__(self, "band", ascending_pair("the band", self.band))


def pressure_of(setup: Setup) -> float:
    """In atm. A spectrum's file may supply it, so a `Setup` alone need not."""
    if setup.pressure_atm is None:
        raise InputError(
            "the pressure is not stated; give --pressure, like 760Torr", "missing_option"
        )
    return setup.pressure_atm


def mole_fraction_of(setup: Setup) -> float:
    return _DEFAULT_MOLE_FRACTION if setup.mole_fraction is None else setup.mole_fraction


def completed(setup: Setup, spectrum: Spectrum) -> Setup:
    """With the conditions that it lacks taken from the spectrum's file."""
    names = ("pressure_atm", "mole_fraction", "path_length_cm")
    return replace(setup, **{n: getattr(spectrum, n) for n in names if getattr(setup, n) is None})
