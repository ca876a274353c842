"""The bath gas, the width factor, and tables of lines as people type them."""

from dataclasses import replace

import numpy as np
import pytest

import ntjax
from ntjax.studies import LASER_AXIS
from tests import gas
from tests.lasers import NATURE, SETUP, windows_of

AIR = SETUP.lines.by_air
OTHERS = {"gamma_he": 0.3 * AIR.gamma, "n_he": AIR.n - 0.3, "gamma_co2": 2 * AIR.gamma}
LISTED = replace(SETUP.lines, by_others=OTHERS | {"delta_co2": AIR.delta - 0.01})


def absorbed(lines=SETUP.lines, kelvin=1100, atm=1.0, fraction=0.03, **by_air):
    lines = replace(lines, by_air=lines.by_air._replace(**by_air))
    return gas.absorbance(lines, kelvin, atm, fraction, 20, LASER_AXIS)


def simulated(**options):
    setup = replace(SETUP, lines=LISTED, mole_fraction=0.03, wing=5, **options)
    return ntjax.simulate_spectrum(ntjax.Profile([1100.0]), setup, LASER_AXIS).signal


def invert(absorbance, **options):
    spectra = windows_of(gas.light(absorbance, 0, LASER_AXIS))
    return ntjax.invert(spectra, replace(SETUP, **options), method="uniform")


def test_each_way_to_state_a_bath_gives_scipys_spectrum():
    at_1100 = (0.3 * 2 + 0.7 * 0.3 * (296 / 1100) ** -0.3) * AIR.gamma
    for options, by_air in [
        ({"broadening": 0.45}, {"gamma": 0.45 * AIR.gamma}),
        ({"bath": "He"}, {"gamma": OTHERS["gamma_he"], "n": OTHERS["n_he"], "delta": 0 * AIR.n}),
        ({"bath": {"CO2": 0.3, "He": 0.7}}, {"gamma": at_1100, "delta": 0.3 * AIR.delta - 0.003}),
    ]:
        expected = absorbed(**by_air)
        np.testing.assert_allclose(simulated(**options), expected, atol=0.005 * expected.max())


def test_room_air_stays_air():
    room = ntjax.RoomAir(100, 0.01)
    in_helium = simulated(bath="He", room_air=room) - simulated(bath="He")
    np.testing.assert_allclose(in_helium, simulated(room_air=room) - simulated(), atol=1e-6)
    result = invert(simulated(broadening=0.45, room_air=room), broadening=0.45, room_air=room)
    assert result.t_mean == pytest.approx(1100, abs=5)
    assert result.reduced_chi2 < 1.3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bath": "Ar"}, "gamma_Ar.*he, co2.*--broadening"),
        ({"bath": {"He": 0.3}}, "add up to 0.3"),
        ({"bath": "He", "broadening": 0.5}, "drop one"),
        ({"broadening": 45}, "like 0.45"),
    ],
)
def test_a_bath_that_makes_no_sense_is_refused(options, words):
    with pytest.raises(ntjax.InputError, match=words):
        replace(SETUP, lines=LISTED, **options)


def test_a_list_keeps_its_other_gases_and_the_command_uses_them(command, tmp_path):
    (tmp_path / "co.csv").write_text(
        "molec_id,local_iso_id,nu,sw,elower,gamma_air,gamma_self,n_air,delta_air,gamma_He,n_He\n"
        "5,1,2100.0,1e-19,100,0.06,0.07,0.7,0,0.03,0.7\n"
    )
    words = "simulate uniform --lines co.csv --pressure 1atm --path-length 1cm --band 2099:2101"
    for name, more in {"a": "--bath He", "b": "--broadening 0.5", "c": "--bath He=1,air=0"}.items():
        assert command(words, more, f"-o {name}.csv").status == 0
    a, b, c = (ntjax.read_spectrum(f"{name}.csv").signal for name in "abc")
    np.testing.assert_allclose([a, c], [b, b], rtol=1e-6)


@pytest.mark.thorough
def test_the_pressure_in_argon():
    in_argon = absorbed(NATURE, atm=1.6, gamma=0.45 * NATURE.by_air.gamma)
    fitted = {"pressure_atm": None, "pressure_range_atm": (0.2, 5)}
    stated, unstated = invert(in_argon, broadening=0.45, **fitted), invert(in_argon, **fitted)
    assert stated.fitted_pressure == pytest.approx(1.6, rel=0.05)
    assert stated.mole_fraction_lower < 0.03 < stated.mole_fraction_upper
    assert not stated.warnings
    assert any("assumed to be air" in warning for warning in unstated.warnings)


@pytest.mark.parametrize("length", [20, None])
@pytest.mark.parametrize(("kelvin", "fraction"), [(400, 0.01), (1100, 0.15), (1800, 0.25)])
def test_the_width_factor_of_a_correct_run_is_one(kelvin, fraction, length):
    result = invert(absorbed(NATURE, kelvin, fraction=fraction), path_length_cm=length)
    assert result.diagnostics["width_factor"] == pytest.approx(1, abs=0.06)
    assert not result.warnings


@pytest.mark.parametrize("factor", [0.55, 1.42])
def test_lines_of_another_width_are_warned_of(factor):
    result = invert(absorbed(NATURE, 400, factor, 0.01), mole_fraction=0.01, path_length_cm=None)
    assert result.diagnostics["width_factor"] == pytest.approx(factor, rel=0.06)
    assert any("bath gas" in text and "scale of the axis" in text for text in result.warnings)


ROWS = np.array(
    [[7185.597, 0.0196, 1045.06, 0.041, 0.2, 0.65], [7444.36, 0.0011, 1774.75, 0.02, 0.3, 0.4]]
)
PER_MOLECULE = 1 / 2.47937e19


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("wavenumber (cm-1),S (cm-2/atm),E'' (cm-1),gamma_air,gamma_self,n_air", {}),
        ("ν0 [cm⁻¹],S(296 K) [cm⁻² atm⁻¹],E″ [cm⁻¹],γair [cm⁻¹/atm],γself [cm⁻¹/atm],nair", {}),
        (
            "Frequency,Linestrength @ 296K (cm/molecule),Lower state energy,Air width,Self width,n",
            {1: PER_MOLECULE},
        ),
        ("nu,sw,elower,gamma_air,gamma_self,n_air", {1: PER_MOLECULE}),
        ("v0,Intensity (cm-1/(molecule cm-2)),E_lower,g_air,g_self,n", {1: PER_MOLECULE}),
        (
            'Line center,S × 10^22 (cm/molec),E"",2γ_air,2γ_self,n',
            {1: 1e22 * PER_MOLECULE, 3: 2, 4: 2},
        ),
        ("position,S (10⁻³ cm⁻²/bar),energy,γ (air),γ (self),n (air)", {1: 1e3 / 1.01325}),
        (
            "nu,S,E'',gamma_air,gamma_self,n\ncm-1,cm-2/atm,cm-1,MHz/Torr,MHz/Torr,",
            {3: 39.446, 4: 39.446},
        ),
    ],
)
@pytest.mark.parametrize("style", [",.", ";,", "\t."])
def test_a_table_in_the_usual_spellings(tmp_path, header, factors, style):
    values = ROWS * [factors.get(place, 1) for place in range(6)]
    rows = [style[0].join(f"{v:.9g}".replace(".", style[1]) for v in row) for row in values]
    text = "\r\n".join(["Table 2. Lines", header.replace(",", style[0]), *rows])
    (path := tmp_path / "mine.csv").write_text(text, "utf-8-sig")
    with pytest.warns(UserWarning, match="delta_air"):
        lines = ntjax.read_lines(path, "H2O")
    found = lines.wavenumber, lines.strength / PER_MOLECULE, lines.elower, lines.by_air.gamma
    np.testing.assert_allclose(
        np.transpose([*found, lines.by_self.gamma, lines.by_air.n]), ROWS, 1e-4
    )


@pytest.mark.filterwarnings("ignore:.*has no")
def test_gas_below_200_kelvin_is_doubted_unless_it_was_expected():
    light = gas.light(gas.absorbance(NATURE, 150, 1, 0.01, 20, LASER_AXIS), 0, LASER_AXIS)
    doubted, expected = (
        ntjax.invert(windows_of(light), SETUP, method="uniform", t_range=t_range)
        for t_range in (None, (100, 400))
    )
    assert any("colder than 200 K" in warning for warning in doubted.warnings)
    assert not expected.warnings
    assert expected.t_mean == pytest.approx(150, abs=3)


def test_a_short_list_allows_for_the_lines_that_it_leaves_out():
    """A faint one under the line of highest E″ is enough to move the temperature."""
    lines = SETUP.lines
    lines = replace(lines, strength=lines.strength * [1, 1, 1, 1, 1, 0.05], is_excerpt=True)
    under = replace(lines.select([4]), wavenumber=lines.wavenumber[5:] + 0.005)

    def result(share, shift=0.0):
        more = replace(under, strength=share * under.strength, wavenumber=under.wavenumber + shift)
        absorbed = sum(gas.absorbance(each, 1200, 1, 0.1, 20, LASER_AXIS) for each in (lines, more))
        light = gas.light(absorbed, 0, LASER_AXIS)
        return ntjax.invert(windows_of(light), replace(SETUP, lines=lines), method="uniform")

    faint, strong = result(0.004), result(0.1, -0.2)
    assert faint.t_mean_lower < 1200 < faint.t_mean_upper
    assert not faint.warnings
    assert any("lacks" in warning for warning in strong.warnings)


def test_a_table_may_name_its_gases_and_give_wavelengths(tmp_path):
    (path := tmp_path / "mine.txt").write_text(
        "Species\tTransition\tλ (nm)\tS (cm-2/atm)\tE'' (cm-1)\tγ_N2\n"
        "H2O\t6 6 0 - 6 6 1\t1391.673\t0.0196\t1045.06\t0.04\n"
        "CO\tR(7)\t2330.0\t0.08\t107.6\t0.06\n",
        "utf-8",
    )
    with pytest.warns(UserWarning, match="has no") as said:
        water, monoxide = ntjax.read_gases(path)
    assert any("gamma_n2 stands for it" in str(each.message) for each in said)
    assert water.is_excerpt
    assert (water.molecule, monoxide.molecule) == (1, 5)
    assert water.wavenumber[0] == pytest.approx(7185.596, abs=1e-3)


@pytest.mark.parametrize(
    ("column", "value", "molecule", "words"),
    [
        ("S", 0.0196, "H2O", "in doubt.*cm-2/atm.*cm/molecule"),
        ("S (cm/molecule)", 0.0196, "H2O", "in doubt"),
        ("S (cm-2/atm)", 7.9e-22, "H2O", "in doubt"),
        ("S (km/mol)", 4.7e-3, "H2O", "in doubt"),
        ("S(1000 K) (cm-2/atm)", 0.0196, "H2O", "at 1000 K"),
        ("S (cm-2/atm)", 0.0196, None, "--molecule"),
        ("area", 0.0196, "H2O", "no column strength"),
    ],
)
def test_a_table_in_doubt_is_refused(tmp_path, column, value, molecule, words):
    (path := tmp_path / "mine.csv").write_text(
        f"nu,{column},E'',gamma_air,n\n7185.6,{value},1045,0.04,0.6\n"
    )
    with pytest.raises(ntjax.InputError, match=words):
        ntjax.read_lines(path, molecule)
