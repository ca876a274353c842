import contextlib
import gzip
import json
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ntjax

ROWS = [
    ("elower", "snorm", "snorm_uc"),
    ("100.5", "2.25", "0.01"),
    ("900", "1.125", "0.02"),
    ("2400", "0.5", "0.03"),
]
VALUES = np.array(ROWS[1:], float)
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
BODY = CLEAN.partition("\n")[2]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def save(content, name="file.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


def values_of(table):
    return np.column_stack([table.elower, table.snorm, table.snorm_uc])


ORDINARY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Düse, 20 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "fortran": CLEAN.replace("2.25", "0.225D+01"),
    "titles, comments and gaps": "Run 12, 2024\n\n# note\n"
    + CLEAN.replace("\n9", "\n,,\n# x\n9")
    + "End\n",
    "commented header": "# " + CLEAN,
    "no header": BODY,
    "other names": "E'' (cm-1),Normalized Linestrength,Sigma\n" + BODY,
    "row of units": "E″,SNORM,uncertainty\ncm⁻¹,-,-\n" + BODY,
    "other columns": "".join(f'"a, b",{u},{e},x,{s}\n' for e, s, u in ROWS),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_tables(saved, name):
    np.testing.assert_array_equal(values_of(ntjax.read(saved(ORDINARY[name]), t0=700)), VALUES)


def test_workbook_and_array(tmp_path):
    book = openpyxl.Workbook()
    for row in [["T0 = 427 °C"], ROWS[0], *VALUES.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "a.npy", VALUES)
    assert ntjax.read(tmp_path / "a.xlsx").t0 == pytest.approx(700.15)
    for name in ("a.xlsx", "a.npy"):
        np.testing.assert_array_equal(values_of(ntjax.read(tmp_path / name, t0=700.15)), VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        (CLEAN.replace("2.25", "nan"), "NaN"),
        (CLEAN.replace("0.02", "0"), "must be positive"),
        (CLEAN.replace("2.25", "2,25"), "4 cells where 3"),
        (CLEAN.replace("900", "#REF!"), "line 3: '#REF!' is not a number"),
        (CLEAN.replace("snorm,", "value,"), "no column snorm"),
        (CLEAN.replace("snorm_uc", "E"), "could be the column elower"),
        (CLEAN.replace("elower", "elower (J)"), "give it in cm⁻¹"),
        (CLEAN.replace("900", "100.5").replace("2400", "100.5"), "too few distinct"),
        ("elower\tsnorm\n1,000\t2\n2,000\t1\n", "decimals or thousands"),
        ("# T0 = 500 K\n" + CLEAN, "states T0 = 500"),
        ("# ntjax_format_version = 2\n" + CLEAN, "upgrade ntjax"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_faults_are_named(saved, content, words):
    with pytest.raises(ntjax.InputError, match=words):
        ntjax.read(saved(content), t0=700)


def test_areas_with_hitran_strengths_give_a_column_in_atm_cm(saved):
    table = ntjax.read(
        saved("elower,area,sw,area_uc\n100,0.04958,1e-21,1e-3\n900,0.004958,1e-22,1e-3\n"), t0=296
    )
    np.testing.assert_allclose(table.snorm, 2, rtol=1e-3)  # 2.479e19 molecules in a cm³ at 1 atm
    np.testing.assert_allclose(table.snorm_uc, [1e-3 / 0.02479, 1e-2 / 0.02479], rtol=1e-3)


def test_covariance_file(saved):
    table = ntjax.read(saved(CLEAN), t0=700, covariance=saved("4 1 0\n1 9 0\n0 0 1\n", "c.txt"))
    assert table.snorm_uc.tolist() == [2, 3, 1]


def test_ntfits_three_files_agree(shared, saved):
    tables = [
        ntjax.read(shared / "cases/ntfit" / name)
        for name in ("furnace.txt", "furnace_ebin", "furnace_tx")
    ]
    for table in tables:
        assert table.t0 == pytest.approx(483.15)
        np.testing.assert_allclose(
            values_of(table), np.loadtxt(shared / "cases/ntfit/furnace.txt", skiprows=2)
        )


def test_bin_edges_are_not_taken_for_energies(saved):
    content = json.dumps({"Elist": [0, 500, 7000], "snorm_out": [1, 2], "t_celsius": 200})
    with pytest.raises(ntjax.InputError, match="not their energies"):
        ntjax.read(saved(content, "lone_ebin"))


def test_profiles(saved):
    profile = ntjax.read_profile(saved("T (°C);x (mm);chi (%)\n726,85;10;4\n126,85;0;2\n"))
    assert profile.t_mean == pytest.approx(400 + 600 * 5 / 9, abs=0.01)
    assert profile.mole_fraction.mean() == pytest.approx(0.03)
    step = ntjax.read_profile(saved("x,T\n0,400\n3,400\n3,1200\n4,1200\n"))
    assert step.t_mean == pytest.approx(600)
    with pytest.raises(ntjax.InputError, match="if that is °C"):
        ntjax.read_profile(saved("x,T\n0,25\n1,900\n"))


@pytest.mark.parametrize(
    ("header", "first", "unit"),
    [
        ("wavenumber", 7000, None),
        ("Frequency (THz)", 209.8547206, None),
        ("Wavelength (nm in vacuum)", 1428.5714286, None),
        ("x", 1428.18101, "nm-air"),  # with an index of 1.00027337
    ],
)
def test_spectral_axes(saved, header, first, unit):
    path = saved(f"{header},Transmission\n{first},0.5\n{first * 1.001},0.75\n")
    spectrum = ntjax.read_spectrum(path, axis_unit=unit)
    assert spectrum.wavenumber[spectrum.signal == 0.5] == pytest.approx(7000, abs=2e-3)
    assert spectrum.quantity == "transmittance"


def test_one_column_and_ambiguous_spectra(saved):
    spectrum = ntjax.read_spectrum(saved("avg\r0,5\r0,25\r0,125\r"), axis=(7000, -1))
    assert (spectrum.wavenumber.tolist(), spectrum.signal.tolist()) == (
        [6998, 6999, 7000],
        [0.125, 0.25, 0.5],
    )
    for content, words in [
        ("1\n2\n", "--axis"),
        ("nm,I\n1400,1\n1401,2\n", "nm-air"),
        ("1 2 3\n4 5 6\n", "3 columns"),
    ]:
        with pytest.raises(ntjax.InputError, match=words):
            ntjax.read_spectrum(saved(content))


def test_labfit_conditions(shared):
    spectrum = ntjax.read_spectrum(shared / "cases/ntfit/furnace.asc")
    assert (spectrum.path_length_cm, spectrum.pressure_atm * 760) == pytest.approx((152.4, 630))
    assert (spectrum.wavenumber[0], spectrum.signal[0]) == (6810.00306, 1.1232)


@given(
    st.lists(
        st.tuples(st.floats(0, 1e4), st.floats(1e-30, 1e30), st.floats(1e-30, 1e30)),
        min_size=2,
        unique_by=lambda r: r[0],
    ),
    st.floats(100, 3000),
)
def test_tables_round_trip(saved, rows, t0):
    ntjax.write_table(
        ntjax.Linestrengths(*np.array(rows).T, t0=t0, molecule="CO"), path := saved("")
    )
    table = ntjax.read(path)
    np.testing.assert_array_equal(values_of(table), rows)
    assert (table.t0, table.molecule) == (t0, "CO")


@given(st.lists(st.floats(-1e3, 1e3), min_size=2))
def test_spectra_round_trip(saved, signal):
    spectrum = ntjax.Spectrum(7000 + np.arange(len(signal)) / 300, signal, "absorbance")
    ntjax.write_spectrum(spectrum, path := saved(""))
    again = ntjax.read_spectrum(path)
    np.testing.assert_allclose(
        [again.wavenumber, again.signal], [spectrum.wavenumber, signal], rtol=1e-9
    )


SCRAPS = st.one_of(
    st.binary(max_size=3),
    st.sampled_from([b'"', b"\n", b",", b";", b" ", b"#", b"-", b"e999", b"{", b"\t"]),
)


@pytest.mark.filterwarnings("ignore:.*has columns after its 160 characters")
@settings(max_examples=150)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS), min_size=1, max_size=4))
def test_damaged_text_raises_only_our_own_error(saved, par_file, edits):
    readers = {
        ntjax.read: b"# t0 = 700\n" + CLEAN.encode(),
        ntjax.read_profile: b"x,T,chi\n0,400,0.1\n1,900,0.2\n2,500,0.1\n",
        ntjax.read_spectrum: b"wavenumber intensity\n7000 1\n7001 0.5\n7002 1\n",
        ntjax.read_lines: par_file.read_bytes()[:322],
        ntjax.load: b'{"format_version": 1, "status": "ok"}',
    }
    for read, content in readers.items():
        for place, removed, added in edits:
            start = int(place * len(content))
            content = content[:start] + added + content[start + removed :]
        with contextlib.suppress(ntjax.InputError), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).* (not used|is used, )")
            assert read(saved(content)) is not None


def test_a_header_with_none_of_the_columns_that_are_looked_for(saved):
    path = saved(b"T;note\n400,5;1\n900,5;2\n")
    with pytest.raises(ntjax.InputError, match="no column profile"):
        ntjax.read_profiles(path)
