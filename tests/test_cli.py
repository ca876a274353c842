import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas
import pytest

import ntjax
from ntjax.io._result import result_as_dict
from tests.support import ARCH, kernel, table_of


@pytest.fixture
def table(tmp_path):
    ntjax.write_table(table_of(ARCH), tmp_path / "t.csv")
    (tmp_path / "bare.csv").write_text("elower,snorm\n100,2\n100,2\n900,1\n")


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )


def test_help_loads_no_numerics():
    done = python(
        "import sys, ntjax.cli; ntjax.cli.main(['invert', '-h']);"
        "assert not {'jax', 'numpy'} & set(sys.modules)"
    )
    assert (done.returncode, "--method" in done.stdout) == (0, True)


def test_the_package_prints_nothing_and_changes_no_setting(table, tmp_path):
    done = python(
        "import jax; before = dict(jax.config.values); import ntjax;"
        "[getattr(ntjax, n) for n in ntjax.__all__];"
        f"ntjax.invert(ntjax.read({str(tmp_path / 't.csv')!r})); assert before == jax.config.values"
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_damaged_or_unusable_cache_never_stops_a_run(tmp_path):
    code = "import ntjax as n; print(n.simulate_linestrengths(n.Profile([500]), [0, 900]).snorm)"
    first = python(code, NTJAX_CACHE=str(tmp_path / "cache"))
    stored = list((tmp_path / "cache").rglob("*.npz"))
    assert {path.parent.name for path in stored} == {"tables", "programs"}
    for path in stored:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 0xFF
        path.write_bytes(content)
    (tmp_path / "file").touch()  # unlike permissions, this stops root too
    for cache in ("cache", "file/cache"):
        again = python(code, NTJAX_CACHE=str(tmp_path / cache))
        assert (again.returncode, again.stdout, again.stderr) == (0, first.stdout, "")


@pytest.mark.parametrize("suffix", ["json", "nc"])
def test_json_saved_result_and_figure(command, table, suffix):
    printed = command(f"invert t.csv --method lcurve --json -o r.{suffix} --plot r.png").json
    assert set(printed["path"][0]) == {"gamma", "profile", "column", "residual", "penalty"}
    assert (printed["status"], printed["t_max"]) == ("ok", printed["temperature"][-1])
    assert result_as_dict(ntjax.load(f"r.{suffix}")) == printed
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_summary_and_csv(command, table):
    out = command("invert t.csv -o r.csv").out
    assert all(word in out for word in ("Mean", "Minimum", "Maximum", "Column", "χ²", "float64"))
    assert f"{pandas.read_csv('r.csv').temperature.max():.0f} K" in out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("invert missing.csv", "cannot read missing.csv"),
        ("invert bare.csv", "give --t0"),
        ("invert bare.csv --t0 700", "too few distinct"),
        ("invert bare.csv --t0 25", "if that is °C"),
        ("invert t.csv --t-range 1300:300", "lower end first"),
        ("invert t.csv --t-range 300:9000", "partition table"),
        ("invert t.csv --t-range 300", "LO:HI"),
        ("invert t.csv --method best", "choose from"),
        ("invert t.csv --gamma 1", "--method lcurve"),
        ("invert t.csv --method lcurve --regularizer no.such:thing", "cannot import"),
        ("invert t.csv --bins 1000000", "the limit is 1,000"),
        ("invert t.csv -o t.csv", "both input and output"),
        ("invert t.csv -o none/r.json", "no folder"),
        ("invert t.csv --plot r.doc", ".png"),
        ("invert t.csv --pressure 630", "has no unit"),
        ("invert t.csv --pressure 1atm", "add --lines"),
        ("simulate ramp --elower 0,900 --molecule XY", "unknown molecule"),
        ("simulate ramp --lines PAR --pressure 1atm --mole-fraction 2", "if that is percent"),
        (
            "simulate ramp --lines PAR --pressure 1atm --path-length 1m --band 1440:1445",
            "look like nm",
        ),
        (
            "simulate ramp --lines PAR --pressure 1atm --path-length 1m --step 1e-12",
            "too many points",
        ),
        ("simulate ramp --lines PAR --path-length 1m", "--pressure"),
        ("bias lumpy --elower 0,900", "neither a file nor"),
    ],
)
def test_refusals_are_one_line_with_the_cause(command, table, par_file, arguments, words):
    done = command(*(par_file if word == "PAR" else word for word in arguments.split()))
    assert done.refused(words), done


def test_simulate_from_a_profile_file(command):
    Path("p.csv").write_text("position,temperature\n0,450\n1,1100\n")
    snorm = command("simulate p.csv --elower 0,900,2500 --t0 500 --json").json["snorm"]
    middles = 450 + 650 * (np.arange(100) + 0.5) / 100
    np.testing.assert_allclose(snorm, kernel([0, 900, 2500], middles, 500.0).mean(1), rtol=1e-4)


def test_a_gpu_that_jax_cannot_use_is_reported(command, table, monkeypatch):
    if jax.default_backend() != "cpu":
        pytest.skip("JAX does use the GPU here")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    assert "JAX cannot use it" in command("invert t.csv").err


def test_demo(command):
    printed = command("demo --json").json
    for result in (printed, printed["synthetic_spectrum"]):
        assert np.sqrt(np.mean(np.subtract(result["temperature"], printed["truth"]) ** 2)) < 35
    assert Path("ntjax-demo.png").exists()
    hottest = (
        f"Hottest gas {printed['truth'][-1]:.0f} K {printed['synthetic_spectrum']['t_max']:.0f} K"
    )
    assert hottest in " ".join(command("demo").out.split())


@pytest.mark.parametrize("words", ["invert t.csv", "batch t.csv", "invert a.csv --prior t.csv"])
def test_no_input_is_written_over(command, table, words):
    before = Path("t.csv").read_bytes()
    assert command(f"{words} -o ./t.csv").refused("both input and output")
    assert Path("t.csv").read_bytes() == before
