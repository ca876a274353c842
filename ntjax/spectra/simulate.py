"""A profile to its spectrum."""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import ArrayLike

from ntjax._core.checks import vector
from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.physics import Band, prepare_band, require_all_cover
from ntjax.spectra.effects.optics import Optics, optics_for
from ntjax.spectra.setup.conditions import (
    Setup,
    gases_of,
    mole_fraction_of,
    pressure_of,
    room_fractions_of,
    typical_half_width,
)

_FINER_THAN_FIT = 8  # of the fine axis over an inversion's, since a simulation is made only once

_beer = Program(Band.absorbance)
_transmittance = Program(Optics.transmittance)


def simulate_spectrum(profile: Profile, setup: Setup, wavenumber: np.ndarray) -> Spectrum:
    """The absorbance of a path on an axis (cm⁻¹), without noise.

    Further gases of the set-up absorb only in its room air.
    """
    axis = np.sort(vector("the spectral axis", wavenumber))
    if setup.path_length_cm is None:
        raise InputError("a spectrum needs the length of the path; give --path-length, like 50cm")
    if setup.pressure_range_atm is not None:
        raise InputError("a simulation needs one pressure; give --pressure in place of its range")
    with jax.enable_x64(True):
        if setup.instrument is None:
            return Spectrum(axis, _absorbance(profile, setup, axis), "absorbance")
        half_width = typical_half_width(
            setup.lines, setup, profile.temperature.max(), pressure_of(setup)
        )
        optics, fine = optics_for(setup.instrument, axis[0], axis[-1], half_width, _FINER_THAN_FIT)
        light = _transmittance(optics, optics.stated, _absorbance(profile, setup, fine), axis)
    return Spectrum(axis, -np.log(light), "absorbance")


def _absorbance(profile: Profile, setup: Setup, axis: np.ndarray) -> np.ndarray:
    fraction = mole_fraction_of(setup) if profile.mole_fraction is None else profile.mole_fraction
    # Segments that are alike, as on a plateau, are computed once.
    states = np.column_stack(np.broadcast_arrays(profile.temperature, fraction))
    states, which = np.unique(states, axis=0, return_inverse=True)
    length_cm = np.bincount(which, profile.length_share) * np.asarray(setup.path_length_cm)
    absorbance = _through(setup, axis, states[:, 0], states[:, 1], length_cm)
    if (room := setup.room_air) is not None:
        for lines, fraction in zip(gases_of(setup), room_fractions_of(setup), strict=True):
            air = Setup(lines, room.pressure_atm, lineshape=setup.lineshape, wing=setup.wing)
            if fraction > 0:
                absorbance = absorbance + _through(
                    air, axis, room.temperature, fraction, room.length_cm
                )
    return absorbance


def _through(
    setup: Setup, axis: np.ndarray, temperature: ArrayLike, *rest: ArrayLike
) -> np.ndarray:
    pressure = pressure_of(setup)
    band = prepare_band(setup.lines, axis, pressure, lineshape=setup.lineshape, wing=setup.wing)
    require_all_cover(band.partitions, temperature)
    return _beer(replace(band, passes=(None, None)), temperature, *rest, pressure)
