"""Each effect of a real instrument, on spectra that ntjax's forward model had no part in."""

import functools
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.signal import windows

import ntjax
from experiments.hapi_reference import quiet_hapi
from ntjax.spectra.effects.optics import Blur, optics_for
from ntjax.spectra.fit import beam
from ntjax.studies import write_par
from tests import gas
from tests.support import ARCH, AXIS, rms

PATH = ARCH[1::3]
TRUTH = np.repeat(PATH, 3)


def invert(absorbed, setup, **options):
    return ntjax.invert(ntjax.Spectrum(AXIS, gas.light(absorbed), "intensity"), setup, **options)


def assert_right(result, column=5.0, kelvin=45):
    assert rms(result, TRUTH) < kelvin
    assert result.t_mean == pytest.approx(TRUTH.mean(), rel=0.01)
    assert result.column == pytest.approx(column, rel=0.025)
    assert gas.inside(result, TRUTH) >= 0.7


@pytest.mark.thorough
def test_unstated_narrowing_and_speed_dependence_are_not_read_as_cold(setup):
    few, axis = setup.lines.within(6920, 6926), np.arange(6920, 6926, 0.002)
    absorbed = gas.absorbance(few, 300, 0.07, 0.02, 5000, axis, narrowing=0.3)
    spectrum = ntjax.Spectrum(axis, np.random.default_rng(0).normal(absorbed, 2e-5), "absorbance")
    result = ntjax.invert(spectrum, ntjax.Setup(few, 0.07, mole_fraction=0.02))
    assert result.uniform
    assert result.t_mean_lower < 300 < result.t_mean_upper < result.t_mean_lower + 20


@pytest.mark.thorough
def test_a_short_scan_with_a_falling_power_and_then_one_line(setup):
    axis = np.arange(6930, 6933, 0.01)
    few = setup.lines.select(np.arange(3))
    few = replace(
        few,
        wavenumber=np.array([6930.9, 6931.6, 6932.5]),
        strength=np.array([3, 0.1, 8]) * 1e-22,
        elower=np.array([900.0, 1500, 130]),
    )
    power = 1 - 0.9 * ((axis - axis[0]) / 3) ** 2

    def scanned(lines):
        signal = 0.01 + power * np.exp(-gas.absorbance(lines, 400, axis=axis))
        spectrum = ntjax.Spectrum(axis, np.random.default_rng(0).normal(signal, 2e-4))
        return ntjax.invert(spectrum, replace(setup, lines=lines, band=(6930, 6933)))

    result = scanned(few)
    assert result.uniform
    assert result.t_mean_lower < 400 < result.t_mean_upper < result.t_mean_lower + 80
    alone = scanned(replace(few, strength=few.strength * [1e-4, 1e-4, 1]))
    assert alone.t_mean_upper - alone.t_mean_lower > 150
    assert alone.t_mean_lower < 400 < alone.t_mean_upper


@pytest.mark.thorough
def test_saturated_lines_get_wings_as_long_as_they_need(setup):
    """A pure gas at low pressure, through an FTIR that does not resolve it."""
    few, fine = (
        setup.lines.select(np.argsort(-setup.lines.strength)[:25]),
        np.arange(6880, 6980, 2e-3),
    )
    few = few.select(np.argsort(few.wavenumber))
    absorbed = gas.absorbance(few, 296, 0.07, 1.0, 1e4, fine, wing=30)
    blurred = gas.blurred(absorbed, windows.gaussian(1501, 0.5 / 2.3548 / 2e-3))
    axis, values = fine[10_000:40_000:50], blurred[10_000:40_000:50]
    spectrum = ntjax.Spectrum(axis, gas.light(values, 0, axis), "intensity")
    stated = ntjax.Setup(few, 0.07, mole_fraction=1.0, instrument=ntjax.Instrument(0.5))
    result = ntjax.invert(spectrum, stated)
    assert absorbed.max() > 50
    assert result.column == pytest.approx(700, rel=0.05)
    assert result.column_lower < 700 < result.column_upper
    assert not any("detector" in warning for warning in result.warnings)


def test_a_bent_axis(lines, setup):
    x = np.linspace(-1, 1, AXIS.size)
    assert_right(invert(gas.absorbance(lines, PATH, axis=AXIS + 0.2 * x**2 - 0.15 * x**3), setup))


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_light_that_did_not_cross_the_gas(lines, setup, share):
    shown = -np.log(share + (1 - share) * np.exp(-gas.absorbance(lines, PATH, cm=2000)))
    result = invert(shown, setup)
    assert_right(result, column=100)
    assert result.diagnostics["stray_light"] == pytest.approx(share, abs=0.02)
    assert not result.warnings


def test_stray_light_that_weak_lines_cannot_show_widens_the_column(lines, setup):
    result = invert(-np.log(0.1 + 0.9 * np.exp(-gas.absorbance(lines, PATH, cm=30))), setup)
    assert result.column_lower < 1.5 < result.column_upper


SLOW = functools.partial(pytest.param, marks=pytest.mark.thorough)


@pytest.mark.parametrize("known", ["stated", "measured", SLOW("too narrow"), SLOW("not stated")])
def test_an_ftir(lines, setup, known):
    absorbed = gas.through_ftir(
        gas.absorbance(lines, PATH, cm=300), 4, lambda x: 0.54 + 0.46 * np.cos(np.pi * x)
    )
    offset = np.linspace(-2, 2, 801)
    response = sum(a * np.sinc(8 * offset + k) for a, k in ((0.54, 0), (0.23, 1), (0.23, -1)))
    instrument = {
        "stated": ntjax.Instrument.ftir(4, "happ-genzel"),
        "too narrow": ntjax.Instrument.ftir(4.3, "happ-genzel"),
        "measured": ntjax.Instrument.measured(6000 + offset, 7 * response),
    }.get(known)
    result = invert(absorbed, replace(setup, instrument=instrument))
    assert_right(result, column=15, kelvin=55)
    width = result.diagnostics["resolution" if instrument else "estimated_resolution"]
    assert width == pytest.approx(np.ptp(offset[response > response.max() / 2]), rel=0.05)


def test_a_trial_aperture_just_below_none_leaves_narrow_lines_as_shallow():
    optics = optics_for(ntjax.Instrument.ftir(9), 7e-4, 8192)
    line = 1 / (1 + (np.arange(-4096, 4096) / 4) ** 2)
    plain, tried = (optics.shown(Blur(optics.resolution, v), line) for v in (0, -1e-5))
    assert float(tried.max()) == pytest.approx(float(plain.max()), rel=0.02)


@pytest.mark.thorough
def test_ringing_is_told_from_a_gaussian(lines, setup):
    result = invert(gas.through_ftir(gas.absorbance(lines, PATH, cm=300), 2.6, np.ones_like), setup)
    assert_right(result, column=15, kelvin=55)
    assert "ringing (sinc)" in result.warnings[0]


@pytest.mark.parametrize(
    ("name", "window"),
    [
        ("boxcar", windows.boxcar),
        ("triangular", windows.bartlett),
        ("happ-genzel", windows.hamming),
        ("blackman-harris-4", windows.blackmanharris),
    ],
)
def test_apodizations_have_the_widths_of_scipys_windows(name, window):
    response = abs(np.fft.rfft(window(2001), 2**21))  # 1 cm either way, in steps of 0.001 cm
    width = 2 * np.fft.rfftfreq(2**21, 0.001)[np.argmax(response < response[0] / 2)]
    assert ntjax.Instrument.ftir(1.0, name).resolution == pytest.approx(width, rel=0.003)


@pytest.mark.parametrize(("name", "factor"), [("weak", 1.2), ("medium", 1.4), ("strong", 1.6)])
def test_norton_and_beers_have_the_widths_that_they_were_designed_for(name, factor):
    sinc, apodized = (ntjax.Instrument.ftir(1.0, n) for n in ("boxcar", f"norton-beer-{name}"))
    assert apodized.resolution / sinc.resolution == pytest.approx(factor, rel=0.01)


@pytest.fixture(scope="module")
def monoxide():
    return replace(ntjax.studies.synthetic_lines(count=60, seed=3), molecule=5, name="CO")


@pytest.mark.thorough
def test_several_gases_each_with_a_column(command, lines, par_file, monoxide):
    write_par(monoxide, Path("co.par"))
    water, options = gas.absorbance(lines, PATH), "--pressure 1atm --mole-fraction 0.05 --json"
    for kelvin, flag in (([1500.0], ""), (PATH, "--well-mixed")):
        absorbed = water + gas.absorbance(gas.rough(monoxide), kelvin, fraction=0.02)
        ntjax.write_spectrum(ntjax.Spectrum(AXIS, gas.light(absorbed), "intensity"), "s.csv")
        command(f"invert s.csv {options} {flag} -o r.json --lines", par_file, "--lines co.par")
        result = ntjax.load("r.json")
        assert_right(result)
        assert result.columns["CO"] == pytest.approx(2, rel=0.03)
    Path("both.par").write_text(Path("co.par").read_text() + par_file.read_text())
    found = command(f"invert s.csv {options} --lines both.par --well-mixed").json
    assert found["columns"] == pytest.approx(result.columns)


@pytest.mark.thorough
def test_room_air_of_several_gases(lines, setup, monoxide):
    room = gas.absorbance(lines, 296, fraction=0.01) + gas.absorbance(monoxide, 296, fraction=0.01)
    air = ntjax.RoomAir(100, {"H2O": 0.01, "CO": 0.01})
    result = invert(
        gas.absorbance(lines, 900) + room, replace(setup, further_gases=[monoxide], room_air=air)
    )
    assert result.uniform
    assert result.t_mean == pytest.approx(900, abs=8)
    assert result.columns["CO"] < 0.2


@pytest.mark.parametrize("size", [0.15, 2.0])
def test_lines_that_the_list_lacks_are_named(lines, setup, size):
    absorbed = gas.absorbance(lines, PATH)
    gaps = np.sort(np.argsort(np.diff(lines.wavenumber))[-2:])
    places = (lines.wavenumber[gaps] + lines.wavenumber[gaps + 1]) / 2
    absorbed += size * absorbed.max() * np.exp(-(((AXIS - places[:, None]) / 0.05) ** 2)).sum(0)
    result = invert(absorbed, setup)
    assert_right(result)
    assert result.diagnostics["missing_lines"] == pytest.approx(places, abs=0.03)
    assert f"{result.diagnostics['missing_lines'][0]:.2f}" in result.warnings[0]


def test_a_residual_with_structure_warns_and_widens(lines, setup):
    absorbed = gas.absorbance(lines, PATH)
    ripple = gas.blurred(np.random.default_rng(1).normal(0, 3e-3, AXIS.size), windows.hann(25))
    plain, rippled = invert(absorbed, setup), invert(absorbed + ripple, setup)
    assert any("structure" in warning for warning in rippled.warnings)
    assert np.mean(rippled.upper - rippled.lower) > 1.2 * np.mean(plain.upper - plain.lower)
    assert gas.inside(rippled, TRUTH) >= 0.7


@pytest.mark.parametrize("kelvin", [210.0, 4200.0])
def test_the_default_range_gives_way(lines, setup, kelvin):
    result = invert(gas.absorbance(lines, kelvin, cm=kelvin / 3), setup)
    assert result.t_range[0] < result.t_mean_lower < result.t_mean_upper < result.t_range[1]
    assert result.t_mean == pytest.approx(kelvin, rel=0.03)


def test_the_method_uniform_says_that_it_does_not_fit(lines, setup):
    result = invert(gas.absorbance(lines, PATH), setup, method="uniform")
    assert result.uniform
    assert any("one temperature does not fit" in warning for warning in result.warnings)


@pytest.mark.parametrize("lineshape", ["voigt", "sdvoigt"])
def test_a_lists_narrowing_and_mixing_are_hapis(setup, lineshape):
    line, axis = setup.lines.select(np.array([100])), np.arange(-1, 1, 0.002)
    extras = {"nu_ht_air": np.array([0.02]), "y_air": np.array([0.03])}
    line = replace(line, extras=extras, by_air=line.by_air._replace(sd=np.array([0.1])))
    conditions = {"mole_fraction": 1e-6, "path_length_cm": 1, "lineshape": lineshape}
    axis = axis + line.wavenumber
    ours = ntjax.simulate_spectrum(
        ntjax.Profile([296.0]), ntjax.Setup(line, 0.3, **conditions), axis
    ).signal
    doppler = 3.581163e-7 * line.wavenumber[0] * np.sqrt(296 / gas.MASS[1])
    width, shift = 0.3 * line.by_air.gamma[0], 0.3 * line.by_air.delta[0]
    speed = width * line.by_air.sd[0] * (lineshape == "sdvoigt")
    with quiet_hapi() as hapi:
        shape = hapi.PROFILE_HT(
            line.wavenumber[0],
            doppler,
            width,
            speed,
            shift,
            0,
            0.006 * (speed > 0),
            0,
            axis,
            YRosen=0.009,
        )
    theirs = shape * line.strength * 2.47937e19 * 0.3e-6
    np.testing.assert_allclose(ours[1:], theirs[1:], atol=5e-4 * theirs.max())


@pytest.mark.parametrize(("opd_cm", "runner"), [(None, "fit_once"), (20, "fit_in_blocks")])
def test_only_a_small_spectrum_is_left_to_the_unoptimised_fit(setup, monkeypatch, opd_cm, runner):
    """A large one would take minutes there."""
    for name in ("fit_once", "fit_in_blocks"):
        monkeypatch.setattr(getattr(beam, name), "with_details", Mock(side_effect=KeyError(name)))
    if opd_cm:
        setup = replace(setup, pressure_atm=0.05, instrument=ntjax.Instrument.ftir(opd_cm))
    with pytest.raises(KeyError, match=runner):
        invert(gas.absorbance(setup.lines, PATH), setup)
