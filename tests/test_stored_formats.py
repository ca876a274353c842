"""Files of format version 1 must open whole in every later release. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import ntjax
from ntjax.io._result import result_as_dict
from ntjax.io._study import read_study

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["result.json", "result.nc"])
def test_a_result_opens_whole(name):
    expected = json.loads((STORED / "result.json").read_text())
    found = result_as_dict(ntjax.load(STORED / name))
    assert len(found["path"]) == 2
    assert found["fit"].pop("window_starts") == []
    for key in expected.keys() - {"ntjax_version", "format_version"}:
        assert found[key] == expected[key]


def test_a_checkpoint_resumes_and_keeps_its_finished_chunk(command):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    with np.load("batch.nc.partial/chunk-000000000.npz") as chunk:
        finished = chunk["temperature"]
    assert command("batch samples.csv --method fast -o batch.nc --json").json["solved_now"] == 1
    np.testing.assert_array_equal(xarray.load_dataset("batch.nc").temperature[:2], finished)


def test_a_map_is_drawn():
    figure = ntjax.plot_map(stored := xarray.load_dataset(STORED / "beams/finished.nc"))
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), stored.temperature[0])


@pytest.mark.thorough
def test_a_maps_checkpoint_resumes(command):
    shutil.copytree(STORED / "beams", ".", dirs_exist_ok=True)
    options = "--lines lasers.par --pressure 1atm --path-length 20cm --strength-uc 1% --json"
    assert command(f"map beams.nc {options} -o map.nc").json["solved_now"] == 1
    now, then = (xarray.load_dataset(name) for name in ("map.nc", "finished.nc"))
    np.testing.assert_array_equal(now.temperature[0], then.temperature[0])
    np.testing.assert_allclose(now.temperature[1], then.temperature[1], rtol=0.1)


def test_a_study_opens():
    study = read_study(STORED / "study.toml")
    assert (study.gamma, study.lines["fourteen"].size, len(study.seeds)) == ([2, 0.2, 0.02], 14, 4)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "r.json").write_text('{"format_version": 2}')
    with pytest.raises(ntjax.InputError, match="upgrade ntjax"):
        ntjax.load(tmp_path / "r.json")
