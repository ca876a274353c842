"""Several windows of one path."""

from dataclasses import replace

import numpy as np
import pytest

import ntjax
from ntjax._core import blocks
from ntjax.spectra.fit.beam import fit_in_blocks
from ntjax.spectra.preparing.reference import reference_of
from ntjax.studies import LASER_AXIS, binned, random_profile
from tests import gas
from tests.lasers import NATURE, SETUP, light_of, windows_of
from tests.support import ARCH, AXIS, RAMP


@pytest.fixture(scope="module")
def paths():
    """The light through 36 paths that all differ. Every fourth is uniform."""
    profiles = [binned(random_profile(seed, (300, 2000)))[1::3].round() for seed in range(36)]
    profiles[::4] = np.linspace(400, 2000, 9)
    return np.array([light_of(kelvin, seed) for seed, kelvin in enumerate(profiles)])


@pytest.fixture
def device_calls(monkeypatch):
    """For each call of the fit of a block, its lanes and the rounds that they took."""
    calls, program = [], fit_in_blocks._program

    def watched(*given):
        found = program(*given)
        calls.append(found.result.rounds[given[-1]])
        return found

    monkeypatch.setattr(fit_in_blocks, "_program", watched)
    return calls


def test_two_files_in_any_order_or_one_with_a_gap():
    light = light_of(RAMP)
    apart = ntjax.invert(windows_of(light)[::-1], SETUP)
    joined = ntjax.invert(ntjax.Spectrum(LASER_AXIS, light), SETUP)
    assert not apart.uniform
    assert gas.inside(apart, RAMP) > 0.85
    assert apart.column == pytest.approx(2, rel=0.02)
    np.testing.assert_allclose(apart.temperature, joined.temperature, atol=10)
    np.testing.assert_allclose(apart.temperature_by_length, apart.temperature)


def test_a_dark_window_is_named_and_left_out():
    lit, dark = windows_of(light_of(900))
    result = ntjax.invert([lit, replace(dark, signal=np.full(dark.signal.size, np.nan))], SETUP)
    assert result.t_mean_lower < 900 < result.t_mean_upper < 1000
    assert any("6950" in warning and "left out" in warning for warning in result.warnings)


def test_a_batch_in_any_order(paths):
    first, rng = ntjax.batch(paths, SETUP, wavenumber=LASER_AXIS), np.random.default_rng(0)
    for order in (rng.permutation(len(paths)) for _ in range(4)):
        found, expected = (
            ntjax.batch(paths[order], SETUP, wavenumber=LASER_AXIS),
            first.isel(sample=order),
        )
        assert np.sum(found.uniform.values != expected.uniform.values) <= 1
        width = (expected.t_mean_upper - expected.t_mean_lower).values
        assert np.all(abs(found.t_mean.values - expected.t_mean.values) < np.maximum(5, width / 25))


def test_a_batch_agrees_with_single_inversions(paths):
    found = ntjax.batch(paths, SETUP, wavenumber=LASER_AXIS)
    alone = [ntjax.invert(ntjax.Spectrum(LASER_AXIS, each), SETUP) for each in paths]
    np.testing.assert_allclose(found.t_mean, [each.t_mean for each in alone], atol=10)
    np.testing.assert_allclose(found.t_max, [each.t_max for each in alone], atol=60)
    assert found.uniform[::4].all()


@pytest.mark.thorough
def test_a_gpu_gets_a_block_as_one_call_with_most_lanes_full(paths, monkeypatch, device_calls):
    on_cpu = ntjax.batch(paths, SETUP, wavenumber=LASER_AXIS)
    device_calls.clear()
    monkeypatch.setattr(fit_in_blocks, "_layouts", {})
    monkeypatch.setattr(fit_in_blocks, "_on_cpu", blocks.BlockLayout(1, 1024))
    found = ntjax.batch(paths, SETUP, wavenumber=LASER_AXIS)
    assert [each.shape for each in device_calls] == [(1, 1)] * (len(device_calls) - 1) + [(1, 64)]
    np.testing.assert_allclose(found.t_mean, on_cpu.t_mean, atol=5)


@pytest.mark.thorough
def test_the_pressure_is_fitted():
    atm, setup = (
        np.array([1.0, 0.5, 2.2]),
        replace(SETUP, pressure_atm=None, pressure_range_atm=(0.2, 5)),
    )
    found = ntjax.batch(np.array([light_of(1100, 0, p) for p in atm]), setup, wavenumber=LASER_AXIS)
    assert abs(found.fitted_pressure.values / atm - 1).mean() < 0.05
    assert ((found.fitted_pressure_lower < atm) & (atm < found.fitted_pressure_upper)).all()


@pytest.mark.thorough
def test_a_band_cut_in_two_gives_nearly_what_it_gave_whole(lines, setup):
    whole, setup = gas.measured(lines, ARCH), replace(setup, stray_light=0)
    halves = [
        ntjax.Spectrum(*v) for v in zip(np.split(AXIS, 2), np.split(whole.signal, 2), strict=True)
    ]
    one, two = (ntjax.invert(each, setup) for each in (whole, halves))
    assert two.t_mean == pytest.approx(one.t_mean, abs=3)
    assert np.sqrt(np.mean((one.temperature - two.temperature) ** 2)) < 12
    assert one.column_upper / one.column_lower < 1.06


def test_room_air_is_simulated_with_the_stated_wing():
    air = replace(SETUP, mole_fraction=1e-9, wing=0.2, room_air=ntjax.RoomAir(100, 0.01))
    absorbance = ntjax.simulate_spectrum(ntjax.Profile([900]), air, LASER_AXIS).signal
    is_far = abs(LASER_AXIS[:, None] - SETUP.lines.wavenumber).min(1) > 0.22
    assert absorbance[is_far].max() < 1e-9 < 1e-2 < absorbance.max()


@pytest.mark.thorough
def test_a_further_gas_has_temperatures_of_its_own():
    carbon = replace(SETUP.lines, molecule=5, wavenumber=SETUP.lines.wavenumber + 0.22)
    absorbed = sum(
        gas.absorbance(lines, kelvin, 1, 0.1, 20, LASER_AXIS)
        for lines, kelvin in ((SETUP.lines, 800), (carbon, 1500))
    )
    spectrum = ntjax.Spectrum(LASER_AXIS, gas.light(absorbed, 0, LASER_AXIS))
    result = ntjax.invert(spectrum, replace(SETUP, further_gases=[carbon]))
    assert result.t_mean == pytest.approx(800, rel=0.03)
    assert result.further_gases["CO"]["temperature"].mean() == pytest.approx(1500, rel=0.05)
    assert result.columns["CO"] == pytest.approx(2, rel=0.05)


def test_a_wider_range_stays_within_a_faint_isotopologues_partition_sums():
    """Those of ¹²C¹⁶O₂ end at 5000 K, and those of ¹⁶O¹²C¹⁸O at 3500 K."""
    faint = np.array([1, 1, 1e-12, 1, 1, 1])
    lines = replace(
        SETUP.lines,
        molecule=2,
        isotopologue=np.where(faint < 1, 3, 1),
        strength=SETUP.lines.strength * faint,
    )
    reference = reference_of(windows_of(light_of(900)), replace(SETUP, lines=lines))
    wider = reference.widened(np.array([200.0, 3000]), np.array([False, True]))
    assert reference.surveyed(wider)[0].t_range[1] == wider[1] == 3500


def test_a_steady_record_needs_hardly_a_tangent_of_its_own(device_calls):
    absorbed = gas.absorbance(NATURE, 1500, 1, 0.1, 20, LASER_AXIS)
    light = np.array([gas.light(absorbed, seed, LASER_AXIS) for seed in range(80)])
    found = ntjax.batch(light, SETUP, wavenumber=LASER_AXIS)
    # Noise makes a hot scan or two pass for nonuniform; see accuracy.md.
    assert np.sum(~np.isclose(found.t_mean, 1500, rtol=0.03)) <= 2
    of_record = [rounds for rounds in device_calls if rounds.size > 1]  # the rest lay it out
    assert np.concatenate(of_record).mean() < 0.2
