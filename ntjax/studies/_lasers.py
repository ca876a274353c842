"""Two made-up diode lasers, and a round flame for them to cross."""

from dataclasses import replace

import numpy as np
import xarray

from ntjax._core.linelist import LineList
from ntjax._core.profile import Profile
from ntjax.spectra import Setup, simulate_spectrum
from ntjax.studies._simulate import synthetic_lines

LASER_AXIS = np.append(np.arange(6930, 6932, 0.008), np.arange(6950, 6952, 0.008))
_BEAMS, _SEGMENTS = 16, 20


def laser_lines() -> LineList:
    """Three in each window of `LASER_AXIS`, of unlike E″. They are not HITRAN's."""
    return replace(
        synthetic_lines().select(np.arange(6)),
        wavenumber=np.array([6930.45, 6930.9, 6931.55, 6950.5, 6951.2, 6951.55]),
        strength=np.array([1.5e-21, 5e-22, 6e-25, 1.5e-23, 4e-21, 4e-27]),
        elower=np.array([100.0, 1050, 2600, 1800, 500, 3700]),
    )


def round_flame(radius_cm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The temperature in K, and the mole fraction of water, which rises with it."""
    heat = np.exp(-(((radius_cm - 1.5) / 1.2) ** 2)) + np.exp(-(((radius_cm + 1.5) / 1.2) ** 2))
    return 295 + 1500 * heat, 0.008 + 0.15 * heat


def round_flame_beams(setup: Setup) -> xarray.Dataset:
    """Parallel beams through `round_flame`, out to 5 cm, without noise."""
    offsets, half = np.linspace(0, 5, _BEAMS), float(setup.path_length_cm or 0) / 2
    along = (np.arange(_SEGMENTS) + 0.5) / _SEGMENTS * 5
    light = []
    for offset in offsets:
        kelvin, fraction = round_flame(np.hypot(along, offset))
        flame = Profile(kelvin, mole_fraction=fraction), replace(setup, path_length_cm=10)
        room = (
            Profile(np.array([295.0])),
            replace(setup, path_length_cm=2 * half - 10, mole_fraction=0.008),
        )
        light.append(
            np.exp(-sum(simulate_spectrum(*part, LASER_AXIS).signal for part in (flame, room)))
        )
    return xarray.Dataset(
        {
            "intensity": (("beam", "wavenumber"), light),
            "offset": ("beam", offsets, {"units": "cm"}),
        },
        {"wavenumber": ("wavenumber", LASER_AXIS, {"units": "cm-1"})},
    )
