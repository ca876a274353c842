"""Uniform gas against time: the method uniform, a shared list, and a baseline that wanders."""

import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter1d

import ntjax
from ntjax.studies import LASER_AXIS, write_par
from tests import gas
from tests.lasers import NATURE, SETUP, light_of, windows_of
from tests.support import RAMP, kernel

KELVIN = np.random.default_rng(0).normal(1200, 15, 80)


def history(light, setup=SETUP, **options):
    options = {"method": "uniform"} | options
    return ntjax.batch(np.array(light), setup, wavenumber=LASER_AXIS, **options)


def inside(results, truth, name="t_mean"):
    return np.mean((results[f"{name}_lower"] <= truth) & (truth <= results[f"{name}_upper"]))


@pytest.fixture(scope="module")
def flicker():
    return np.array([light_of(kelvin, seed) for seed, kelvin in enumerate(KELVIN)])


@pytest.fixture(scope="module")
def shared_list(flicker):
    return history(flicker)


@pytest.mark.parametrize(("lines", "is_stated"), [(2, True), (5, False), (13, True)])
def test_a_tables_intervals_hold_nine_times_in_ten(lines, is_stated):
    elower = np.linspace(200, 2500, lines)
    clean = kernel(elower, [1500.0], 700)[:, 0]
    sigma = 0.01 * (clean if is_stated else clean.min() + 0 * clean)
    tables = np.random.default_rng(0).normal(clean, sigma, (600, lines))
    stated = {"snorm_uc": sigma} if is_stated else {}
    found = ntjax.batch(tables, elower=elower, t0=700, method="uniform", **stated)
    assert 0.86 < inside(found, 1500) < 0.97
    assert 0.86 < inside(found, 1, "column") < 0.97
    assert found.t_mean_scatter.mean() == pytest.approx(found.t_mean.std().item(), rel=0.25)
    np.testing.assert_array_equal(found.t_max_upper, found.t_mean_upper)


def test_a_record_is_steadier_than_its_scans_alone_and_says_by_how_much(flicker, shared_list):
    alone = [ntjax.invert(windows_of(light), SETUP, method="uniform") for light in flicker[:30]]
    of_each = np.std([each.t_mean for each in alone] - KELVIN[:30])
    scatter = np.std(shared_list.t_mean.values - KELVIN)
    assert scatter < 0.5 * of_each
    assert shared_list.t_mean_scatter.mean() == pytest.approx(scatter, rel=0.2)
    assert np.mean([each.t_mean_scatter for each in alone]) == pytest.approx(of_each, rel=0.3)
    assert inside(shared_list, KELVIN) > 0.8
    assert inside(shared_list, 0.1, "mole_fraction") > 0.8
    assert not any(shared_list.warnings.values)


def test_the_shared_error_holds_over_many_lists():
    misses = []
    for seed in range(16):
        absorbed = gas.absorbance(gas.rough(SETUP.lines, seed, 0.01), 1200, 1, 0.1, 20, LASER_AXIS)
        found = history([gas.light(absorbed, 10 * seed + n, LASER_AXIS) for n in range(8)]).mean()
        misses.append((found.t_mean - 1200) / (found.t_mean_upper - found.t_mean_lower) * 3.29)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.35


def test_a_history_does_not_depend_on_its_chunks(flicker, shared_list, tmp_path):
    found = history(flicker, chunk_size=7, output=tmp_path / "out.nc")
    for name in ("t_mean", "t_mean_upper", "t_mean_scatter", "mole_fraction_lower"):
        np.testing.assert_allclose(found[name], shared_list[name], rtol=1e-6)


def test_scans_without_gas_get_a_bound_and_spoil_no_others(flicker, shared_list):
    blank = [gas.light(0 * LASER_AXIS, 100 + seed, LASER_AXIS) for seed in range(200)]
    found = history([*blank, *flicker])
    before, after = found.isel(sample=slice(200)), found.isel(sample=slice(200, None))
    assert (before.status == "no_absorber").all()
    assert before.t_mean.isnull().all()
    np.testing.assert_allclose(after.t_mean, shared_list.t_mean, atol=3)
    assert 0 < before.column_upper.min() < before.column_upper.max() < 0.05


def test_the_bound_holds_a_trace_of_gas_at_any_temperature():
    for seed, kelvin in enumerate([300, 900, 2800]):
        trace = 1e-4 * gas.absorbance(NATURE, kelvin, 1, 0.1, 20, LASER_AXIS) * kelvin / 300
        with pytest.raises(ntjax.InputError, match="column is below") as refusal:
            ntjax.invert(windows_of(gas.light(trace, seed, LASER_AXIS)), SETUP)
        assert refusal.value.known["column_upper"] > 2e-4 * kelvin / 300


def test_nonuniform_gas_is_not_blamed_on_the_list():
    found = history([light_of(RAMP, seed) for seed in range(12)])
    assert all("one temperature does not fit" in text for text in found.warnings.values)


def test_a_glow_in_a_few_scans_is_their_own(flicker):
    light = flicker.copy()
    absorbed = gas.absorbance(NATURE, 1200, 1, 0.1, 20, LASER_AXIS)
    glowing = np.where(LASER_AXIS < 6940, -np.log(0.2 + 0.8 * np.exp(-absorbed)), absorbed)
    light[1] = gas.light(glowing, 1, LASER_AXIS)
    found = history(light)
    assert found.t_mean_lower[1] < 1200 < found.t_mean_upper[1]


def test_auto_says_once_that_uniform_would_be_steadier(command, flicker, tmp_path):
    write_par(SETUP.lines, tmp_path / "lasers.par")
    stack = {"intensity": (("sample", "wavenumber"), flicker[:12])}
    xarray.Dataset(stack, {"wavenumber": LASER_AXIS}).to_netcdf("in.nc")
    words = "batch in.nc --lines lasers.par --pressure 1atm --strength-uc 1% --overwrite -o out.nc"
    assert command(words).err.count("--method uniform") == 1
    assert "--method uniform" not in command(words, "--method uniform --plot history.png").err


def test_a_history_is_drawn_with_its_two_errors_apart_and_its_gaps(shared_list):
    results = shared_list.where(shared_list["sample"] != 5)
    results["status"] = shared_list.status.where(shared_list["sample"] != 5, "no_absorber")
    axes = ntjax.plot_batch(results.assign(warnings=shared_list.warnings)).axes[0]
    band, bars = axes.collections
    assert len(band.get_paths()) == 2
    assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(3.29 * results.t_mean_scatter[0])
    assert np.isnan(axes.lines[0].get_ydata()[5])


@pytest.mark.thorough
def test_a_baseline_that_wanders(shared_list):
    rng, light = np.random.default_rng(0), []
    for seed, kelvin in enumerate(KELVIN):
        wander = gaussian_filter1d(rng.normal(0, 0.025, LASER_AXIS.size + 200), 8)[100:-100]
        light.append(light_of(kelvin, seed) * np.exp(wander))
    found, by_auto = history(light), ntjax.invert(windows_of(light[0]), SETUP)
    scatter = np.std(found.t_mean.values - KELVIN)
    assert scatter < 12
    assert found.t_mean_scatter.mean() == pytest.approx(scatter, rel=0.33)
    assert inside(found, KELVIN) > 0.8
    assert by_auto.t_mean_lower < KELVIN[0] < by_auto.t_mean_upper
    assert by_auto.diagnostics["windows"][0]["wander"] == pytest.approx(0.005, rel=0.6)


def test_a_quiet_scan_is_given_no_wander(flicker):
    found = [ntjax.invert(windows_of(light), SETUP, method="uniform") for light in flicker[:10]]
    assert not any(window["wander"] for each in found for window in each.diagnostics["windows"])
