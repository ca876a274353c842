from pathlib import Path

import numpy as np
import pytest
import xarray

import ntjax

STUDY = {
    "profiles": ["ramp", "random"],
    "noise": [0.001, 0.02],
    "lines": {"a": np.linspace(0, 3000, 12)},
    "seeds": 4,
    "methods": ["fast"],
}


def test_errors_are_against_the_truth_and_free_of_chunking():
    results = ntjax.sweep(STUDY)
    xarray.testing.assert_equal(ntjax.sweep(STUDY, chunk_size=3), results)
    np.testing.assert_allclose(
        results.rms_error, np.sqrt(((results.temperature - results.truth) ** 2).mean("bin"))
    )
    ramp = np.sort(ntjax.studies.named_profile("ramp").temperature).reshape(30, -1).mean(1)
    np.testing.assert_allclose(results.truth[0], ramp)
    quiet, noisy = results.rms_error.groupby("noise").mean()
    assert quiet < noisy


def test_a_users_regularizer_beside_the_study_file(command):
    Path("study").mkdir()
    Path("study/own_penalty.py").write_text("def spread(t):\n    return t.var() / 100\n")
    Path("study/s.toml").write_text(
        'profiles = "ramp"\nnoise = 0.01\nlines = [0, 500, 1500, 3000]\nbins = 6\n'
        'regularizers = ["own_penalty:spread"]\ngamma = [1e-4, 10.0]\n'
    )
    summary = command("sweep study/s.toml -o s.csv --json").json["summary"]
    assert [(row["estimator"], row["gamma"]) for row in summary] == [
        ("own_penalty:spread", g) for g in (1e-4, 10)
    ]
    assert summary[0]["rms_error"] < summary[1]["rms_error"]
    assert summary[0]["coverage"] is None  # one γ gives no bars
    assert Path("s.csv.png").exists()
    assert "already complete" in command("sweep study/s.toml -o s.csv").out


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"noize": 1}, "unknown key"),
        ({"noise": 2}, "for 2% give"),
        ({"profiles": []}, "no profiles"),
        ({"seeds": 4_000_000}, "too many cells"),
        ({"format_version": 2}, "upgrade"),
        ({"methods": ["best"]}, "unknown method"),
    ],
)
def test_a_faulty_study_is_refused(change, words):
    with pytest.raises(ntjax.InputError, match=words):
        ntjax.sweep(STUDY | change)
