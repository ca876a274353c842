import json
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import xarray

import ntjax
from experiments.cases import ENERGIES
from tests.support import ARCH, long_table, table_of

TABLES = [table_of(ARCH + 40 * index, seed=index) for index in range(5)]
SNORM, ERRORS = (np.array([getattr(t, name) for t in TABLES]) for name in ("snorm", "snorm_uc"))
FAST = "--t0 700 --method fast"


@pytest.fixture(scope="module")
def expected():
    return ntjax.batch(TABLES, method="fast").temperature.values


def test_a_batch_agrees_with_single_inversions():
    singles = [ntjax.invert(table).temperature for table in TABLES]
    np.testing.assert_allclose(ntjax.batch(TABLES).temperature, singles, atol=0.01)


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_outputs_open_with_plain_tools(command, expected, suffix):
    Path("in.csv").write_text(long_table(TABLES, ["007", "7", "=1+1", "Düse", "-5"]), "utf-8")
    assert (
        "5 ok" in command(f"batch in.csv {FAST} -o out.{suffix} --plot out.png --chunk-size 2").out
    )
    assert Path("out.png").exists()
    if suffix == "csv":
        table = pandas.read_csv("out.csv", dtype={"sample": str})
        assert table["sample"].tolist() == ["007", "7", "'=1+1", "Düse", "-5"]
        np.testing.assert_allclose(table.t_max, expected[:, -1])
        assert json.loads(Path("out.csv.json").read_text())["units"]["t_max"] == "K"
    else:
        with xarray.open_dataset(f"out.{suffix}") as results:
            assert results["sample"].values.tolist() == ["007", "7", "=1+1", "Düse", "-5"]
            np.testing.assert_array_equal(results.temperature, expected)
            assert (results.uniform.dtype, results.t_max.units, results.format_version) == (
                bool,
                "K",
                1,
            )
            assert json.loads(results.settings)["method"] == "fast"
    assert "already complete" in command(f"batch in.csv {FAST} -o out.{suffix}").out
    assert command(f"batch in.csv {FAST} --seed 1 -o out.{suffix}").refused("--overwrite")
    Path("in.csv").write_text(long_table(TABLES[:2]))
    assert command(f"batch in.csv {FAST} -o out.{suffix}").refused("--overwrite")
    assert "2 ok" in command(f"batch in.csv {FAST} -o out.{suffix} --overwrite").out


def test_the_summary_gives_numbers_and_the_commonest_warning(command):
    tables = [*TABLES, *(table_of(ARCH + 500, seed=seed) for seed in range(2))]
    Path("in.csv").write_text(long_table(tables))
    words = f"batch in.csv {FAST} --t-range 300:1300 -o out.nc"
    printed, found = command(words).out, xarray.load_dataset("out.nc")
    width = np.median(found.t_max_upper - found.t_max_lower)
    numbers = [*np.quantile(found.t_max, [0, 0.5, 1]), width]
    assert "Hottest, K {:.0f} {:.0f} {:.0f} {:.0f} wide".format(*numbers) in " ".join(
        printed.split()
    )
    assert re.search(r"commonest warning, in [23] of them: the .* upper end of the search", printed)
    assert command(f"{words} --json").json["ranges"]["t_max"] == pytest.approx(numbers)


def test_shuffled_rows_bad_samples_and_extra_columns(tmp_path, expected):
    rows = long_table([*TABLES, TABLES[0].select(np.arange(9))]).splitlines()[1:]
    rows += ["few,100,1,0.1", "text,100,oops,0.1", "gap,100,,0.1", "gap,900,1,0.1"]
    rows = [f"{row},{len(row.split(',')[0])}.5,{index}" for index, row in enumerate(rows)]
    np.random.default_rng(0).shuffle(rows)
    (tmp_path / "in.csv").write_text("\n".join(["sample,elower,snorm,snorm_uc,time,row", *rows]))
    results = ntjax.batch(tmp_path / "in.csv", t0=700, method="fast")
    np.testing.assert_allclose(results.temperature.sel(sample=list("01234")), expected, atol=1e-3)
    bad = results.sel(sample=["few", "text", "gap"])
    assert bad.status.values.tolist() == ["too_few_lines", "bad_input", "not_finite"]
    assert bad.temperature.isnull().all()
    assert bad.time.values.tolist() == [3.5, 4.5, 3.5]
    assert results.status.sel(sample="5") == "ok"
    assert "row" not in results


@pytest.mark.parametrize("delimiter", ["\t", ", "])
def test_a_label_may_end_in_a_number(tmp_path, delimiter):
    rows = long_table(TABLES[:3], ["run 1", "run 2", "run 3"]).replace(".0,", ",")
    (tmp_path / "in.txt").write_text(rows.replace(",", delimiter))
    results = ntjax.batch(tmp_path / "in.txt", t0=700, method="fast")
    assert results["sample"].values.tolist() == ["run 1", "run 2", "run 3"]
    assert (results.status == "ok").all()


def test_labels_that_look_alike(tmp_path):
    rows = long_table(TABLES[:2], ["brûleur", "Brûleur."]).replace("û", "u\u0302", 1)
    (tmp_path / "in.csv").write_text(rows, "utf-8")
    with pytest.warns(UserWarning, match="taken as two samples"):
        results = ntjax.batch(tmp_path / "in.csv", t0=700, method="fast")
    assert results["sample"].values.tolist() == ["brûleur", "Brûleur."]


def test_labels_in_a_code_page_come_with_a_warning(tmp_path):
    (tmp_path / "in.csv").write_text(long_table(TABLES[:1], ["печь"]), "cp1251")
    with pytest.warns(UnicodeWarning, match="--encoding"):
        ntjax.batch(tmp_path / "in.csv", t0=700, method="fast")
    assert (
        ntjax.batch(tmp_path / "in.csv", t0=700, method="fast", encoding="cp1251")["sample"]
        == "печь"
    )


@pytest.mark.parametrize("form", ["object", "in.nc", "in.zarr"])
def test_stacks_carry_their_coordinates(tmp_path, expected, form):
    time = pandas.date_range("2026-01-01", periods=5, freq="ms")
    stack = xarray.Dataset(
        {"snorm": (("line", "time"), SNORM.T), "snorm_uc": (("time", "line"), ERRORS)},
        {
            "time": time,
            "elower": ("line", ENERGIES),
            "angle": ("time", np.arange(5.0), {"units": "deg"}),
        },
        {"t0": 700.0},
    )
    if form != "object":
        stack.to_netcdf(tmp_path / form) if form == "in.nc" else stack.to_zarr(
            tmp_path / form, zarr_format=2
        )
    results = ntjax.batch(
        stack if form == "object" else tmp_path / form, method="fast", chunk_size=2
    )
    np.testing.assert_array_equal(results.temperature, expected)
    np.testing.assert_array_equal(results.time, time)
    assert results.angle.units == "deg"


def test_plain_hdf5_arrays_files_and_two_sample_dimensions(tmp_path, expected):
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.update(
            {"snorm": SNORM, "snorm_uc": ERRORS, "elower": ENERGIES, "time": np.arange(5.0)}
        )
    np.save(tmp_path / "in.npy", SNORM)
    (tmp_path / "many").mkdir()
    for index, table in enumerate(TABLES):
        ntjax.write_table(table, tmp_path / f"many/{index}.csv")
    columns, dims = {"elower": ENERGIES, "snorm_uc": ERRORS}, ("shot", "beam", "line")
    grid = xarray.Dataset(
        {
            "snorm": (dims, SNORM[:4].reshape(2, 2, -1)),
            "sigma": (dims, ERRORS[:4].reshape(2, 2, -1)),
        }
    )
    inputs = [
        (tmp_path / "in.h5", {}),
        (tmp_path / "in.npy", columns),
        (SNORM, columns),
        (tmp_path / "many", {}),
    ]
    for data, options in [*inputs, (grid, {"elower": ENERGIES})]:
        found = ntjax.batch(data, t0=700, method="fast", **options).temperature
        np.testing.assert_array_equal(found, expected[: 4 if data is grid else 5])


def test_refusals_before_any_work(command, monkeypatch):
    Path("in.csv").write_text(long_table(TABLES))
    Path("notes.zarr").mkdir()
    Path("notes.zarr/mine.txt").touch()
    assert command("batch in.csv -o out.nc").refused("--t0")
    assert command(f"batch in.csv {FAST} -o out.txt").refused(".zarr")
    assert command(f"batch in.csv {FAST} -o in.csv --overwrite").refused("both input and output")
    assert command(f"batch in.csv {FAST} -o notes.zarr --overwrite").refused("no Zarr store")
    with pytest.raises(ntjax.InputError, match="quantity is for spectra"):
        ntjax.batch(TABLES, quantity="absorbance")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert command(f"batch in.csv {FAST} -o out.nc --workers 2").refused("[cluster]")
