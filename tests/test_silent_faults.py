"""Ordinary inputs that could give a wrong answer with no message."""

import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import h5netcdf
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import ntjax
from experiments.cases import ENERGIES
from ntjax.io._conditions import stated_conditions
from tests.support import ARCH, C2, long_table, table_of

FAST = {"method": "fast", "t0": 700}


@pytest.mark.parametrize("labels", [["ref", "#1", "#2"], ["%O2", "!x", "//a"], ["1", "#1", '"#2"']])
def test_labels_that_look_like_comments(tmp_path, labels):
    rows = long_table([table_of(ARCH)] * 3, labels).splitlines()
    rows[5:5] = ["# a remark, with a comma", "% 1, 2"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    results = ntjax.batch(tmp_path / "t.csv", **FAST)
    assert results["sample"].values.tolist() == [label.strip('"') for label in labels]
    assert np.ptp(results.t_max.values) == 0


def test_a_row_that_was_made_a_comment_stays_one(tmp_path):
    rows = long_table([table_of(ARCH)], ["a"]).splitlines()
    (tmp_path / "t.csv").write_text("\n".join([*rows, "#a,500,9.9,0.01", "# a,600,9.9,0.01"]))
    assert ntjax.read(tmp_path / "t.csv", t0=700).elower.size == 13


@pytest.mark.parametrize(
    ("dtype", "gap", "attributes"),
    [
        ("f8", 9.969209968386869e36, {}),
        ("f4", 9.969209968386869e36, {}),
        ("f8", 77.0, {"missing_value": 77.0}),
        ("f8", 77.0, {"valid_range": [0.0, 50.0]}),
        ("i4", -2147483647, {"scale_factor": 1e-6}),
        ("i4", 60_000_000, {"scale_factor": 1e-6, "valid_max": np.int32(50_000_000)}),
    ],
)
def test_a_record_that_is_marked_as_missing(tmp_path, dtype, gap, attributes):
    with h5netcdf.File(tmp_path / "log.nc", "w") as file:
        file.dimensions = {"time": 2, "line": 13}
        file.create_variable("elower", ["line"], data=ENERGIES)
        values = [table_of([600.0]).snorm / attributes.get("scale_factor", 1), np.full(13, gap)]
        file.create_variable("snorm", ["time", "line"], data=np.array(values, dtype)).attrs.update(
            attributes
        )
    results = ntjax.batch(tmp_path / "log.nc", **FAST)
    assert results.status.values.tolist() == ["ok", "not_finite"]
    assert results.t_mean.values[0] == pytest.approx(600, abs=2)


@pytest.mark.parametrize("column", ["wavenumber", "Wavelength (µm)"])
def test_a_tables_wavenumbers_bring_stimulated_emission(tmp_path, column):
    wavenumber, table = np.linspace(1350, 1900, 13), table_of([1500.0], 0, t0=296.0)
    snorm = table.snorm * np.expm1(-C2 * wavenumber / 1500) / np.expm1(-C2 * wavenumber / 296)
    values = np.c_[wavenumber if column == "wavenumber" else 1e4 / wavenumber, ENERGIES, snorm]
    np.savetxt(
        tmp_path / "t.csv",
        values,
        delimiter=",",
        header=f"{column},elower,snorm",
        comments="",
        encoding="utf-8",
    )
    ntjax.write_table(table := ntjax.read(tmp_path / "t.csv", t0=296), tmp_path / "again.csv")
    result = ntjax.invert(ntjax.read(tmp_path / "again.csv"))
    assert (result.t_mean, result.column) == pytest.approx((1500, 1), rel=1e-3)
    assert ntjax.studies.broadband_temperature(table) == pytest.approx(1500, rel=1e-3)
    assert ntjax.invert(replace(table, wavenumber=None)).t_mean > 1540


@dataclass(eq=False)
class Weighted:
    power: float

    def __call__(self, profile):
        return jnp.sum((jnp.diff(profile) ** 2 + 1) ** self.power)


@pytest.mark.thorough
def test_a_regularizer_that_has_changed_is_noticed(tmp_path):
    penalty = Weighted(1.0)
    options = {"method": "lcurve", "gamma": [0.01], "regularizer": penalty, "bins": 6}
    first = ntjax.batch([table_of(ARCH)], output=tmp_path / "b.nc", **options).load()
    first.close()
    ntjax.batch([table_of(ARCH)], output=tmp_path / "b.nc", **options).close()
    penalty.power = 0.5
    with pytest.raises(ntjax.InputError, match="other input or settings"):
        ntjax.batch([table_of(ARCH)], output=tmp_path / "b.nc", **options)
    assert (
        ntjax.batch([table_of(ARCH)], **options).path_penalty.item() > 2 * first.path_penalty.item()
    )


def test_a_closed_pipe_loses_no_file(tmp_path):
    ntjax.write_table(table_of(ARCH), tmp_path / "t.csv")
    words = [sys.executable, "-m", "ntjax", "invert", "t.csv", "-o", "r.nc", "--plot", "r.png"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert not ntjax.load(tmp_path / "r.nc").uniform
    assert (tmp_path / "r.png").exists()


def test_labels_come_back_from_a_csv_as_typed(tmp_path):
    labels = ["=A1", "'=A1", "-x", "'plain"]
    (tmp_path / "t.csv").write_text(long_table([table_of(ARCH)] * 4, labels))
    assert (
        ntjax.batch(tmp_path / "t.csv", output=tmp_path / "o.csv", **FAST)["sample"].values.tolist()
        == labels
    )


def test_a_problem_is_nan_outside_its_range(float64):
    problem = ntjax.solve.table_problem(table_of(ARCH))
    found = problem.residual(np.array([[300, 1300.0], [299, 800], [800, 1400]]))
    assert np.isnan(found).tolist() == [False, True, True]


def stack_of_tables(**coordinates):
    snorm = (("time", "line"), [table_of([t]).snorm for t in (600.0, 700.0, 800.0, 900.0)])
    return xarray.Dataset({"snorm": snorm, "elower": ("line", ENERGIES)}, coordinates, {"t0": 700})


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_odd_coordinates_carry_through_with_cfs_names(command, suffix):
    stated = {"units": "ms since ignition", "synced": True, "source": {"rig": 2}, "note": None}
    stack = stack_of_tables(**{"time_$x_$": ("time", [0, 1, 2, 3.0], stated)})
    stack.to_zarr("in.zarr", zarr_format=2, consolidated=False)
    assert command(f"batch in.zarr --method fast -o out.{suffix} --plot p.png").status == 0
    assert Path("p.png").exists()
    results = xarray.load_dataset(f"out.{suffix}", decode_times=False)
    assert results["time_$x_$"].attrs["units"] == "ms since ignition"
    assert results.attrs["Conventions"].startswith("CF-")
    assert all("long_name" in variable.attrs for variable in results.variables.values())
    assert all("units" in v.attrs for v in results.data_vars.values() if v.dtype.kind == "f")


def test_a_multiindex_carries_through_as_its_levels():
    stack = stack_of_tables(cycle=("time", [1, 1, 2, 2]), angle=("time", [0, 5, 0, 5]))
    results = ntjax.batch(stack.set_index(time=["cycle", "angle"]), method="fast")
    assert results.angle.values.tolist() == [0, 5, 0, 5]
    np.testing.assert_allclose(results.t_mean, [600, 700, 800, 900], atol=3)


def test_a_bad_cell_among_the_pressures_is_named():
    with pytest.raises(ntjax.InputError, match="#DIV/0!"):
        stated_conditions({"pressure (Torr)": (np.array(["630", "#DIV/0!"]), {})}, ())
    mixed = stated_conditions({"pressure (Torr)": (np.array(["380", "2 atm", ""]), {})}, ())
    np.testing.assert_allclose(mixed["pressure_atm"], [0.5, 2, np.nan])
