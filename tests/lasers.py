"""Two lasers' scans of one path."""

import numpy as np

import ntjax
from ntjax.studies import LASER_AXIS, laser_lines
from tests import gas

SETUP = ntjax.Setup(laser_lines(), 1.0, strength_uc=0.01, path_length_cm=20)
NATURE = gas.rough(SETUP.lines, strength=0.01)


def light_of(kelvin, seed=0, atm=1.0):
    return gas.light(gas.absorbance(NATURE, kelvin, atm, 0.1, 20, LASER_AXIS), seed, LASER_AXIS)


def windows_of(light):
    return list(map(ntjax.Spectrum, np.split(LASER_AXIS, 2), np.split(light, 2)))
