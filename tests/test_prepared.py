"""The pure function from a signal to its problem."""

import dataclasses

import jax
import numpy as np
import pytest

import ntjax
from experiments import field
from tests import gas
from tests.support import ARCH, AXIS

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(scope="module")
def prepared(lines, setup):
    return ntjax.prepare(gas.measured(lines, ARCH[::3]), setup)


def one_temperature(prepared, signal, pressure_atm=None):
    return ntjax.solve.fit_uniform(prepared.problem(signal, pressure_atm)).temperature


def test_it_is_a_frozen_pytree(prepared):
    with pytest.raises(dataclasses.FrozenInstanceError):
        prepared.model = None
    assert isinstance(jax.tree.map(np.asarray, prepared), ntjax.Prepared)
    assert (ntjax.calibrate, ntjax.Calibration) == (ntjax.prepare, ntjax.Prepared)
    with pytest.raises(ntjax.InputError, match="vmap for many"):
        prepared.problem(np.ones((2, AXIS.size)))


@pytest.mark.thorough
def test_gradients_of_a_stack_through_one_temperature(prepared, lines):
    kelvin, atm = np.array([500.0, 1400.0]), np.array([0.8, 1.7])
    signals = np.array(
        [gas.measured(lines, t, atm=p).signal for t, p in zip(kelvin, atm, strict=True)]
    )
    both = jax.jit(jax.vmap(jax.value_and_grad(one_temperature, 1), (None, 0, 0)))
    found, gradients = both(prepared, signals, atm)
    np.testing.assert_allclose(found, kelvin, rtol=0.01)
    step = 1e-7 * np.sign(gradients)
    above, below = (both(prepared, signals + sign * step, atm)[0] for sign in (1, -1))
    # Far from the prepared gas the variances are learnt anew, and the gradient holds them.
    np.testing.assert_allclose(np.sum(gradients * step, 1), (above - below) / 2, rtol=0.1)
    assert np.isnan(both(prepared, 0 * signals, atm)[0]).all()


@pytest.mark.thorough
def test_gradient_through_tikhonov(prepared, lines):
    def hottest(signal):
        return ntjax.solve.tikhonov(prepared.problem(signal), 0.05, key=jax.random.key(0)).max()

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


@pytest.mark.thorough
def test_gradients_on_a_broad_band_of_real_lines(shared):
    spectra, setup, _ = field.stack("calibrated")
    signals = spectra.intensity.values[:2].astype(float)
    prepared = ntjax.prepare(ntjax.Spectrum(spectra.wavenumber.values, signals[0]), setup)
    both = jax.jit(jax.vmap(jax.value_and_grad(one_temperature, 1), (None, 0)))
    gradients = both(prepared, signals)[1]
    assert np.isfinite(gradients).all()
    step = 1e-6 * np.sign(gradients)
    above, below = (both(prepared, signals + sign * step)[0] for sign in (1, -1))
    np.testing.assert_allclose(gradients[0] @ step[0], (above - below)[0] / 2, rtol=0.05)
