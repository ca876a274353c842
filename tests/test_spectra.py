from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter1d

import ntjax
from tests import gas
from tests.support import ARCH, AXIS, kernel, rms, synthetic_spectrum


def test_profile_column_and_mole_fraction(spectrum, setup):
    result = ntjax.invert(spectrum, setup)
    assert rms(result, ARCH) < 30
    assert result.t_mean == pytest.approx(ARCH.mean(), abs=4)
    assert (result.column, result.mole_fraction) == pytest.approx((5, 0.05), rel=0.01)
    assert result.diagnostics["absorbance_noise"] == pytest.approx(2e-4, rel=0.15)
    assert not result.warnings


def test_the_papers_method_takes_a_spectrum_too(spectrum, setup):
    result = ntjax.invert(spectrum, setup, method="lcurve")
    assert not result.uniform
    assert rms(result, ARCH) < 50


def test_absorbance_is_told_from_intensity(spectrum, setup):
    expected = ntjax.invert(spectrum, setup)
    natural = ntjax.invert(ntjax.Spectrum(AXIS, -np.log(spectrum.signal)), setup)
    decadic = ntjax.invert(
        ntjax.Spectrum(AXIS[::-1], -np.log10(spectrum.signal[::-1]), "absorbance10"), setup
    )
    assert "read as absorbance" in natural.warnings[0]
    assert decadic.column == pytest.approx(natural.column, rel=1e-4)
    # Only an intensity shows where the beam is dim, and so noisy.
    assert natural.column == pytest.approx(expected.column, rel=2e-3)


def test_spikes_gaps_and_a_fast_etalon_do_no_harm(spectrum, setup):
    signal = spectrum.signal * (1 + 0.003 * np.sin(2 * np.pi * AXIS / 0.9))
    signal[[500, 2100, 4000]] *= [1.5, 0.6, 3]
    signal[3000:3020], signal[5000:5005] = np.nan, 0
    result = ntjax.invert(replace(spectrum, signal=signal), setup)
    assert result.diagnostics["etalon_periods"][0] == pytest.approx(0.9, rel=1e-3)
    assert not result.warnings
    assert 28 <= result.diagnostics["points_masked"] < 100
    assert rms(result, ARCH) < 30


def test_saturated_lines_are_masked(setup):
    thick = replace(setup, path_length_cm=15_000)
    result = ntjax.invert(synthetic_spectrum(thick), thick)
    assert result.diagnostics["points_masked"] > 10
    assert result.mole_fraction == pytest.approx(0.05, rel=0.02)
    assert rms(result, ARCH) < 15


@pytest.mark.parametrize("cut", [0, 0.6])
def test_a_masked_stretch_does_not_rule_stray_light_out(lines, setup, cut):
    light = gas.light(-np.log((np.exp(-gas.absorbance(lines, ARCH[::3], cm=30)) + 0.1) / 1.1))
    kept = (AXIS <= 6930) | (6930 + cut < AXIS)
    result = ntjax.invert(
        ntjax.Spectrum(AXIS[kept], light[kept]), replace(setup, path_length_cm=30)
    )
    assert result.column_lower < 1.5 < result.column_upper


def test_broadening_and_shift_are_fitted(setup):
    actual = synthetic_spectrum(replace(setup, pressure_atm=1.2))
    result = ntjax.invert(replace(actual, wavenumber=AXIS + 0.013), setup)
    assert result.diagnostics["width_factor"] == pytest.approx(1.2, abs=0.02)
    assert result.diagnostics["shift"] == pytest.approx(0.013, abs=0.002)
    assert result.column == pytest.approx(6, rel=0.015)


def test_a_wrong_step_of_the_axis_is_fitted(spectrum, setup):
    stretched = AXIS.mean() + 1.002 * (AXIS - AXIS.mean())
    result = ntjax.invert(replace(spectrum, wavenumber=stretched), setup)
    assert result.diagnostics["axis_scale_error"] == pytest.approx(0.002, rel=0.05)
    assert rms(result, ARCH) < 30


@pytest.mark.parametrize("stated", [True, False])
def test_lines_blurred_by_an_instrument(setup, stated):
    resolution, step = 0.2, AXIS[1] - AXIS[0]
    light = np.exp(-ntjax.simulate_spectrum(ntjax.Profile(ARCH), setup, AXIS).signal)
    blurred = gaussian_filter1d(light, resolution / np.sqrt(8 * np.log(2)) / step)
    spectrum = ntjax.Spectrum(AXIS, np.random.default_rng(0).normal(blurred, 2e-4))
    instrument = ntjax.Instrument(resolution) if stated else None
    result = ntjax.invert(spectrum, replace(setup, instrument=instrument))
    assert result.t_mean == pytest.approx(ARCH.mean(), abs=8)
    assert result.column == pytest.approx(5, rel=0.02)
    assert any("not resolved" in warning for warning in result.warnings) != stated
    if not stated:
        assert result.diagnostics["estimated_resolution"] == pytest.approx(resolution, rel=0.1)


def test_known_room_air_is_taken_out(setup):
    with_room = replace(setup, room_air=ntjax.RoomAir(50, 0.01))
    spectrum = synthetic_spectrum(with_room, [900.0])
    assert not ntjax.invert(spectrum, setup).uniform
    result = ntjax.invert(spectrum, with_room)
    assert result.uniform
    assert result.t_mean == pytest.approx(900, abs=4)


def test_a_list_that_does_not_match_is_refused(spectrum, setup):
    noise = np.random.default_rng(0).normal(1, 1e-3, AXIS.size)
    other_gas = replace(setup, lines=ntjax.studies.synthetic_lines(seed=1))
    with pytest.raises(ntjax.InputError, match="stands out of the noise"):
        ntjax.invert(ntjax.Spectrum(AXIS, noise), setup)
    for signal in (spectrum.signal[::-1], synthetic_spectrum(other_gas).signal):
        with pytest.raises(ntjax.InputError, match="does not match"):
            ntjax.invert(ntjax.Spectrum(AXIS, signal), setup)
    with pytest.raises(ntjax.InputError, match=r"lie -2\.0"):
        ntjax.invert(replace(spectrum, wavenumber=AXIS + 2), setup)
    with pytest.raises(ntjax.InputError, match="look like nm"):
        ntjax.invert(replace(spectrum, wavenumber=1e7 / AXIS), setup)


@pytest.mark.thorough
def test_ebin_gives_the_true_curve_and_inverts_again(spectrum, setup, tmp_path):
    table = ntjax.ebin(spectrum, setup)
    assert table.elower.size >= 8
    expected = 5 * kernel(table.elower, ARCH, table.t0).mean(1)
    assert np.all(abs(table.snorm - expected) < 3 * table.snorm_uc)
    assert np.median(table.snorm_uc / table.snorm) < 0.03
    ntjax.write_table(table, tmp_path / "bins.csv")
    assert rms(ntjax.invert(ntjax.read(tmp_path / "bins.csv")), ARCH) < 40


def test_a_stack_follows_changes_of_temperature_and_concentration(setup):
    states = [(ARCH, 0.05), (ARCH + 600, 0.2), (np.full(30, 350.0), 0.01), (ARCH - 100, 0.1)]
    signals = [synthetic_spectrum(replace(setup, mole_fraction=x), t).signal for t, x in states]
    stack = xarray.DataArray(
        [*signals, np.zeros(AXIS.size)], {"time": np.arange(5) / 10, "wavenumber": AXIS}
    )
    with pytest.raises(ntjax.InputError, match="t0 is for tables"):
        ntjax.batch(stack, setup, t0=700)
    results = ntjax.batch(stack, setup)
    assert results.status.values.tolist() == ["ok"] * 4 + ["no_signal"]
    np.testing.assert_allclose(results.mole_fraction[:4], [x for _, x in states], rtol=0.015)
    np.testing.assert_allclose(results.t_mean[:4], [t.mean() for t, _ in states], rtol=0.01)
    xarray.testing.assert_equal(
        ntjax.batch(stack, setup, chunk_size=2).temperature, results.temperature
    )
