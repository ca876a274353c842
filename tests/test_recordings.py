"""Recordings that SciPy's lines make, cut into spectra and compared with the true absorbance."""

from dataclasses import replace

import nptdms
import numpy as np
import pandas
import pytest
import scipy.io
from scipy import ndimage

import ntjax
from ntjax.studies import write_par
from tests import gas
from tests.recordings import FSR, LINES, NEAR, fine_axis, recording, true_absorbance

SETUP, FINE, TRUE = ntjax.Setup(LINES, 1.0), fine_axis(), true_absorbance()


def cut(data, setup=SETUP, **options):
    usual = {"signal": "detector", "etalon": "etalon", "fsr": FSR, "near": NEAR[0]}
    return ntjax.scans(data, setup, **usual | options)


def misfits(stack, near=NEAR[0], absorbance=TRUE):
    """For each scan, the RMS of what a cubic and a slight shift leave of the true absorbance."""
    part = stack.sel(wavenumber=slice(near - 2, near + 2))
    axis = part.wavenumber.values
    true = np.interp(axis, FINE, absorbance)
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
        ({"drive": "triangle", "period": 2007.4}, 24),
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


def tuning_file(path, sign=1):
    """Of the first whole ramp of `recording(start=0, period=1000)`."""
    late = np.linspace(0, 1, 12)
    axis = -2.3 * sign * (0.83 * late + 0.17 * late**2)
    pandas.DataFrame({"point": 120 + 880 * late, "wavenumber": axis}).to_csv(path, index=False)
    return {"etalon": None, "tuning": path}


def test_one_line_cannot_tell_the_direction(tmp_path):
    setup = ntjax.Setup(LINES.select([1]), 1.0)
    one = gas.absorbance(setup.lines, 1200, 1, 0.1, 20, FINE)
    data = recording(absorbance=one, start=0, period=1000)
    with pytest.raises(ntjax.InputError, match=r"two matches.* from 69.* from 69.*--direction"):
        cut(data, setup)
    for stated in ({"direction": "falling"}, tuning_file(tmp_path / "tuning.csv")):
        assert misfits(cut(data, setup, **stated), absorbance=one).max() < 3e-3


@pytest.mark.parametrize("span", [-2.0, 2.0])
def test_a_weak_neighbour_tells_the_direction_at_any_offset(span):
    """Wherever a deep line falls between the points on which the match is tried."""
    lines = replace(
        LINES.select([1, 1]),
        wavenumber=np.array([6930.7, 6930.9]),
        strength=np.array([6e-23, 1e-21]),
    )
    for shift in np.linspace(0, 0.03, 6):
        true = gas.absorbance(lines, 900, 1, 0.1, 20, FINE - shift)
        stack = cut(recording(4.3, absorbance=true, span=span), ntjax.Setup(lines, 1.0))
        assert misfits(stack, absorbance=np.interp(FINE + shift, FINE, true)).max() < 3e-3


def test_what_is_stated_is_never_overruled(tmp_path):
    data, mirror = recording(start=0, period=1000), tuning_file(tmp_path / "tuning.csv", -1)
    with pytest.raises(ntjax.InputError, match=r"fit the mirror.*--direction falling"):
        cut(data, **mirror)
    assert misfits(cut(data, **mirror, direction="falling")).max() < 3e-3
    with pytest.raises(ntjax.InputError, match="fit the mirror"):
        cut(data, direction="rising")
    with pytest.raises(ntjax.InputError, match="no lines of the list match"):
        cut(data, polarity="negative")
    with pytest.warns(UserWarning, match="where it is off, but --zero was used"):
        assert misfits(cut(recording(zero=0.1), zero=0.3)).min() > 5e-3


@pytest.mark.parametrize("lag", [0.0, 0.04, 0.15])
def test_a_sine_whose_frequency_lags(lag):
    stack = cut(recording(drive="sine", dark=0, lag=lag, zero=0.2, period=2007.4), zero=0.2)
    assert 23 <= stack.sizes["sample"] <= 24
    assert np.ptp(stack.wavenumber.values) > 2.05
    assert misfits(stack).max() < 2e-3
    assert stack.stray_light_uc.max() < 0.01


def test_a_laser_that_is_never_off_and_upside_down_needs_its_zero(tmp_path):
    data = recording(dark=0)
    data["detector"] = 3 - data["detector"]
    with pytest.raises(ntjax.InputError, match="give --zero"):
        cut(data)
    np.save(tmp_path / "blocked.npy", np.random.default_rng(0).normal(3, 0.01, 1000))
    assert misfits(cut(data, zero=tmp_path / "blocked.npy")).max() < 3e-3


def test_a_slow_detector_is_mended_or_warned_of():
    data = recording(drive="triangle", dark=0, zero=0, bandwidth=15e3, period=2007.4, noise=2e-5)
    with pytest.warns(UserWarning, match=r"skewed.*--detector-bandwidth.* 1[3-7]kHz"):
        assert misfits(cut(data, zero=0)).min() > 2e-3
    assert misfits(cut(data, zero=0, detector_bandwidth=15e3)).max() < 6e-4


def test_files_on_one_clock_stay_aligned(command):
    """A pulse on a drifting dark level, whose etalon is upside down and slow to fade."""
    points = np.arange(5000.0)
    light = ndimage.gaussian_filter1d(1.0 * (abs(points - 2700) < 1100), 30)
    fringes = 0.02 * points + 1e-6 * points**2
    dips = sum(0.4 / (1 + ((points - line) / 6) ** 2) for line in (2200, 3000))
    noise = np.random.default_rng(0).normal(0, 2e-3, (2, points.size))
    np.savetxt("signal.asc", np.c_[points, 12 * light * (1 - dips) - 8 + points / 2e4 + noise[0]])
    etalon = 2.5 - np.roll(light, -25) * (1.8 + np.cos(2 * np.pi * fringes)) + noise[1]
    np.savetxt("etalon.asc", np.c_[points, etalon])
    assert command("scans signal.asc --etalon etalon.asc --fsr 0.01 -o tuning.csv").status == 0
    found = pandas.read_csv("tuning.csv")
    assert len(found) > 1900
    assert np.ptp(found.wavenumber / 0.01 - np.interp(found.point, points, fringes)) < 0.03


def test_a_folder_of_shots(tmp_path):
    for number in (1, 2, 10):
        shot = recording(4.2, start=0.3 * number, seed=number)
        pandas.DataFrame(shot).to_csv(tmp_path / f"shot{number}.csv", index=False)
    (tmp_path / "notes.txt").write_text("Argon, 3 bar")
    stack = cut(tmp_path)
    assert list(dict.fromkeys(stack.shot.values)) == ["shot1.csv", "shot2.csv", "shot10.csv"]
    assert 9 <= stack.sizes["sample"] <= 11
    assert misfits(stack).max() < 3e-3
    assert 0.5 < stack.time.min() < stack.time.max() < 0.5043


@pytest.mark.parametrize("name", ["rows.npy", "columns.npy", "rows.csv", "columns.csv", "both.mat"])
def test_a_matrix_of_scans(tmp_path, name):
    data = recording(20, 1000, start=0)
    rows, etalon = (data[key].reshape(20, -1) for key in ("detector", "etalon"))
    saved, options = rows.T if "columns" in name else rows, {"signal": None, "etalon": etalon[0]}
    if name.endswith("mat"):
        scipy.io.savemat(tmp_path / name, {"detector": rows, "etalon": etalon})
        options = {}
    else:
        (np.save if name.endswith("npy") else np.savetxt)(tmp_path / name, saved)
    stack = cut(tmp_path / name, **options)
    assert list(stack.shot.values) == list(range(1, 21))
    assert misfits(stack).max() < 3e-3


@pytest.mark.parametrize("fault", ["--fsr 0.039 --etalon etalon", "--fsr 0.03 --etalon time"])
def test_a_refusal_is_drawn_too(command, tmp_path, fault):
    pandas.DataFrame(recording(4.3)).to_csv("shot.csv", index=False)
    write_par(LINES, tmp_path / "lasers.par")
    words = "scans shot.csv --signal detector --near 6931 --lines lasers.par --pressure 1atm"
    assert command(f"{words} {fault} -o shot.nc --plot shot.png").status == 2
    assert (tmp_path / "shot.png").read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "shot.nc").exists()
