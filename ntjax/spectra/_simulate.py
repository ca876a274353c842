"""A profile to its spectrum."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import ArrayLike

from ntjax._core.checks import require_positive, vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.physics import Band, apply_instrument, prepare_band
from ntjax.physics._instrument import INSTRUMENTS
from ntjax.physics._lines import require_all_cover, unpack, widths
from ntjax.physics._lineshape import voigt_half_width
from ntjax.spectra._setup import RoomAir, Setup

_STEPS_PER_RESOLUTION = 50
_beer = Program(Band.absorbance)


@dataclass(frozen=True)
class Instrument:
    """An instrument function: its full width at half maximum (cm⁻¹) and its shape."""

    resolution: float
    shape: str = "gaussian"

    def __post_init__(self) -> None:
        require_positive("the resolution", self.resolution)
        require_choice("instrument function", self.shape, INSTRUMENTS)


def typical_half_width(setup: Setup, temperature: float) -> float:
    """The half width of the list's strong lines, cm⁻¹."""
    lines = setup.lines.select(np.sort(np.argsort(setup.lines.strength)[-200:]))
    shape = widths(unpack(lines)[0], temperature, setup.pressure, setup.fraction)
    return float(np.median(voigt_half_width(shape.doppler, shape.lorentz)))


def room_absorbance(room: RoomAir, setup: Setup, wavenumber: np.ndarray) -> np.ndarray:
    band = prepare_band(setup.lines, wavenumber, room.pressure_atm, lineshape=setup.lineshape)
    return _through(band, room.temperature, room.mole_fraction, room.length_cm, room.pressure_atm)


def _through(band: Band, temperature: ArrayLike, *rest: ArrayLike) -> np.ndarray:
    require_all_cover(band.partitions, temperature)
    return _beer(band, temperature, *rest)


def simulate_spectrum(
    profile: Profile, setup: Setup, wavenumber: np.ndarray, instrument: Instrument | None = None
) -> Spectrum:
    """The absorbance of a path on an axis (cm⁻¹), without noise."""
    axis = np.sort(vector("the spectral axis", wavenumber))
    if setup.path_length_cm is None:
        raise InputError("a spectrum needs the length of the path; give --path-length, like 50cm")
    with jax.enable_x64(True):
        if instrument is None:
            return Spectrum(axis, _absorbance(profile, setup, axis), "absorbance")
        response, reach = INSTRUMENTS[instrument.shape]
        narrowest = typical_half_width(setup, profile.temperature.max()) / 8
        step = min(instrument.resolution / _STEPS_PER_RESOLUTION, narrowest)
        half = int(reach * instrument.resolution / step)
        # Multiples of a step that the band has no say in, so that no value depends on the band.
        first, last = int(axis[0] / step) - half, int(axis[-1] / step) + half + 1
        require_within_limit("points in a spectrum", last - first, "narrow the band")
        fine = step * np.arange(first, last + 1)
        taps = response(step * np.arange(-half, half + 1) / instrument.resolution)
        shown = np.asarray(apply_instrument(_absorbance(profile, setup, fine), taps))
    return Spectrum(axis, np.interp(axis, fine[half:-half], shown), "absorbance")


def _absorbance(profile: Profile, setup: Setup, axis: np.ndarray) -> np.ndarray:
    fraction = setup.fraction if profile.mole_fraction is None else profile.mole_fraction
    # Segments that are alike, as on a plateau, are computed once.
    states = np.column_stack(np.broadcast_arrays(profile.temperature, fraction))
    states, which = np.unique(states, axis=0, return_inverse=True)
    length_cm = np.bincount(which, profile.length_share) * np.asarray(setup.path_length_cm)
    band = prepare_band(
        setup.lines, axis, setup.pressure, lineshape=setup.lineshape, wing=setup.wing
    )
    absorbance = _through(band, states[:, 0], states[:, 1], length_cm, setup.pressure)
    if setup.room_air is not None:
        absorbance = absorbance + room_absorbance(setup.room_air, setup, axis)
    return absorbance
