"""Beams through fields, from fine sums along each and HAPI's partition sums."""

import numpy as np
import pandas

from ntjax.studies import LASER_AXIS, laser_lines, round_flame
from tests import gas
from tests.support import kernel

ELOWER = np.array([100.0, 450, 1050, 1800, 2550, 3300])
STRENGTH = np.array([0.4, 0.1, 0.02, 1e-3, 1e-5, 1e-6])  # at 296 K, cm⁻²/atm
OFFSETS = np.linspace(-4.8, 4.8, 33)
NATURE = gas.rough(laser_lines(), strength=0.01)
_ALONG, _KELVIN = (np.arange(1000) + 0.5) / 50 - 10, np.geomspace(100, 4000, 500)


def ring(x, y):
    return round_flame(np.hypot(x, y))


def areas(field=ring, offset=OFFSETS, angle=0.0, seed=0, noise=0.003, list_error=0.01):
    """A row for each beam of 20 cm and line. `field` gives T and the mole fraction at x and y."""
    offset, angle = (each[:, None] for each in np.broadcast_arrays(offset, angle))
    points = (offset + 1j * _ALONG) * np.exp(1j * np.radians(angle))
    (kelvin, fraction), rng = field(points.real, points.imag), np.random.default_rng(seed)
    ratios = [np.interp(kelvin, _KELVIN, row) for row in np.log(kernel(ELOWER, _KELVIN, 296))]
    area = 20 * np.mean(np.exp(ratios) * fraction, -1).T * rng.normal(1, list_error, 6) * STRENGTH
    columns = {"offset (cm)": offset, "angle (deg)": angle, "elower": ELOWER, "strength": STRENGTH}
    columns |= {"area": rng.normal(area, noise * area), "area_uc": noise * area}
    return pandas.DataFrame({n: np.broadcast_to(v, area.shape).ravel() for n, v in columns.items()})


def absorbances(profile, offsets):
    """Of two lasers, along beams of 20 cm. `profile` gives the gas at each radius."""
    radii = np.arange(0.05, 12, 0.1)
    local = [
        gas.absorbance(NATURE, round(t), 1, x, 1, LASER_AXIS)
        for t, x in zip(*profile(radii), strict=True)
    ]
    shells = np.minimum(np.hypot(offsets[:, None], _ALONG) // 0.1, radii.size - 1).astype(int)
    return np.array([np.bincount(each, minlength=radii.size) for each in shells]) @ local / 50
