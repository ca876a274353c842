"""Two made-up diode lasers, and a round flame for them to cross."""

from dataclasses import replace

import numpy as np

from ntjax._core.linelist import LineList
from ntjax._core.profile import Profile
from ntjax.spectra import Setup, simulate_spectrum
from ntjax.studies._simulate import synthetic_lines

LASER_AXIS = np.append(np.arange(6930, 6932, 0.008), np.arange(6950, 6952, 0.008))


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


def round_flame_beams(lines: LineList, offsets_cm: np.ndarray) -> np.ndarray:
    """The absorbance on `LASER_AXIS` of parallel beams of 20 cm through `round_flame`, at 1 atm."""
    setup, along = Setup(lines, 1.0, path_length_cm=20), (np.arange(50) + 0.5) / 5
    paths = (Profile(*round_flame(np.hypot(along, offset))) for offset in offsets_cm)
    return np.array([simulate_spectrum(path, setup, LASER_AXIS).signal for path in paths])
