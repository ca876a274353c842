"""The pure function from a signal to its problem."""

import dataclasses

import jax
import numpy as np
import pytest

import ntjax
from tests import gas
from tests.support import ARCH, AXIS

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(scope="module")
def calibration(lines, setup):
    return ntjax.calibrate(gas.measured(lines, ARCH[::3]), setup)


def one_temperature(calibration, signal, pressure_atm=None):
    return ntjax.solve.fit_uniform(calibration.problem(signal, pressure_atm)).temperature


def test_it_is_a_frozen_pytree(calibration):
    with pytest.raises(dataclasses.FrozenInstanceError):
        calibration.frame = None
    assert isinstance(jax.tree.map(np.asarray, calibration), ntjax.Calibration)
    with pytest.raises(ntjax.InputError, match="vmap for many"):
        calibration.problem(np.ones((2, AXIS.size)))


@pytest.mark.thorough
def test_gradients_of_a_stack_through_one_temperature(calibration, lines):
    kelvin, atm = np.array([500.0, 1400.0]), np.array([0.8, 1.7])
    signals = np.array(
        [gas.measured(lines, t, atm=p).signal for t, p in zip(kelvin, atm, strict=True)]
    )
    both = jax.jit(jax.vmap(jax.value_and_grad(one_temperature, 1), (None, 0, 0)))
    found, gradients = both(calibration, signals, atm)
    np.testing.assert_allclose(found, kelvin, rtol=0.01)
    step = 1e-7 * np.sign(gradients)  # short, so that both sides have one guess
    above, below = (both(calibration, signals + sign * step, atm)[0] for sign in (1, -1))
    np.testing.assert_allclose(np.sum(gradients * step, 1), (above - below) / 2, rtol=0.01)
    assert np.isnan(both(calibration, 0 * signals, atm)[0]).all()


@pytest.mark.thorough
def test_gradient_through_tikhonov(calibration, lines):
    def hottest(signal):
        return ntjax.solve.tikhonov(calibration.problem(signal), 0.05, key=jax.random.key(0)).max()

    signal, both = (
        gas.measured(lines, ARCH[::3], seed=1).signal,
        jax.jit(jax.value_and_grad(hottest)),
    )
    found, gradient = both(signal)
    assert float(found) == pytest.approx(ARCH.max(), abs=120)
    single = np.arange(AXIS.size) == np.argmax(abs(gradient))
    for step in (1e-7 * np.sign(gradient), 1e-5 * single):
        difference = (both(signal + step)[0] - both(signal - step)[0]) / 2
        np.testing.assert_allclose(gradient @ step, difference, rtol=0.01)
