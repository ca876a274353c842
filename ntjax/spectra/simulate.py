"""A profile to its spectrum."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import ArrayLike

from ntjax import physics
from ntjax._core.arrays import padded, size_class
from ntjax._core.checks import vector
from ntjax._core.errors import InputError
from ntjax._core.profile import Profile
from ntjax._core.programs import Program
from ntjax._core.spectrum import Spectrum
from ntjax.spectra.effects.optics import Blur, Optics, fine_axis, optics_for
from ntjax.spectra.layout.survey import longest_wing
from ntjax.spectra.setup.bath import in_bath
from ntjax.spectra.setup.conditions import (
    Setup,
    gases_of,
    mole_fraction_of,
    pressure_of,
    room_fractions_of,
    typical_half_width,
)
from ntjax.spectra.setup.corrections import with_bath

_FINER_THAN_FIT = 8  # of the fine axis over an inversion's, since a simulation is made only once
_LEFT_OF_A_WING = 3e-4  # absorbance

_beer = Program(physics.Band.absorbance)
_shown = Program(Optics.shown)


def simulate_spectrum(profile: Profile, setup: Setup, wavenumber: np.ndarray) -> Spectrum:
    """The absorbance of a path on an axis (cm⁻¹), without noise.

    Further gases of the set-up absorb only in its room air.
    """
    axis = np.sort(vector("the spectral axis", wavenumber))
    if setup.path_length_cm is None:
        raise InputError("a spectrum needs the length of the path; give --path-length, like 50cm")
    if setup.pressure_range_atm is not None:
        raise InputError("a simulation needs one pressure; give --pressure in place of its range")
    setup = with_bath(setup)
    with jax.enable_x64(True):
        if setup.instrument is None:
            return Spectrum(axis, _absorbance(profile, setup, axis), "absorbance")
        hottest = profile.temperature.max()
        half_width = typical_half_width(setup.lines, setup, hottest, pressure_of(setup))
        fine = fine_axis(setup.instrument, axis[0], axis[-1], half_width, _FINER_THAN_FIT)
        optics = optics_for(setup.instrument, fine[1] - fine[0], fine.size)
        shown = _shown(optics, Blur(optics.resolution, 0.0), _absorbance(profile, setup, fine))
    from scipy.interpolate import CubicSpline  # slow to import

    return Spectrum(axis, CubicSpline(fine, shown)(axis), "absorbance")


def _absorbance(profile: Profile, setup: Setup, axis: np.ndarray) -> np.ndarray:
    fraction = mole_fraction_of(setup) if profile.mole_fraction is None else profile.mole_fraction
    # Segments that are alike, as on a plateau, are computed once.
    states = np.column_stack(np.broadcast_arrays(profile.temperature, fraction))
    states, which = np.unique(states, axis=0, return_inverse=True)
    length_cm = np.bincount(which, profile.length_share) * np.asarray(setup.path_length_cm)
    parts = [_through(setup, axis, states[:, 0], states[:, 1], length_cm)]
    if (room := setup.room_air) is not None:
        for lines, fraction in zip(gases_of(setup), room_fractions_of(setup), strict=True):
            lines = in_bath(lines, {"air": 1})
            air = Setup(lines, room.pressure_atm, lineshape=setup.lineshape, wing=setup.wing)
            if fraction > 0:
                parts.append(_through(air, axis, room.temperature, fraction, room.length_cm))
    return np.sum(parts, 0)


def _through(
    setup: Setup, axis: np.ndarray, kelvin: ArrayLike, fraction: ArrayLike, length_cm: ArrayLike
) -> np.ndarray:
    pressure = pressure_of(setup)
    wing = setup.wing or _wing(setup, axis, *np.atleast_1d(kelvin, fraction, length_cm))
    band = physics.prepare_band(setup.lines, axis, pressure, lineshape=setup.lineshape, wing=wing)
    physics.require_all_cover(band.partitions, kelvin)
    band, segments = _roomy(band), np.broadcast(*np.atleast_1d(kelvin, fraction, length_cm))
    each = (_beer(band, *np.array([*segment, pressure], float)) for segment in segments)
    return functools.reduce(np.add, each)[: axis.size]


def _roomy(band: physics.Band) -> physics.Band:
    """With more points and lines, out of each other's reach, so that few programs serve all."""

    def further(values: np.ndarray, least: int, place: float) -> np.ndarray:
        return np.append(values, np.full(size_class(values.size, least) - values.size, place))

    offset, centre = further(band.offset, 2048, 1e6), further(band.centre, 256, 2e6)
    lines, core = padded((band.lines, band.core), centre.size)
    tables = padded(band.partitions, physics.MOST_SPECIES)
    roomy = {"offset": offset, "centre": centre, "lines": lines, "partitions": tables}
    return dataclasses.replace(band, **roomy, core=core, passes=(None, None))


def _wing(
    setup: Setup, axis: np.ndarray, kelvin: np.ndarray, fraction: np.ndarray, length_cm: np.ndarray
) -> float:
    """The usual one, unless the deepest line would still absorb there, cm⁻¹."""
    pressure, longest = pressure_of(setup), longest_wing(setup)
    is_near = abs(setup.lines.wavenumber - axis[[0, -1]].mean()) < np.ptp(axis) / 2 + longest
    if not is_near.any():
        return physics.default_wing(pressure)
    numbers, partitions = physics.unpack(setup.lines.select(is_near))
    physics.require_all_cover(partitions, kelvin)
    lorentz = physics.widths(numbers, kelvin[:, None], pressure, fraction[:, None]).lorentz
    area = physics.strengths_at_each(numbers, partitions, kelvin) * pressure * fraction * length_cm
    reach = np.sqrt(np.vecdot(area, lorentz.T).max() / np.pi / _LEFT_OF_A_WING)
    return np.clip(reach, physics.default_wing(pressure), longest)
