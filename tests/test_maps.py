import jax
import numpy as np
import pytest
import xarray
from scipy.special import erf

import ntjax
from ntjax._core import polynomial
from ntjax.maps import MapProblem, geometry_of, total_variation
from ntjax.maps._solver import solve_field
from ntjax.spectra import Beams, Likelihood
from ntjax.studies import LASER_AXIS, laser_lines, round_flame
from tests import gas
from tests.support import kernel
from tests.test_cuda_lowering import faults, lowered

T_RANGE, ELOWER = np.array([200.0, 3000.0]), np.array([100.0, 600, 1200, 2000, 3000])
OFFSETS, ALONG = np.linspace(-4.8, 4.8, 33), (np.arange(400) + 0.5) / 20 - 10
solved = jax.jit(solve_field, static_argnums=1)


def test_weights_against_closed_forms():
    offset, angle, length = np.array([0, 0.7, -2.2, 4.9, 6]), np.arange(5.0), np.full(5, 20)
    half = np.sqrt(np.maximum(25 - offset**2, 0))
    radial = geometry_of(offset, None, 5, length)
    np.testing.assert_allclose(radial.weights[0].sum(1), 2 * half)
    abel = np.sqrt(np.pi) * np.exp(-(offset**2)) * erf(half)
    np.testing.assert_allclose(radial.weights[0] @ np.exp(-(radial.axis**2)), abel, atol=2e-3)
    plane = geometry_of(offset, angle, 5, length)
    x, y = (each[plane.grid >= 0] for each in np.meshgrid(plane.axis, plane.axis))
    sloping = 2 * half * (1 + offset * (np.cos(angle) + 3 * np.sin(angle)))
    np.testing.assert_allclose(plane.weights[0] @ (1 + x + 3 * y), sloping, atol=1e-9)


def problem_of(offset, field, angle=None, spoilt=None):
    """From five lines' areas, summed finely along each beam, with 0.2% noise and 1% in common."""
    turn = np.zeros(offset.size) if angle is None else angle
    x = (offset * np.cos(turn))[:, None] - ALONG * np.sin(turn)[:, None]
    y = (offset * np.sin(turn))[:, None] + ALONG * np.cos(turn)[:, None]
    (kelvin, fraction), table = field(x, y), np.arange(280.0, 2000, 4)
    strengths = [np.interp(kelvin, table, row) for row in kernel(ELOWER, table)]
    areas, rng = np.sum(strengths * fraction, -1).T / 20, np.random.default_rng(0)
    sigma = 0.002 * areas + 1e-4
    areas = rng.normal(areas * rng.normal(1, 0.01, 5), sigma)
    if spoilt is not None:
        areas[spoilt] *= [1, 1.3, 0.8, 1.4, 0.7]
    at_nodes = kernel(ELOWER, polynomial.to_kelvin(polynomial.NODES, T_RANGE))
    alone = polynomial.mean_node_weights(polynomial.to_unit(kelvin.mean(1)[:, None], T_RANGE))
    beams = Beams(
        at_nodes / sigma[..., None],
        0.01 * (areas / sigma)[..., None] * np.eye(5),
        areas / sigma,
        Likelihood(np.zeros((offset.size, 5, 5)), np.zeros((offset.size, 5))),
        alone * fraction.sum(1)[:, None] / 20,
        np.ones(offset.size, bool),
    )
    return MapProblem(geometry_of(offset, angle, 5, np.full(offset.size, 20)), T_RANGE, beams)


def off_axis(x, y):
    return round_flame(np.hypot(x - 0.1, y))


def assert_near(temperature, kelvin, most):
    (best, lower, upper), hot = np.asarray(temperature), kelvin > 400
    assert np.sqrt(np.mean((best - kelvin)[hot] ** 2)) < most
    assert np.mean(((lower < kelvin) & (kelvin < upper))[hot]) > 0.75
    assert np.mean((upper - lower)[hot]) < 6 * most


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("spoilt", [None, 10])
def test_a_round_flame_off_its_axis_and_a_bad_beam(spoilt):
    problem = problem_of(OFFSETS, off_axis, spoilt=spoilt)
    found = solved(problem, None)
    assert_near(found.temperature, round_flame(problem.geometry.axis)[0], 25)
    assert found.axis_shift == pytest.approx(0.1, abs=0.01)
    assert found.outside[0] == pytest.approx(295, abs=5)
    assert np.flatnonzero(~found.used).tolist() == [spoilt] * (spoilt is not None)


@pytest.mark.usefixtures("float64")
def test_the_cost_has_true_gradients_and_is_near_its_least_at_the_truth():
    problem = problem_of(OFFSETS + 0.05, lambda x, y: round_flame(np.hypot(x, y)))
    kelvin, fraction = round_flame(problem.geometry.axis)
    cost = jax.jit(jax.value_and_grad(lambda t: problem.cost(t, fraction, (295.0, 0.008))))
    (value, slope), step = jax.device_get(cost(kelvin)), np.sin(np.arange(kelvin.size) / 9) / 100
    assert 2 * value == pytest.approx(problem.beams.data.size, rel=0.4)
    assert slope @ step == pytest.approx(
        float(cost(kelvin + step)[0] - cost(kelvin - step)[0]) / 2, 1e-4
    )
    assert not faults(lowered(solve_field, problem), of_block=False)


@pytest.mark.thorough
@pytest.mark.usefixtures("float64")
def test_a_plane_and_total_variation():
    def two_flames(x, y):
        heat = np.exp(-((x - 1.5) ** 2 + y**2) / 2) + 0.6 * np.exp(-((x + 1) ** 2 + (y - 2) ** 2))
        return 295 + 1400 * heat, 0.008 + 0.14 * heat

    offset, angle = (
        v.ravel() for v in np.meshgrid(np.linspace(-4.5, 4.5, 14), np.arange(5) * 0.63)
    )
    problem = problem_of(offset, two_flames, angle)
    truth = two_flames(*np.meshgrid(*[problem.geometry.axis] * 2))[0]
    assert_near(solved(problem, None).temperature, truth, 40)
    problem = problem_of(OFFSETS, off_axis)
    plain, edged = (solved(problem, each).temperature for each in (None, total_variation))
    assert_near(edged, round_flame(problem.geometry.axis)[0], 40)
    assert total_variation(edged[0]) < total_variation(plain[0])


@pytest.mark.thorough
def test_from_spectra_with_a_dark_beam_and_a_dark_frame(tmp_path):
    lines, offsets, light = laser_lines(), np.linspace(0, 5, 16), []
    nature = gas.rough(lines, strength=0.01)
    for seed, offset in enumerate(offsets):
        zones = zip(*round_flame(np.hypot(offset, np.arange(0.125, 10, 0.25))), strict=True)
        absorbed = sum(gas.absorbance(nature, round(t), 1, x, 0.5, LASER_AXIS) for t, x in zones)
        light.append(gas.light(absorbed, seed, LASER_AXIS))
    light = np.array([light, light])
    light[0, 5], light[1, 2:] = np.nan, np.nan
    beams = xarray.Dataset(
        {
            "intensity": (("sample", "beam", "wavenumber"), light),
            "offset": ("beam", 10 * offsets, {"units": "mm"}),
        },
        {"wavenumber": LASER_AXIS},
    )
    setup = ntjax.Setup(lines, 1.0, path_length_cm=20, strength_uc=0.01)
    found = ntjax.map_field(beams, setup, output=tmp_path / "map.nc")
    assert found.status.values.tolist() == ["ok", "too_few_beams"]
    assert str(found.warnings.values[0]).endswith("beam 5")
    kelvin, fraction = round_flame(found.radius.values)
    assert_near([found[name][0] for name in ("temperature", "lower", "upper")], kelvin, 40)
    np.testing.assert_allclose(found.mole_fraction[0], fraction, atol=0.015)
    with pytest.raises(ntjax.InputError, match="other input or settings"):
        ntjax.map_field(beams, setup, output=tmp_path / "map.nc", radius_cm=4)


def test_a_planes_figure_shows_all_of_it():
    side, field = np.linspace(-4, 4, 5), (("sample", "y", "x"), np.full((1, 5, 5), 900.0))
    of_beams = {"beam_used": [True, False], "beam_misfit": [1.0, 90.0]}
    results = xarray.Dataset(
        dict.fromkeys(["temperature", "lower", "upper", "mole_fraction"], field)
        | {name: (("sample", "beam"), [values]) for name, values in of_beams.items()}
        | {"status": ("sample", ["ok"])},
        {"sample": [0], "x": side, "y": side}
        | {"offset": ("beam", [0, 4.5]), "angle": ("beam", [0, 60])},
    )
    for axes in ntjax.plot_map(results).axes[:3]:
        assert axes.get_xlim() == axes.get_ylim() == (-4, 4)
