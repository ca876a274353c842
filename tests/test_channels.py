"""Recorders' layouts, each with two channels of 60 points from −1 ms in steps of 2 µs."""

from pathlib import Path

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
import xarray

import ntjax
from ntjax.io import beam_places, numbers_in, open_channels, read_tuning
from ntjax.io._conditions import read_conditions

TIME = -1e-3 + 2e-6 * np.arange(60)
FIRST, SECOND = np.random.default_rng(0).uniform(1, 5, (2, 60)).round(3)
STAMPS = np.datetime64("2024-01-02T10:00") + np.arange(0, 120, 2).astype("m8[us]")
WAVEFORM = {"wf_increment": 2e-6, "wf_start_offset": -1e-3}
LVM = (
    "Channels\t2\t\t\nSamples\t30\t30\t\nY_Unit_Label\tVolts\tVolts\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t-1.0E-3\t-1.0E-3\t\nDelta_X\t2.0E-6\t2.0E-6\t\n***End_of_Header***\t\t\t\n"
    "X_Value\ta\tb\tComment\n"
)
LVM_TOP = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2024/01/02\n***End_of_Header***\t\n\t\n"


def rows(time=TIME, delimiter=",", part=slice(None)):
    cells = np.column_stack([time, FIRST, SECOND])[part]
    return "".join(delimiter.join(f"{v:.9g}" for v in row) + "\n" for row in cells)


def text(content):
    return lambda path: path.write_text(content, "utf-8", newline="\r\n")


def tdms(*channels):
    def write(path):
        with nptdms.TdmsWriter(path) as writer:
            writer.write_segment([nptdms.ChannelObject(*each) for each in channels])

    return write


def pair(properties=None):
    return ("run", "a", FIRST, properties), ("run", "b", SECOND, properties)


def netcdf(time):
    dataset = xarray.Dataset({"a": ("time", FIRST), "b": ("time", SECOND)}, {"time": time})
    return lambda path: dataset.to_netcdf(path, engine="h5netcdf")


def keysight(path):
    with h5py.File(path, "w") as file:
        for name, volts in {"Channel 1": FIRST, "Channel 2": SECOND}.items():
            group = file.create_group(f"Waveforms/{name}")
            group.attrs.update(XInc=2e-6, XOrg=-1e-3, YInc=1e-3, YOrg=3.0, XUnits=b"Second")
            group[f"{name}Data"] = np.round(1000 * (volts - 3)).astype("i2")


def plain_hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(a=FIRST, b=SECOND, time=1e6 * TIME)
        file["time"].attrs["unit"] = "us"


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(data=[FIRST, SECOND], note=np.full((7, 1), 104, "u2"), time=[TIME])
        for name, kind in {"data": "double", "note": "char", "time": "double"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def pico(path):
    scipy.io.savemat(path, {"Tstart": -1e-3, "Tinterval": 2e-6, "A": FIRST, "B": SECOND})


GERMAN = "Zeit;Kanal A;Kanal B\n(ms);(V);(V)\n\n" + rows(1e3 * TIME, ";").replace(".", ",")
COUNTED = "X,CH1,CH2,Start,Increment,\nSequence,VOLT,VOLT,-1e-03,2e-06\n" + rows(np.arange(60))
HALVES = [LVM + rows(TIME, "\t", slice(n, n + 30)) for n in (0, 30)]
NO_TIMES = "".join(f"\t{a}\t{b}\n" for a, b in zip(FIRST, SECOND, strict=True))
LAYOUTS = {
    "keysight.csv": (text("x-axis,1,2\nsecond,Volt,Volt\n" + rows()), "1", "2"),
    "same.csv": (text('"Time (s)","Voltage (V)","Voltage (V)"\n' + rows()), 2, 3),
    "rigol.csv": (text("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows()), "CH1", "ch2"),
    "counted.csv": (text(COUNTED), 1, 2),
    "german.csv": (text(GERMAN), "Kanal A", 3),
    "usec.csv": (text("time (µsec),a (V),b (V)\n" + rows(1e6 * TIME)), "a", "b"),
    "above.csv": (text("Horizontal Units,ms\nTIME,a,b\n" + rows(1e3 * TIME)), "a", "b"),
    "segments.lvm": (text(LVM_TOP + "\t\n".join(HALVES)), "a", "b"),
    "no_times.lvm": (text((LVM_TOP + LVM + NO_TIMES).replace(".", ",")), "a", "b"),
    "rates.tdms": (
        tdms(("slow", "T", np.ones(8), {"wf_increment": 0.1}), *pair(WAVEFORM)),
        "a",
        "run/b",
    ),
    "thermocouple.tdms": (tdms(*pair(WAVEFORM), ("run", "T", FIRST + 296, WAVEFORM)), "a", "b"),
    "ms.tdms": (tdms(("run", "Time", 1e3 * TIME, {"unit_string": "ms"}), *pair()), "a", "b"),
    "stamps.tdms": (tdms(("run", "Time", STAMPS), *pair()), "a", "b"),
    "stamps.nc": (netcdf(STAMPS), "a", "b"),
    "stamps_apart.nc": (netcdf(STAMPS - STAMPS[0]), "a", "b"),
    "keysight.h5": (keysight, "Channel 1", "Channel 2"),
    "plain.h5": (plain_hdf5, "a", "b"),
    "new.mat": (matlab_73, "data[1]", 2),
    "pico.mat": (pico, "A", "B"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_channel_has_its_values_and_its_clock(tmp_path, name):
    write, *choices = LAYOUTS[name]
    write(tmp_path / name)
    with open_channels(tmp_path / name) as channels:
        for choice, volts in zip(choices, (FIRST, SECOND), strict=True):
            np.testing.assert_allclose(numbers_in(channels[choice]), volts, atol=1e-6)
            start, step = channels.clock(channels[choice], 60)
            assert step == pytest.approx(2e-6, rel=1e-4)
            assert start == pytest.approx(0 if "stamps" in name else -1e-3, abs=1e-8)


def test_what_marks_a_gap_is_no_reading(tmp_path):
    volts = np.where(np.arange(60) == 7, np.nan, FIRST)
    packing = {"a": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -32768}}
    xarray.Dataset({"a": ("n", volts)}).to_netcdf(tmp_path / "fill.nc", encoding=packing)
    for name, mark in {"pico.csv": "∞", "hole.csv": "9.9E+37"}.items():
        text("a\n" + "\n".join(map(str, volts)).replace("nan", mark))(tmp_path / name)
    for path in tmp_path.iterdir():
        with open_channels(path) as channels:
            np.testing.assert_allclose(numbers_in(channels[None]), volts, atol=1e-6)


def test_a_spectrum_gets_the_same_scaling_and_units(tmp_path):
    keysight(tmp_path / "s.h5")
    found = ntjax.read_spectrum(tmp_path / "s.h5", columns="Channel 2", axis=(7000, 0.01))
    np.testing.assert_allclose(found.signal, SECOND, atol=1e-6)
    with h5py.File(tmp_path / "db.h5", "w") as file:
        file.update(frequency=200 + TIME, signal=20 * np.log10(FIRST))
        file["frequency"].attrs["unit"], file["signal"].attrs["Unit"] = "THz", "dBV"
    found = ntjax.read_spectrum(tmp_path / "db.h5")
    np.testing.assert_allclose(found.signal, FIRST)
    assert found.wavenumber[0] == pytest.approx(6671.25, abs=0.01)


@pytest.mark.parametrize(
    "content",
    [
        "time,wavenumber\nus,GHz\n0,0\n100,-29.9792458\n200,-59.9584916\n",
        "Relative wavenumber [1/cm];Time (ms)\n0;0\n-1,0;0,1\n-2,0;0,2\n",
        "t_us\tfrequency (MHz)\n0\t0\n100\t-29979.2458\n200\t-59958.4916\n",
    ],
)
def test_a_tunings_units(tmp_path, content):
    text(content)(tmp_path / "tuning.csv")
    against, seconds, wavenumber = read_tuning(tmp_path / "tuning.csv")
    assert against == "time"
    np.testing.assert_allclose([seconds, wavenumber], [[0, 1e-4, 2e-4], [0, -1, -2]], atol=1e-9)


def test_a_table_of_beams_with_decimal_commas_and_theta(tmp_path):
    content = "file;offset (cm);theta (°);pressure (mbar)\na;-1,250;0;1013\nb;1,250;90;1013\n"
    text(content)(tmp_path / "beams.csv")
    found = beam_places(read_conditions(tmp_path / "beams.csv", [Path("a"), Path("b")]))
    np.testing.assert_allclose(found, [[-1.25, 1.25], [0, np.pi / 2]])
