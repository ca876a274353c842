"""Accuracy and coverage on spectra that HAPI makes, inverted with lists that are in error."""

from dataclasses import replace

import numpy as np
import pytest

import ntjax
from experiments.hapi_reference import hapi_absorbance, load_table
from tests import gas
from tests.support import AXIS, rms

KELVIN = np.arange(350.0, 1251.0, 25.0)
ALONG = (np.arange(30) + 0.5) / 30
SHAPES = [
    0 * ALONG,
    ALONG,
    1 - (1 - ALONG) ** 2,
    ALONG**3,
    np.tanh(4 * ALONG),
    np.sin(2 * ALONG) ** 4,
]


@pytest.fixture(scope="module")
def absorbed(par_file):
    """By 100 cm of uniform gas, at each of `KELVIN`."""
    table = load_table(par_file, (AXIS[0], AXIS[-1] + 1))
    return np.array([100 * hapi_absorbance(table, AXIS, t, 1.0, 0.05, 5.0) for t in KELVIN])


def test_errors_are_small_and_intervals_hold_the_truth(absorbed, setup):
    rng, found = np.random.default_rng(0), []
    for seed in range(4):
        coldest, rise = rng.integers(0, 10, (6, 1)), rng.integers(16, 28, (6, 1))
        steps = np.sort(coldest + np.round(rise * np.array(SHAPES)).astype(int))
        light = np.array([gas.light(absorbed[path].mean(0), rng) for path in steps])
        listed = replace(setup, lines=gas.rough(setup.lines, seed, 0.03, 0.05))
        results, truth = ntjax.batch(light, listed, wavenumber=AXIS), KELVIN[steps]
        assert results.uniform.values.tolist() == [True] + [False] * 5
        np.testing.assert_allclose(results.t_mean, truth.mean(1), rtol=0.03)
        np.testing.assert_allclose(results.mole_fraction, 0.05, rtol=0.02)
        varied, truth = results.isel(sample=slice(1, None)), truth[1:]
        holds = [
            np.mean((varied[f"{name}_lower"] <= value) & (value <= varied[f"{name}_upper"]))
            for name, value in (("t_max", truth[:, -1]), ("t_mean", truth.mean(1)))
        ]
        found.append([rms(varied, truth).mean(), gas.inside(varied, truth), *holds])
    error, *inside = np.mean(found, 0)
    assert error < 30
    assert min(inside) >= 0.8
