"""Maps from line areas, which need no fit of spectra. Most share one compiled program."""

from pathlib import Path

import jax
import numpy as np
import pandas
import pytest
import xarray
from scipy.special import erf

import ntjax
from ntjax.io import beam_places
from ntjax.maps import geometry_of, total_variation
from ntjax.maps._solver import solve_field
from ntjax.studies import LASER_AXIS, laser_lines, round_flame, write_par
from tests import gas
from tests.flames import OFFSETS, absorbances, areas, ring
from tests.test_cuda_lowering import faults, lowered

KNOWN = {"t0": 296, "radius_cm": 5, "path_length_cm": 20, "pressure_atm": 1, "strength_uc": 0.01}
ONE_SIDE = np.linspace(0, 5.2, OFFSETS.size)


def mapped(*frames, **options):
    table = pandas.concat([frame.assign(sample=index) for index, frame in enumerate(frames)])
    return ntjax.map_field(table, **KNOWN | options)


def on_stage(table, centre):
    return table.assign(**{"offset (cm)": table["offset (cm)"] + centre})


def miss(found, field=ring):
    """Each frame's RMS error where the gas is rich, and the share inside their intervals."""
    grid = np.meshgrid(found.x, found.y) if "x" in found else (found.radius.values, 0)
    (kelvin, fraction), best = field(*grid), found.temperature.values
    inside = (found.lower.values < kelvin) & (kelvin < found.upper.values)
    rich = fraction > 0.02
    return np.sqrt(np.mean((best - kelvin)[:, rich] ** 2, 1)), inside[:, rich].mean()


def assert_near(found, most, field=ring):
    error, inside = miss(found, field)
    assert error.max() < most
    assert inside > 0.8
    assert np.median((found.upper - found.lower).values[found.mole_fraction > 0.02]) < 6 * most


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


def test_a_stage_does_as_well_as_centred_beams():
    frames = [areas(offset=OFFSETS - 0.1, seed=seed) for seed in range(4)]
    centred, staged = mapped(*frames), mapped(*(on_stage(each, 8.3) for each in frames))
    assert_near(staged, 25)
    assert miss(staged)[0].mean() < 1.1 * miss(centred)[0].mean()
    np.testing.assert_allclose(staged.axis_shift, 8.3, atol=0.01)
    np.testing.assert_allclose(staged.outside_temperature, 295, atol=5)
    np.testing.assert_allclose(staged.mole_fraction[0], ring(staged.radius, 0)[1], atol=0.01)
    assert not any(staged.warnings.values)


def test_a_stated_centre_that_is_only_roughly_right():
    found = mapped(on_stage(areas(), 8.3), centre_cm=8.2)
    assert found.axis_shift.item() == pytest.approx(8.3, abs=0.01)
    assert_near(found, 25)
    assert "--centre" in mapped(on_stage(areas(), 8.3), centre_cm=7.5).warnings.item()


def test_the_error_of_a_stated_centre_reaches_the_intervals():
    errors = np.random.default_rng(0).normal(0, 0.05, 8)
    frames = [on_stage(areas(offset=ONE_SIDE, seed=n), 3 + cm) for n, cm in enumerate(errors)]
    sure, unsure = (mapped(*frames, centre_cm=3, centre_uc_cm=cm) for cm in (0, 0.05))
    assert miss(sure)[1] < 0.6 < 0.8 < miss(unsure)[1]


@pytest.mark.parametrize("offset", [ONE_SIDE + 0.4, ONE_SIDE - 0.4, 4 - ONE_SIDE])
def test_beams_on_one_side_of_zero_that_is_not_the_axis(offset):
    """The stage reads from zero, at the first beam."""
    found = mapped(areas(offset=offset).assign(**{"offset (cm)": ONE_SIDE.repeat(6)}))
    assert "check --centre" in found.warnings.item() or miss(found)[0] < 30


def test_beams_on_one_side_take_zero_for_the_axis():
    assert_near(found := mapped(areas(offset=ONE_SIDE)), 25)
    assert not found.warnings.item()
    assert "no beam passes near" in mapped(on_stage(areas(offset=ONE_SIDE), 1)).warnings.item()


def test_each_frame_has_its_own_offsets_and_axis():
    frames = areas(), areas(offset=0.8 * OFFSETS + 0.5), on_stage(areas(), 0.7)
    assert_near(found := mapped(*frames), 25)
    np.testing.assert_allclose(found.axis_shift, [0, 0, 0.7], atol=0.01)
    np.testing.assert_allclose(found.offset[1], 0.8 * OFFSETS + 0.5)


@pytest.mark.parametrize("kelvin", [3300, 170])
def test_gas_beyond_the_usual_range(kelvin):
    def field(x, y):
        core = np.exp(-(x**2 + y**2) / 4)
        return 295 + (kelvin - 295) * core, 0.008 + 0.15 * core

    assert_near(found := mapped(areas(field)), 0.02 * kelvin, field)
    assert found.temperature[0, 0] == pytest.approx(kelvin, rel=0.04)


def test_a_sharp_edge_settles_whatever_the_noise():
    """The scales of its prior could swing for ever, and the intervals with them."""

    def flat(x, y):
        inside = 1 / (1 + np.exp((np.hypot(x, y) - 3.3) / 0.12))
        return 295 + 1700 * inside, 0.007 + 0.16 * inside

    found = mapped(*(areas(flat, ONE_SIDE, seed=seed) for seed in range(5)))
    widths = (found.upper - found.lower).sel(radius=slice(3)).mean("radius")
    assert widths.max() < 1.3 * widths.min()
    assert_near(found, 40, flat)


def test_a_bad_beam_is_named_and_a_failed_line_is_not_missed():
    table = areas()
    table.loc[60:65, "area"] *= [1, 1.3, 0.8, 1.4, 0.7, 1]
    table.loc[[20, 101], "area"] = np.nan
    assert_near(found := mapped(table), 25)
    assert found.warnings.item() == "left out as at odds with the other beams: beam 10"
    left_out = ntjax.plot_map(found).axes[3].lines[1]
    assert left_out.get_xdata() == pytest.approx(OFFSETS[10])


def test_errors_that_are_stated_too_small_widen_the_intervals():
    frames = [areas(seed=seed, noise=0.03) for seed in range(4)]
    found = mapped(*(frame.assign(area_uc=frame.area_uc / 10) for frame in frames))
    assert miss(found)[1] > 0.8
    assert all("miss the field" in text for text in found.warnings.values)


@pytest.mark.filterwarnings("default")
def test_the_command_needs_only_a_table(command):
    table = on_stage(areas(), 8.3).sample(frac=1, random_state=0).drop(columns="angle (deg)")
    table = table.assign(**{"position (mm)": 10 * table.pop("offset (cm)"), "z (mm)": table.index})
    table.to_csv("areas.csv", sep=";", decimal=",", index=False)
    done = command("map areas.csv --t0 296 --radius 5cm -o map.nc")
    assert_near(xarray.load_dataset("map.nc"), 25)
    assert done.err.count("z (mm) looks like geometry, but was not used") == 1
    assert "1 atm is assumed" in done.err
    assert command("map areas.csv -o other.nc").refused("--t0")
    assert "--centre-uc" in command("map areas.csv --t0 296 --centre-uc 9cm -o other.nc").err


@pytest.mark.parametrize("name", ["theta (deg)", "Angle [°]", "φ (deg)", "rotation_deg", "theta"])
def test_the_names_of_an_angle(name):
    variables = {"offset (mm)": (np.arange(3.0), {}), name: (60 * np.arange(3.0), {})}
    offset, angle = beam_places(variables)
    np.testing.assert_allclose([offset, angle], np.outer([0.1, np.pi / 3], np.arange(3)))


@pytest.mark.usefixtures("float64")
def test_the_cost_has_true_gradients_and_is_near_its_least_at_the_truth():
    (problem,) = ntjax.map_problems(areas(offset=ONE_SIDE, noise=0.02), **KNOWN)
    kelvin, fraction = round_flame(problem.geometry.axis)
    cost = jax.jit(jax.value_and_grad(lambda t: problem.cost(t, fraction, (295.0, 0.008))))
    (value, slope), step = jax.device_get(cost(kelvin)), np.sin(np.arange(kelvin.size) / 9) / 100
    assert 2 * value == pytest.approx(problem.beams.data.size, rel=0.4)
    assert slope @ step == pytest.approx(
        float(cost(kelvin + step)[0] - cost(kelvin - step)[0]) / 2, 1e-4
    )
    assert not faults(lowered(solve_field, problem), of_block=False)


@pytest.mark.thorough
def test_a_search_that_stalls_says_so():
    def misleading(temperature):
        """It has a gradient, and yet no step changes it."""
        return 1 + (temperature - jax.lax.stop_gradient(temperature)).mean()

    assert "did not settle" in mapped(areas(), regularizer=misleading).warnings.item()


@pytest.mark.thorough
def test_total_variation():
    plain, edged = (mapped(areas(), regularizer=each) for each in (None, "total_variation"))
    assert_near(edged, 40)
    assert total_variation(edged.temperature.values) < total_variation(plain.temperature.values)


@pytest.mark.thorough
def test_planes_whose_angles_differ():
    def two_flames(x, y):
        heat = np.exp(-((x - 1.5) ** 2 + y**2) / 2) + 0.6 * np.exp(-((x + 1) ** 2 + (y - 2) ** 2))
        return 295 + 1400 * heat, 0.008 + 0.14 * heat

    offset, angle = (v.ravel() for v in np.meshgrid(np.linspace(-4.5, 4.5, 14), 36 * np.arange(5)))
    frames = (on_stage(areas(two_flames, offset, angle + turn), 2) for turn in (0, 20))
    assert_near(found := mapped(*frames, centre_cm=2), 40, two_flames)
    for axes in ntjax.plot_map(found).axes[:3]:
        assert axes.get_xlim() == axes.get_ylim() == (-5, 5)


def stack_of(signals, offsets, name="intensity"):
    variables = {name: (("sample", "beam", "wavenumber"), signals)}
    variables |= {"offset": (("sample", "beam")[-offsets.ndim :], 10 * offsets, {"units": "mm"})}
    return xarray.Dataset(variables, {"wavenumber": LASER_AXIS})


@pytest.mark.thorough
class TestFromSpectra:
    offsets = np.linspace(0, 5, 16)
    setup = ntjax.Setup(laser_lines(), 1.0, path_length_cm=20, strength_uc=0.01)

    def light(self, offsets, profile=round_flame):
        each = enumerate(absorbances(profile, offsets))
        return np.array([gas.light(absorbed, seed, LASER_AXIS) for seed, absorbed in each])

    def test_a_dark_beam_a_dark_frame_and_offsets_that_move(self, tmp_path):
        offsets = self.offsets * [[1], [0.85], [1]]
        light = np.array([self.light(each) for each in offsets])
        light[0, 5], light[2, 2:] = np.nan, np.nan
        found = ntjax.map_field(stack_of(light, offsets), self.setup, output=tmp_path / "map.nc")
        assert found.status.values.tolist() == ["ok", "ok", "too_few_beams"]
        assert str(found.warnings.values[0]).endswith("beam 5")
        assert_near(found.isel(sample=[0, 1]), 40)
        np.testing.assert_allclose(found.mole_fraction[0], round_flame(found.radius)[1], atol=0.015)
        with pytest.raises(ntjax.InputError, match="other input or settings"):
            ntjax.map_field(
                stack_of(light, offsets), self.setup, output=tmp_path / "map.nc", radius_cm=4
            )

    def test_the_order_of_the_beams_does_not_matter(self):
        light, orders = self.light(self.offsets), np.random.default_rng(0).random((3, 16)).argsort()
        each = [stack_of(light[None, order], self.offsets[order]) for order in orders]
        found = xarray.concat(
            [ntjax.map_field(one, self.setup).temperature for one in each], "sample"
        )
        assert found.std("sample").max() < 0.01

    def test_a_flame_of_3300_kelvin(self):
        def hot(radius, y=0):
            heat = np.exp(-(radius**2) / 4)
            return 295 + 3005 * heat, 0.008 + 0.15 * heat

        absorbed, rng = absorbances(hot, self.offsets), np.random.default_rng(0)
        light = [[gas.light(beam, rng, LASER_AXIS) for beam in absorbed] for _ in range(16)]
        found = ntjax.map_field(stack_of(np.array(light), self.offsets), self.setup)
        error, inside = miss(found, hot)
        assert np.mean((found.lower[:, 0] < 3300) & (found.upper[:, 0] > 3300)) > 0.8
        assert error.mean() < 100
        assert inside > 0.7

    def test_the_spectras_warnings_are_given_once(self, command):
        signals = -np.log10(self.light(self.offsets))
        stack_of([signals, signals], self.offsets, "signal").to_netcdf("beams.nc")
        write_par(laser_lines(), Path("lines.par"))
        done = command(
            "map beams.nc --lines lines.par --pressure 1atm --path-length 20cm -o map.nc"
        )
        assert done.err.count("--quantity absorbance10: every beam") == 1
        assert all("decadic" in text for text in xarray.load_dataset("map.nc").warnings.values)
