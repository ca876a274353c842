"""Batches of spectra."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

import ntjax
from ntjax.spectra.invert import stacks
from tests import gas
from tests.support import ARCH, AXIS, rms

PATH = ARCH[1::3]
TRUTH = np.repeat(PATH, 3)


def stack_of(signals, **variables):
    return xarray.Dataset(
        {"intensity": (("shot", "wavenumber"), np.array(signals))}
        | {name: ("shot", *value) for name, value in variables.items()},
        {"wavenumber": AXIS},
    )


@pytest.fixture
def none_alone(monkeypatch):
    """Fails if a spectrum leaves the batched path."""

    def refuse(*_, **__):
        raise AssertionError("a spectrum was fitted alone")

    monkeypatch.setattr(stacks, "invert_alone", refuse)


@pytest.mark.thorough
def test_a_dark_start_and_gas_from_cold_to_flame(lines, setup):
    kelvin = np.array([300, 450, 800, 1300, 2000.0])
    noise = np.random.default_rng(0).normal(0, gas.NOISE, (100, AXIS.size))
    signals = [*noise[:50], *(1 + noise[50:]), *(gas.measured(lines, t).signal for t in kelvin)]
    results = ntjax.batch(stack_of(signals), setup)
    assert list(results.status.values[:100]) == ["no_signal"] * 50 + ["no_absorber"] * 50
    np.testing.assert_allclose(results.t_mean[100:], kelvin, rtol=0.01)
    assert results.uniform[100:].all()


def test_each_spectrum_has_its_own_faults_and_none_its_neighbours(lines, setup, none_alone):
    clean = gas.absorbance(lines, PATH)
    signals = [gas.light(clean) for _ in range(3)]
    signals[1][[700, 3100]] *= [1.4, 0.7]
    signals[2][2000:2010] = np.nan
    signals.append(gas.light(gas.absorbance(lines, PATH, axis=AXIS - 0.02)))
    signals.append(gas.light(gas.absorbance(lines, PATH, atm=1.15)))
    signals.append(gas.light(clean, noise=1e-3))
    results = ntjax.batch(stack_of(signals), setup)
    assert rms(results, TRUTH).max() < 40
    np.testing.assert_allclose(results.t_mean[1:3], results.t_mean[0], atol=1.5)
    np.testing.assert_allclose(results["shift"], [0, 0, 0, 0.02, 0, 0], atol=0.002)
    np.testing.assert_allclose(results.width_factor, [1, 1, 1, 1, 1.15, 1], atol=0.02)
    np.testing.assert_allclose(results.absorbance_noise, [2e-4] * 5 + [1e-3], rtol=0.15)
    assert np.all(abs(results.reduced_chi2 - 1) < 0.3)
    xarray.testing.assert_equal(results, ntjax.batch(stack_of(signals), setup, chunk_size=1))


def test_a_result_does_not_depend_on_its_place_in_a_block(lines, setup):
    """Five spectra that differ come seven times each, among other neighbours."""
    kinds = [gas.measured(lines, PATH + 250 * i, i, cm=60 + 20 * i).signal for i in range(5)]
    order = np.random.default_rng(0).permutation(35) % 5
    results = ntjax.batch(stack_of(np.array(kinds)[order]), setup)
    first_like = np.unique(order, return_index=True)[1][order]
    assert np.unique(results.t_mean).size == 5
    for values in results.data_vars.values():
        np.testing.assert_array_equal(values, values[first_like])


def test_a_bad_first_spectrum_does_not_get_the_good_ones_refused(command, lines, par_file):
    Path("shots").mkdir()
    for seed, name in enumerate("abcd"):
        spectrum = replace(gas.measured(lines, PATH, seed), wavenumber=AXIS + 2 * (name == "a"))
        ntjax.write_spectrum(spectrum, Path("shots", f"{name}.csv"))
    command("batch shots --pressure 1atm --mole-fraction 5% -o out.nc --lines", par_file)
    results = xarray.load_dataset("out.nc")
    assert results.status.values.tolist() == ["no_match", "ok", "ok", "ok"]
    assert "-2.00 cm⁻¹" in results.warnings.values[0]
    np.testing.assert_allclose(results.t_mean[1:], PATH.mean(), rtol=0.01)


def test_a_wide_batch_with_drift_spikes_and_unequal_noise_has_no_outlier(lines, setup, none_alone):
    rng, signals = np.random.default_rng(0), []
    kelvin = rng.permutation(np.geomspace(300, 2000, 40)).round()
    for seed, (t, drift) in enumerate(zip(kelvin, np.linspace(-0.03, 0.03, 40), strict=True)):
        absorbed = gas.absorbance(lines, t, axis=AXIS + drift)
        signals.append(gas.light(absorbed, seed, noise=rng.uniform(1e-4, 1e-3)))
        signals[-1][rng.integers(AXIS.size, size=3)] *= rng.uniform(0.5, 1.5, 3)
    np.testing.assert_allclose(ntjax.batch(stack_of(signals), setup).t_mean, kelvin, rtol=0.012)


@pytest.mark.thorough
def test_workers_do_not_change_a_result(lines, setup):
    stack = stack_of([gas.measured(lines, PATH + 100 * i, i).signal for i in range(4)])
    local, spread = (ntjax.batch(stack, setup, chunk_size=2, workers=n) for n in (None, 1))
    xarray.testing.assert_equal(local, spread)


@pytest.mark.thorough
def test_each_spectrum_has_its_own_pressure_and_path(lines, setup):
    atm, metres = np.array([1.0, 1.3, 0.8, 1.0]), np.array([1.0, 0.5, 2.0, 1.0])
    signals = [
        gas.measured(lines, PATH, atm=p, cm=100 * m).signal
        for p, m in zip(atm, metres, strict=True)
    ]
    stack = stack_of(
        signals,
        pressure=(101.325 * atm * [1, 1, 1, -1], {"units": "kPa"}),
        path_length=(metres, {"units": "m"}),
        crank_angle=([-10, 0, 10, 20], {"units": "degree"}),
    )
    unstated = ntjax.Setup(setup.lines, mole_fraction=0.05)
    results = ntjax.batch(stack, unstated)
    np.testing.assert_allclose(results.mole_fraction[:3], 0.05, rtol=0.015)
    np.testing.assert_allclose(results.width_factor[:3], 1, atol=0.02)
    assert "pressure does not lie" in results.warnings.values[3]
    assert results.crank_angle.attrs["units"] == "degree"

    overridden = ntjax.batch(stack.isel(shot=[0, 1]), replace(unstated, pressure_atm=1.0))
    assert ["--pressure overrides" in text for text in overridden.warnings.values] == [False, True]
    with pytest.raises(ntjax.InputError, match="has no unit"):
        ntjax.batch(stack.assign(pressure=("shot", atm)), unstated)


@pytest.mark.thorough
def test_a_folder_takes_its_conditions_from_a_table(command, lines, par_file):
    Path("shots").mkdir()
    for name, atm in (("a.csv", 1.0), ("b.csv", 1.3), ("c.csv", 1.0)):
        ntjax.write_spectrum(gas.measured(lines, PATH, atm=atm), Path("shots", name))
    Path("log.csv").write_text(
        "file,pressure (bar),path length (cm),time\nb.csv,1.317,100,2.5\na.csv,1.013,100,1.5\n"
    )
    done = command("batch shots --conditions log.csv -o out.nc --json --lines", par_file)
    assert done.json["statuses"] == {"ok": 2, "missing_option": 1}
    results = xarray.load_dataset("out.nc")
    np.testing.assert_allclose(results.mole_fraction[:2], 0.05, rtol=0.015)
    np.testing.assert_array_equal(results.time, [1.5, 2.5, np.nan])


@pytest.mark.parametrize("method", ["auto", "nnls", "uniform"])
def test_the_fit_is_that_of_the_reported_profile(lines, setup, method):
    spectrum = gas.measured(lines, PATH)
    right = ntjax.invert(spectrum, setup)
    forced = ntjax.invert(spectrum, setup, method=method, t_range=(1200, 1600))
    assert forced.reduced_chi2 > 2 * right.reduced_chi2
    assert any("residual is" in warning for warning in forced.warnings)
    assert not any("lines that differ" in warning for warning in forced.warnings)
    fit = forced.fit
    assert np.nanmean(((fit.measured - fit.model) / fit.sigma) ** 2) == pytest.approx(
        forced.reduced_chi2, rel=0.25
    )
    texts = [text.get_text() for text in forced.plot().texts]
    assert "residual is" in " ".join(texts[0].split())


@pytest.mark.thorough
def test_a_batch_of_spectra_that_the_release_began_resumes(command):
    shutil.copytree(Path(__file__).parent / "format_1/spectra", ".", dirs_exist_ok=True)
    with np.load("out.nc.partial/chunk-000000000.npz") as chunk:
        finished = chunk["temperature"]
    done = command("batch spectra.nc --lines lines.par --pressure 1atm -o out.nc --json")
    assert done.json["solved_now"] == 1
    results = xarray.load_dataset("out.nc")
    np.testing.assert_array_equal(results.temperature[:1], finished)
    assert results.t_mean[1] == pytest.approx(900, abs=10)
    assert np.isnan(results["shift"].values).tolist() == [True, False]
