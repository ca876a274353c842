"""Files that say something of themselves which must not be lost."""

import h5py
import nptdms
import numpy as np
import pytest

import ntjax
from ntjax.io._conditions import read_conditions, stated_conditions

AXIS = np.arange(7000, 7001, 0.005)
TRUE = 0.8 / (1 + ((AXIS - 7000.4) / 0.05) ** 2)
LIGHT = np.exp(-TRUE)


def rows(*columns, between=","):
    return "".join(
        between.join(f"{v:.10g}" for v in row) + "\n" for row in zip(*columns, strict=True)
    )


def absorbance_in(path, **options):
    spectrum = ntjax.read_spectrum(path, **options)
    np.testing.assert_allclose(spectrum.wavenumber, AXIS, rtol=1e-8)
    factor = {"absorbance": 1, "absorbance10": np.log(10)}.get(spectrum.quantity)
    return -np.log(spectrum.signal) if factor is None else factor * spectrum.signal


@pytest.mark.parametrize(
    "text",
    [
        "wavenumber,Absorbance (base 10)\n" + rows(AXIS, TRUE / np.log(10)),
        "# YUNITS: Abs\n" + rows(AXIS, TRUE / np.log(10), between=" "),
        "wavenumber,Power (dBm)\n" + rows(AXIS, 10 * np.log10(LIGHT)),
        "wavenumber,Transmission [dB]\n" + rows(AXIS, 10 * np.log10(LIGHT)),
        "wavenumber,Absorption (%)\n" + rows(AXIS, 100 * (1 - LIGHT)),
        "wavelength (nm_vac),transmittance\n" + rows(1e7 / AXIS, LIGHT),
        "wavenumber,transmittance\n" + rows(AXIS, LIGHT) + "\nOperator,Kim\nScans,16\n",
        "wavenumber,transmittance\n" + 2 * rows(AXIS, LIGHT),
    ],
    ids=["base 10", "header", "dBm", "dB", "percent", "nm_vac", "footer", "repeated"],
)
def test_units_and_notes(text, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    np.testing.assert_allclose(absorbance_in(tmp_path / "s.csv"), TRUE, atol=1e-6)


@pytest.mark.parametrize(("name", "words"), [("Absorbance", "decadic"), ("power (zorks)", "zorks")])
def test_what_is_in_doubt_is_said(name, words, tmp_path):
    (tmp_path / "s.csv").write_text(f"wavenumber,{name}\n" + rows(AXIS, TRUE))
    assert words in " ".join(ntjax.read_spectrum(tmp_path / "s.csv").notes)


def test_channels_by_name(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "s.tdms") as writer:
        both = {"ramp": AXIS * 0 + 1, "detector": LIGHT}
        writer.write_segment([nptdms.ChannelObject("run", *each) for each in both.items()])
    head = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nSamples\t200\t200\n"
    body = "".join(f"\t1.0\t{value:.9f}\n" for value in LIGHT)
    names = "***End_of_Header***\t\t\nX_Value\tramp\tdetector\tComment\n"
    (tmp_path / "s.lvm").write_text(head + names + body)
    for name in ("s.tdms", "s.lvm"):
        found = absorbance_in(tmp_path / name, columns="detector", axis=(7000, 0.005))
        np.testing.assert_allclose(found, TRUE, atol=1e-6)


def test_a_square_of_matlab_73_is_not_transposed(tmp_path):
    matrix = np.outer(np.linspace(1, 2, AXIS.size), LIGHT)
    with h5py.File(tmp_path / "s.mat", "w", userblock_size=512) as file:
        file.create_dataset("light", data=matrix.T).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "s.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with ntjax.io.open_container(tmp_path / "s.mat", []) as dataset:
        np.testing.assert_array_equal(dataset.light, matrix)


def test_profiles_keep_their_labels_units_and_mole_fractions(tmp_path):
    body = "".join(
        f"r{n},{x},{500 + 100 * x + n},0.0{x + 1},1\n" for n in range(3) for x in range(4)
    )
    (tmp_path / "p.csv").write_text("ray,x,T,H2O mole fraction,u\n,cm,°C,,m/s\n" + body, "utf-8")
    with pytest.warns(UserWarning, match="u was not used"):
        profiles = ntjax.read_profiles(tmp_path / "p.csv")
    means = [each.temperature @ each.length_share for each in profiles]
    np.testing.assert_allclose(means, [923.15, 924.15, 925.15])
    assert profiles[0].mole_fraction @ profiles[0].length_share == pytest.approx(0.025)


def test_a_log_of_conditions(tmp_path):
    log, files = tmp_path / "log.tsv", [tmp_path / "a.txt"]
    log.write_text("Run 7\nshot\tfile\tpressure\tnote\n\t\tmbar\t\n1\ta.txt\t1013.25\tok, dry\n")
    assert stated_conditions(read_conditions(log, files), ())["pressure_atm"] == pytest.approx([1])
    log.write_text("file\tpressure (mbar)\na.txt\t1,013\n")
    with pytest.raises(ntjax.InputError, match="1,013"):
        read_conditions(log, files)
