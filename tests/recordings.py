"""Recordings from SciPy's lines, with the drives and the detectors that laboratories have."""

import functools

import numpy as np
from scipy.signal import lfilter

from ntjax.studies import laser_lines
from tests import gas

LINES, FSR, NEAR, RATE = laser_lines(), 0.03, (6931.0, 6951.0), 1e6
FINER = 4  # than the samples, for a slow detector


def fine_axis(near=NEAR):
    return np.concatenate([np.arange(each - 2, each + 2, 0.001) for each in near])


@functools.cache
def true_absorbance():
    return gas.absorbance(LINES, 1200, fraction=0.1, cm=20, axis=fine_axis())


def _drive(kind, phase):
    if kind == "sine":
        return 0.5 - 0.5 * np.cos(2 * np.pi * phase)
    return 1 - abs(2 * (phase % 1) - 1) if kind == "triangle" else phase % 1


def recording(
    cycles=12.3,
    period=1003.7,
    start=0.45,
    drift=0,
    drive="sawtooth",
    lag=0,
    turns=1,
    dark=0.12,
    dimmest=0.4,
    hop=0,
    zero=None,
    bandwidth=None,
    noise=3e-4,
    span=-2.3,
    seed=0,
    near=NEAR,
    absorbance=None,
):
    """The frequency lags the power by a share `lag` of a cycle. By default, a dark zero drifts."""
    points = np.arange(FINER * int(cycles * period * turns)) / FINER
    turn, phase = np.divmod(start + points / period * (1 + drift * points / points[-1]), 1)
    ramp, late = (np.maximum(_drive(drive, phase - x) - dark, 0) / (1 - dark) for x in (0, lag))
    wavenumber = np.take(near, turn.astype(int) % turns) + hop * (ramp < 0.2)
    wavenumber += span * (0.83 * late + 0.17 * late**2 - 0.52)
    wavenumber += 0.1 * np.sin(2 * np.pi * phase) * (drive == "triangle")
    absorbed = true_absorbance() if absorbance is None else absorbance
    light = (
        (ramp > 0) * (dimmest + ramp) * np.exp(-np.interp(wavenumber, fine_axis(near), absorbed))
    )
    fringes = light * (1 + 0.2 * np.cos(2 * np.pi * wavenumber / FSR))
    if bandwidth:
        kept = np.exp(-2 * np.pi * bandwidth / RATE / FINER)
        light = lfilter([1 - kept], [1, -kept], light - light[0]) + light[0]
    light += (dark > 0) * (0.1 + points / points[-1] / 10) if zero is None else zero
    rng = np.random.default_rng(seed)
    return {
        "time": 0.5 + points[::FINER] / RATE,
        "detector": rng.normal(light[::FINER], noise),
        "etalon": rng.normal(fringes[::FINER], 2e-3),
    }
