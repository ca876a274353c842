"""Several windows of one path."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from ntjax.spectra.fit.calibrate import reference_of, surveyed
from ntjax.spectra.fit.engine import Engine

import ntjax
from ntjax.spectra import Likelihood
from ntjax.spectra.fit import engine, loop
from ntjax.studies import LASER_AXIS, laser_lines
from tests import gas
from tests.support import ARCH, AXIS, RAMP

SETUP = ntjax.Setup(laser_lines(), 1.0, strength_uc=0.01, path_length_cm=20)
NATURE = gas.rough(SETUP.lines, strength=0.01)


def light_of(kelvin, seed=0, atm=1.0):
    return gas.light(gas.absorbance(NATURE, kelvin, atm, 0.1, 20, LASER_AXIS), seed, LASER_AXIS)


def windows_of(light):
    return [
        ntjax.Spectrum(*each)
        for each in zip(np.split(LASER_AXIS, 2), np.split(light, 2), strict=True)
    ]


@pytest.mark.usefixtures("float64")
def test_likelihoods_add_and_integrate_as_dense_algebra_does():
    rng = np.random.default_rng(0)
    jacobian, data, sigma = rng.normal(size=(40, 7)), rng.normal(size=40), np.r_[0, 0, 0, 1:5]
    both = Likelihood.of(jacobian[:15], data[:15]).plus(Likelihood.of(jacobian[15:], data[15:]))
    found = both.integrated(sigma * 1.0)
    weighted = np.linalg.solve(np.eye(40) + (jacobian * sigma**2) @ jacobian.T, jacobian[:, :3])
    np.testing.assert_allclose(found.information[:3, :3], jacobian[:, :3].T @ weighted, 1e-7)
    np.testing.assert_allclose(found.score[:3], data @ weighted, 1e-7)


@pytest.mark.usefixtures("float64")
def test_a_windows_reduction_against_dense_algebra():
    """Its gas is all that is left free. The dense side has no segments, rows or rotations."""
    from ntjax.spectra.linearise.frame import _profiles
    from ntjax.spectra.linearise.kernel import true_offset

    from ntjax.spectra.effects.parameters import as_own

    calibration = ntjax.calibrate(windows_of(light_of(RAMP)), SETUP)
    window, frame, dense = calibration.windows[0], calibration.frames[0], 0
    positions = true_offset(window, as_own(frame.local.own))
    for row, weight in enumerate(frame.points.weight.astype(float)):
        lines = jax.tree.map(lambda leaf, row=row: leaf[row], frame.lines)
        errors = _profiles(window, None, None, positions[row], lines, np.ones(weight.size))
        local = np.vstack([window.baseline[row], errors[frame.fitted.place[row]]]) * weight
        of_gas = frame.points.kernel[row] * weight[:, None]
        dense += of_gas.T @ np.linalg.solve(np.eye(weight.size) + local.T @ local, of_gas)
    reduced = frame.rows.jacobian[:, : len(dense)]
    np.testing.assert_allclose(reduced.T @ reduced, dense, atol=0.02 * abs(dense).max())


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


def test_a_batch_agrees_with_single_inversions_in_any_order():
    light = np.array([light_of(t, seed) for seed, t in enumerate([RAMP, 1400, ARCH + 700, 600])])
    forth, back = (ntjax.batch(v, SETUP, wavenumber=LASER_AXIS) for v in (light, light[::-1]))
    alone = [ntjax.invert(ntjax.Spectrum(LASER_AXIS, each), SETUP) for each in light]
    for found in (forth, back.isel(sample=slice(None, None, -1))):
        np.testing.assert_allclose(found.t_mean, [each.t_mean for each in alone], atol=10)
        np.testing.assert_allclose(found.t_max, [each.t_max for each in alone], atol=60)
        assert found.uniform[[1, 3]].all()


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


def test_a_fit_that_has_not_settled_says_so(monkeypatch):
    settle = Engine.settle

    def unsettled(*given):
        state, found = settle(*given)
        found.estimate.status[:] = loop.Status.UNSETTLED
        return state, found

    monkeypatch.setattr(Engine, "settle", unsettled)
    assert any("settle" in w for w in ntjax.invert(windows_of(light_of(900)), SETUP).warnings)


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
    assert surveyed(reference, wider)[0].t_range[1] == wider[1] == 3500


def test_like_scans_share_their_frames(monkeypatch):
    built, linearise = [], engine._linearise
    monkeypatch.setattr(engine, "_linearise", lambda *given: built.append(1) or linearise(*given))
    absorbed = [gas.absorbance(NATURE, t, 1, 0.1, 20, LASER_AXIS) for t in (500, 1500)]
    light = np.array([gas.light(absorbed[seed % 2], seed, LASER_AXIS) for seed in range(80)])
    found = ntjax.batch(light, SETUP, wavenumber=LASER_AXIS)
    # Noise makes a hot scan or two pass for nonuniform; see accuracy.md.
    assert np.sum(~np.isclose(found.t_mean, [500, 1500] * 40, rtol=0.03)) <= 2
    assert len(built) < 2 * len(light)  # one for each window of each
