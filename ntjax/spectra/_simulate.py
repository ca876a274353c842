"""A profile to its spectrum."""

import jax
import numpy as np
from jaxtyping import ArrayLike

from ntjax._core.checks import vector
from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.physics import Band, prepare_band
from ntjax.physics._lines import require_all_cover, unpack, widths
from ntjax.physics._lineshape import voigt_half_width
from ntjax.spectra._blur import Blur
from ntjax.spectra._setup import RoomAir, Setup, mole_fraction_of, pressure_of

_beer = Program(Band.absorbance)


def typical_half_width(setup: Setup, temperature: float, resolution: float = 0.0) -> float:
    """The half width of the list's strong lines, as seen at a `resolution`; both in cm⁻¹."""
    lines = setup.lines.select(np.sort(np.argsort(setup.lines.strength)[-200:]))
    shape = widths(unpack(lines)[0], temperature, pressure_of(setup), mole_fraction_of(setup))
    return float(
        np.median(voigt_half_width(np.hypot(shape.doppler, resolution / 2), shape.lorentz))
    )


def room_absorbance(room: RoomAir, setup: Setup, wavenumber: np.ndarray) -> np.ndarray:
    band = prepare_band(setup.lines, wavenumber, room.pressure_atm, lineshape=setup.lineshape)
    return _through(band, room.temperature, room.mole_fraction, room.length_cm, room.pressure_atm)


def _through(band: Band, temperature: ArrayLike, *rest: ArrayLike) -> np.ndarray:
    require_all_cover(band.partitions, temperature)
    return _beer(band, temperature, *rest)


def simulate_spectrum(profile: Profile, setup: Setup, wavenumber: np.ndarray) -> Spectrum:
    """The absorbance of a path on an axis (cm⁻¹), without noise."""
    axis = np.sort(vector("the spectral axis", wavenumber))
    if setup.path_length_cm is None:
        raise InputError("a spectrum needs the length of the path; give --path-length, like 50cm")
    with jax.enable_x64(True):
        if setup.instrument is None:
            absorbance = _absorbance(profile, setup, axis)
        else:
            half_width = typical_half_width(setup, profile.temperature.max())
            blur = Blur(setup.instrument, axis[0], axis[-1], half_width)
            absorbance = blur.shown(_absorbance(profile, setup, blur.fine_axis), axis)
    return Spectrum(axis, absorbance, "absorbance")


def _absorbance(profile: Profile, setup: Setup, axis: np.ndarray) -> np.ndarray:
    fraction = mole_fraction_of(setup) if profile.mole_fraction is None else profile.mole_fraction
    # Segments that are alike, as on a plateau, are computed once.
    states = np.column_stack(np.broadcast_arrays(profile.temperature, fraction))
    states, which = np.unique(states, axis=0, return_inverse=True)
    length_cm = np.bincount(which, profile.length_share) * np.asarray(setup.path_length_cm)
    band = prepare_band(
        setup.lines, axis, pressure_of(setup), lineshape=setup.lineshape, wing=setup.wing
    )
    absorbance = _through(band, states[:, 0], states[:, 1], length_cm, pressure_of(setup))
    if setup.room_air is not None:
        absorbance = absorbance + room_absorbance(setup.room_air, setup, axis)
    return absorbance
