"""Recordings that SciPy's lines make, cut into spectra and compared with the true absorbance."""

import nptdms
import numpy as np
import pandas
import pytest
import scipy.io

import ntjax
from ntjax.studies import laser_lines
from tests import gas

LINES, FSR, NEAR = laser_lines(), 0.03, (6931.0, 6951.0)
SETUP = ntjax.Setup(LINES, 1.0)
FINE = np.append(np.arange(6929, 6933, 0.001), np.arange(6949, 6953, 0.001))
TRUE = gas.absorbance(LINES, 1200, fraction=0.1, cm=20, axis=FINE)


def recording(
    cycles=12.3, period=1003.7, start=0.45, drift=0, triangle=False, turns=1, dark=0.12, hop=0
):
    points = np.arange(int(cycles * period * turns))
    turn, phase = np.divmod(start + points / period * (1 + drift * points / points.size), 1)
    ramp = np.maximum((1 - abs(2 * phase - 1) if triangle else phase) - dark, 0) / (1 - dark)
    lag = 0.1 * np.sin(2 * np.pi * phase) * triangle
    wavenumber = 6932.2 + 20 * (turn % turns) - 1.9 * ramp - 0.4 * ramp**2 + lag
    wavenumber += hop * (ramp < 0.2)
    power, rng = (ramp > 0) * (0.4 + ramp), np.random.default_rng(0)
    light = power * np.exp(-np.interp(wavenumber, FINE, TRUE))
    return {
        "time": 0.5 + points / 1e6,
        "detector": rng.normal(light + (dark > 0) * (0.1 + points / points.size / 10), 3e-4),
        "etalon": rng.normal(light * (1 + 0.2 * np.cos(2 * np.pi * wavenumber / FSR)), 2e-3),
    }


def cut(data, **options):
    usual = {"signal": "detector", "etalon": "etalon", "fsr": FSR, "near": NEAR[0]}
    return ntjax.scans(data, SETUP, **usual | options)


def misfits(stack, near=NEAR[0]):
    """For each scan, the RMS of what a cubic and a slight shift leave of the true absorbance."""
    part = stack.sel(wavenumber=slice(near - 2, near + 2))
    axis = part.wavenumber.values
    true = np.interp(axis, FINE, TRUE)
    basis = np.column_stack([np.vander(axis - near, 4), np.gradient(true, axis)])
    found = []
    for light in part.intensity.values:
        ok = light > 0
        shift, squares = np.linalg.lstsq(basis[ok], -np.log(light[ok]) - true[ok])[:2]
        found.append(np.sqrt(squares[0] / ok.sum()) + (abs(shift[-1]) > 0.01))
    return np.array(found)


@pytest.mark.parametrize(
    ("made", "count"),
    [
        ({}, 11),
        ({"drift": 0.02}, 11),
        ({"triangle": True, "period": 2007.4}, 24),
        ({"cycles": 1, "start": 0}, 1),
    ],
    ids=["sawtooth", "drifting", "triangle", "one ramp"],
)
@pytest.mark.parametrize("polarity", [1, -1])
def test_every_whole_ramp_gives_the_true_absorbance(made, count, polarity):
    data = recording(**made)
    stack = cut(data | {"detector": 2 + polarity * data["detector"]})
    assert count <= stack.sizes["sample"] <= count + 1
    assert misfits(stack).max() < 3e-3
    assert stack.stray_light_uc.max() < 0.01


@pytest.mark.parametrize("start", [0.45, 1.45])
def test_lasers_that_take_turns(start):
    stack = cut(recording(turns=2, start=start), near=NEAR, average=2)
    assert max(misfits(stack, near).max() for near in NEAR) < 2e-3
    np.testing.assert_allclose(np.diff(stack.time), 4 * 1003.7e-6, rtol=1e-3)
    assert 0.5015 < stack.time[0] < 0.505


def test_clipping_and_a_blocked_beam():
    data = recording(cycles=40)
    data["detector"] = np.minimum(data["detector"], 1.45)
    data["detector"][20_600:24_600] = np.random.default_rng(0).normal(0.15, 3e-4, 4000)
    with pytest.warns(UserWarning, match="clipped"):
        stack = cut(data)
    is_lit = stack.intensity.median("wavenumber") > 0.3
    assert (stack.sizes["sample"], int(is_lit.sum())) == (39, 35)
    assert (
        np.median(misfits(stack.isel(sample=is_lit)[["intensity"]].isel(sample=slice(-10, None))))
        < 3e-3
    )


def test_a_missing_fringe_is_counted_and_a_mode_hop_left_out():
    data = recording(period=2000, start=0)
    etalon = data["etalon"][:24_000].reshape(12, 2000)
    etalon[:, 1700:1730] = etalon[:, 1650:1780].mean() - 0.2
    with pytest.warns(UserWarning, match="fringes were not seen"):
        assert misfits(cut(data)).max() < 3e-3
    with pytest.warns(UserWarning, match="mode hop"):
        assert misfits(cut(recording(hop=0.043))).max() < 3e-3


def test_a_laser_that_is_never_off_hands_its_doubt_to_the_stack():
    with pytest.warns(UserWarning, match="never off"):
        stack = cut(recording(dark=0))
    assert stack.stray_light_uc.min() > 0.1
    assert misfits(stack).max() < 3e-3


def test_files_with_starts_of_their_own(tmp_path):
    data = recording()
    with nptdms.TdmsWriter(tmp_path / "shot.tdms") as writer:
        clock = {"wf_increment": 1e-6, "wf_start_offset": 0.5}
        writer.write_segment([nptdms.ChannelObject("run", "detector", data["detector"], clock)])
    scipy.io.savemat(tmp_path / "etalon.mat", recording(start=0.8))
    stack = cut(tmp_path / "shot.tdms", signal=None, etalon=f"{tmp_path}/etalon.mat:etalon")
    assert misfits(stack).max() < 3e-3
    np.testing.assert_allclose(stack.time, cut(data).time, atol=2e-5)


def test_a_saved_tuning_stands_for_the_etalon(command):
    pandas.DataFrame(recording()).to_csv("shot.csv", index=False)
    assert command("scans shot.csv --etalon etalon --fsr 899.4MHz -o tuning.csv").status == 0
    assert misfits(cut("shot.csv", etalon=None, tuning="tuning.csv")).max() < 3e-3


def test_what_cannot_be_decided_is_refused():
    data = recording()
    modulated = data["detector"] + 0.1 * np.sin(0.6 * np.arange(data["time"].size))
    noise = np.random.default_rng(0).random(data["time"].size)
    for words, changes, options in [
        ("either --etalon", {}, {"etalon": None}),
        ("wavelength modulation", {"detector": modulated}, {}),
        ("cannot be counted", {"etalon": noise}, {}),
        ("no lines of the list match", {}, {"fsr": 1.3 * FSR}),
        ("no channel pd", {}, {"signal": "pd"}),
    ]:
        with pytest.raises(ntjax.InputError, match=words):
            cut(data | changes, **options)


def test_one_line_cannot_tell_the_direction(monkeypatch):
    one = LINES.select([1])
    monkeypatch.setitem(globals(), "TRUE", gas.absorbance(one, 1200, 1, 0.1, 20, FINE))
    monkeypatch.setitem(globals(), "SETUP", ntjax.Setup(one, 1.0))
    with pytest.raises(ntjax.InputError, match=r"two matches.* from 69.* from 69"):
        cut(recording())
    assert misfits(cut(recording(), direction="falling")).max() < 3e-3
