"""Spectra as instruments and other programs write them."""

import gzip
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray

import ntjax
from ntjax._core.limits import LIMITS
from tests import gas
from tests.support import AXIS
from tests.writers import write_jcamp, write_matlab_73, write_opus

HERTZ = 29_979_245_800.0


def air_index(wavenumber):
    """Peck and Reeder's (1972), which is not the formula that ntjax uses."""
    square = (wavenumber / 1e4) ** 2
    return 1 + 1e-8 * (5_791_817 / (238.0185 - square) + 167_909 / (57.362 - square))


def text(header, *columns, delimiter=","):
    return lambda path, y: np.savetxt(
        path,
        np.column_stack([y if c is None else c for c in columns]),
        "%.13g",
        delimiter,
        header=header,
        comments="",
    )


def netcdf(**options):
    return lambda path, y: xarray.Dataset({"intensity": ("nu", y)}, {"nu": AXIS}).to_netcdf(
        path, **options
    )


def hdf5(path, y):
    with h5py.File(path, "w") as file:
        file["scan/axis"], file["scan/detector/signal"] = HERTZ * AXIS / 1e9, y
        file["scan/axis"].attrs["units"] = "GHz"


def jcamp(form, *units):
    return lambda path, y: write_jcamp(path, AXIS[::-1], y[::-1], form, *units)


WRITTEN = {
    "hz.csv": (text("Frequency (Hz),signal", HERTZ * AXIS, None), {}),
    "mhz.csv": (
        text(
            "n,Total Frequency /MHz,Alpha,Alpha - Corrected", AXIS, HERTZ * AXIS / 1e6, AXIS, None
        ),
        {"columns": "Total Frequency /MHz,Alpha - Corrected"},
    ),
    "ghz.txt": (
        text("", 0 * AXIS, None, HERTZ * AXIS / 1e9, delimiter=" "),
        {"columns": [3, 2], "axis_unit": "GHz"},
    ),
    "thz.csv": (text("freq_THz,intensity", HERTZ * AXIS / 1e12, None), {}),
    "um.csv": (text("Wavelength (µm vacuum),intensity", 1e4 / AXIS, None), {}),
    "um-air.csv": (text("", 1e4 / AXIS / air_index(AXIS), None), {"axis_unit": "um-air"}),
    "nm.csv": (
        text("wavelength,intensity\nnm (air),a.u.", 1e7 / AXIS / air_index(AXIS), None),
        {"axis_unit": "nm-air"},
    ),
    "row.csv": (lambda path, y: np.savetxt(path, [y], delimiter=","), {"axis": (6900, 0.01)}),
    "rows.txt": (lambda path, y: np.savetxt(path, [AXIS, y], header="a title"), {}),
    "named-rows.csv": (
        lambda path, y: path.write_text(
            f"intensity,{','.join(map(str, y))}\nwavenumber,{','.join(map(str, AXIS))}"
        ),
        {},
    ),
    "4.nc": (netcdf(engine="h5netcdf"), {}),
    "3.nc": (netcdf(engine="scipy"), {}),
    "5.nc": (netcdf(engine="netcdf4", format="NETCDF3_64BIT_DATA"), {}),
    "groups.h5": (hdf5, {}),
    "named.h5": (hdf5, {"columns": "scan/axis,signal"}),
    "plain.mat": (lambda path, y: scipy.io.savemat(path, {"x": AXIS, "y": y, "note": "text"}), {}),
    "matrix.mat": (lambda path, y: scipy.io.savemat(path, {"data": np.c_[AXIS, y]}), {}),
    "nested.mat": (
        lambda path, y: scipy.io.savemat(
            path, {"run": {"nu": AXIS, "raw": {"I": np.c_[y + 1, y, y + 2]}}}, do_compression=True
        ),
        {"columns": "nu,raw.I[2]"},
    ),
    "73.mat": (lambda path, y: write_matlab_73(path, {"run/nu": AXIS, "run/raw/A_exp": y}), {}),
    **{f"{form}.jdx": (jcamp(form), {}) for form in ("AFFN", "PAC", "SQZ", "DIF", "DIFDUP", "XY")},
    "absorbance.dx": (
        lambda path, y: write_jcamp(path, AXIS, -np.log10(y), units=("1/CM", "ABSORBANCE")),
        {},
    ),
}


@pytest.fixture(scope="module")
def signal(lines):
    return gas.measured(lines, 900).signal


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_every_format_gives_one_temperature(signal, setup, tmp_path):
    spectra = []
    for name, (write, options) in WRITTEN.items():
        write(tmp_path / name, signal)
        spectra.append(spectrum := ntjax.read_spectrum(tmp_path / name, **options))
        np.testing.assert_allclose(spectrum.wavenumber, AXIS, rtol=2e-8, err_msg=name)
        light = 10**-spectrum.signal if spectrum.quantity == "absorbance10" else spectrum.signal
        np.testing.assert_allclose(light, signal, rtol=1e-7, err_msg=name)
    # Those whose numbers differ most from the first's: in air, and rounded as absorbance.
    kelvin = [ntjax.invert(spectra[index], setup).t_mean for index in (0, 5, -1)]
    assert np.ptp(kelvin) < 0.1


@pytest.mark.thorough
def test_a_batch_takes_a_folder_of_formats_and_a_matrix(signal, setup, tmp_path):
    for name in ("4.nc", "73.mat", "plain.mat"):
        WRITTEN[name][0](tmp_path / name, signal)
    assert np.ptp(ntjax.batch(tmp_path, setup).t_mean.values) < 0.1
    scipy.io.savemat(
        path := tmp_path / "many.mat",
        {"s": {"nu": AXIS, "A": np.c_[signal, signal, signal], "time": [1, 2, 3]}},
    )
    assert ntjax.batch(path, setup)["s.time"].values.tolist() == [1, 2, 3]
    with pytest.raises(ntjax.InputError, match=r"holds 3 spectra.*s\.A\[1\]"):
        ntjax.read_spectrum(path)


def test_repeat_counts_of_jcamp(tmp_path):
    values = np.array([5.0] * 13 + [-7] * 2 + [*range(30)] + [0] * 5)
    for form in ("SQZDUP", "DIFDUP"):
        write_jcamp(path := tmp_path / "s.jdx", AXIS[: values.size], values, form, factor=1)
        np.testing.assert_array_equal(ntjax.read_spectrum(path).signal, values)
    path.write_text(path.read_text().replace("##NPOINTS=50", "##NPOINTS=51"))
    with pytest.raises(ntjax.InputError, match="has 50 values, and states 51"):
        ntjax.read_spectrum(path)


@pytest.mark.parametrize(
    ("keys", "columns", "chosen", "quantity"),
    [
        ("sm", None, "sm", "intensity"),
        ("rf", None, "rf", "intensity"),
        ("sm rf a", None, "a", "absorbance10"),
        ("sm rf t", None, "t", "transmittance"),
        ("sm rf t", "sample", "sm", "intensity"),
    ],
)
def test_whichever_block_an_opus_file_holds(tmp_path, keys, columns, chosen, quantity):
    blocks = {
        key: (AXIS[: 60 + n][::-1], n + np.arange(60 + n)) for n, key in enumerate(keys.split())
    }
    write_opus(tmp_path / "s.0", blocks, 0.45)
    spectrum = ntjax.read_spectrum(tmp_path / "s.0", columns=columns)
    np.testing.assert_array_equal(spectrum.signal, blocks[chosen][1][::-1])
    assert (spectrum.quantity, spectrum.ftir) == (quantity, (2.0, "norton-beer-medium"))


def test_an_opus_file_states_its_instrument_and_may_reach_zero(command, lines, par_file):
    absorbed = gas.through_ftir(
        gas.absorbance(lines, 900, cm=300), 4, lambda x: 0.54 + 0.46 * np.cos(np.pi * x)
    )
    axis = np.arange(696_000) * 0.01
    write_opus(
        Path("s.0"), {"sm": (axis, np.append(np.ones(690_000), gas.light(absorbed)))}, 0.225, b"HG"
    )
    found = command(
        "invert s.0 --pressure 1atm --mole-fraction 0.05 --band 6900:6960 --json --lines", par_file
    ).json
    assert found["t_mean"] == pytest.approx(900, abs=8)
    assert (found["diagnostics"]["instrument"], found["warnings"]) == ("happ-genzel", [])


def test_a_file_with_many_columns_says_how_to_choose(tmp_path):
    text("a,b,c", AXIS, None, AXIS)(path := tmp_path / "s.csv", AXIS)
    for columns in (None, "a,d", "1,4"):
        with pytest.raises(ntjax.InputError, match=r"--columns X,Y from 1 'a', 2 'b', 3 'c'"):
            ntjax.read_spectrum(path, columns=columns)


def test_packed_files_are_refused_by_what_they_unpack_to(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes in a file that is read whole", 100_000)
    rows = "".join(f"{x},1.0\n" for x in range(20_000))
    (tmp_path / "s.csv.gz").write_bytes(gzip.compress(f"wavenumber,intensity\n{rows}".encode()))
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(f"# t0=700\nelower,snorm\n{rows}".encode()))
    scipy.io.savemat(tmp_path / "s.mat", {"s": {"y": np.zeros(20_000)}}, do_compression=True)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("group/y", (10**10,), "f8", compression="gzip")
    with zipfile.ZipFile(tmp_path / "s.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", rows)
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 100_000
        with pytest.raises(ntjax.InputError, match="too many bytes"):
            (ntjax.read if path.name == "t.csv.gz" else ntjax.read_spectrum)(path)
