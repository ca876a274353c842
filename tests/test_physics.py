import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import integrate, special

import ntjax
from experiments.cases import ENERGIES
from experiments.hapi_reference import quiet_hapi
from ntjax import physics
from tests.support import RAMP, kernel

pytestmark = pytest.mark.usefixtures("float64")


def test_water_partition_sums_are_the_published_ones():
    assert physics.partition_function("H2O")(np.array([296.0, 1000.0])) == pytest.approx(
        [174.58135, 1218.07], rel=2e-6
    )


@pytest.mark.parametrize(("name", "number"), [("H2O", 1), ("co2", 2), ("CO", 5), ("6", 6)])
def test_linestrength_agrees_with_hapi(name, number):
    kelvin = np.array([203.0, 296.0, 777.7, 1234.5, 2400.0])
    ours = physics.strength_ratio(ENERGIES, kelvin, 700.0, physics.partition_function(name))
    np.testing.assert_allclose(ours, kernel(ENERGIES, kelvin, molecule=number), rtol=2e-5)
    with quiet_hapi() as hapi:  # whose c₂ is 2e-5 above CODATA's
        sums = hapi.partitionSum(number, 1, 777.7), hapi.partitionSum(number, 1, 700.0)
        per_molecule = hapi.EnvironmentDependency_Intensity(1, 777.7, 700.0, *sums, ENERGIES, 1e5)
    np.testing.assert_allclose(ours[:, 2], per_molecule * 700 / 777.7, rtol=5e-5)


def test_temperature_outside_the_table_is_never_clamped():
    water = physics.partition_function()
    with pytest.raises(ntjax.InputError, match="9000 K is outside"):
        physics.strength_ratio(ENERGIES, np.array([500.0, 9000.0]), 700.0, water)
    assert np.isnan(jax.jit(water.log)(9000.0))
    assert np.isnan(jax.grad(water.log)(9000.0))


def test_gradients_match_finite_differences():
    def curve(profile, weights, t0):
        return physics.normalized_linestrength(
            ENERGIES, profile, t0, physics.partition_function(), weights
        )

    check_grads(jax.jit(curve), (RAMP, np.linspace(1, 2, 30), 703.0), order=1, eps=1e-3)
    batched = jax.vmap(curve, (0, None, None))(np.stack([RAMP, RAMP + 50]), np.ones(30), 700.0)
    np.testing.assert_allclose(batched[1], kernel(ENERGIES, RAMP + 50).mean(1), rtol=1e-5)


def test_change_of_t0():
    at_700, at_450 = (kernel(ENERGIES, RAMP, t0).mean(1) for t0 in (700.0, 450.0))
    moved = physics.change_t0(at_700, ENERGIES, 700.0, 450.0, physics.partition_function())
    np.testing.assert_allclose(moved, at_450, rtol=1e-5)


def test_distributions_of_a_ramp_with_rising_concentration():
    x = (np.arange(4000) + 0.5) / 4000
    profile, grid = 400 + 600 * x, np.linspace(400.0, 1000.0, 61)
    cumulative = physics.cdf(grid, profile, x)
    np.testing.assert_allclose(cumulative, ((grid - 400) / 600) ** 2, atol=1e-3)
    density = physics.tdf(grid, profile, x)
    np.testing.assert_allclose(density[1:-1] / 10, 2 * (grid[1:-1] - 400) / 600**2, rtol=1e-2)
    expected = 400 + 600 * 10 * np.diff(2 / 3 * np.linspace(0, 1, 11) ** 1.5)
    np.testing.assert_allclose(physics.inverse_cdf(profile[::-1], x[::-1], 10), expected, atol=0.1)
    np.testing.assert_allclose(physics.inverse_cdf(grid, density, 10), expected, atol=1)
    np.testing.assert_allclose(jnp.cumsum(physics.tdf_from_cdf(cumulative)), cumulative)


@pytest.mark.parametrize("lorentz", [0.0, 1e-4, 0.02, 1.0])
def test_voigt_agrees_with_scipy(lorentz):
    detuning = np.linspace(-3, 3, 601)
    expected = special.voigt_profile(detuning, 0.02 / np.sqrt(2 * np.log(2)), lorentz)
    for shape in (physics.voigt, lambda *a: physics.speed_dependent_voigt(*a, 0.0)):
        np.testing.assert_allclose(
            shape(detuning, 0.02, lorentz), expected, atol=1e-6 * expected.max()
        )


@pytest.mark.parametrize("detuning", [0.0, 0.04, 0.3])
def test_speed_dependent_voigt_is_the_average_over_speeds(detuning):
    doppler, lorentz, lorentz2 = 0.02 / np.sqrt(np.log(2)), 0.05, 0.008

    def at_speed(v):
        width = lorentz + lorentz2 * (v**2 - 1.5)
        angles = np.arctan((detuning + doppler * v) / width) - np.arctan(
            (detuning - doppler * v) / width
        )
        return 2 * v * np.exp(-(v**2)) * angles / (np.pi**1.5 * doppler)

    ours = physics.speed_dependent_voigt(detuning, 0.02, lorentz, lorentz2)
    assert ours == pytest.approx(integrate.quad(at_speed, 0, 8)[0], rel=1e-6)
