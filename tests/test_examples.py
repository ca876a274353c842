"""Each script of examples/ runs as a user would run it, says something true, and draws it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
pytestmark = pytest.mark.thorough


@pytest.fixture
def run(tmp_path):
    def printed_by(name):
        command = [sys.executable, "-W", "error::UserWarning", EXAMPLES / f"{name}.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
        return done.stdout

    return printed_by


def test_engine_cycle(run):
    assert int(re.search(r"(\d+) K off", run("engine_cycle"))[1]) < 40


def test_new_regularizer(run):
    rows = run("new_regularizer").partition("two_zone")[2].splitlines()
    curvature, soft_steps, _ = map(float, next(r for r in rows if "0.100" in r).split()[1:])
    assert soft_steps < curvature / 2


def test_learn_regularizer(run):
    errors = re.findall(r": ([\d.]+) K", run("learn_regularizer"))
    assert float(errors[-1]) < float(errors[0]) / 2


def test_hottest_gradient(run):
    hottest, scatter = map(float, re.findall(r"([\d.]+) K", run("hottest_gradient")))
    assert 0 < scatter < 50
    assert hottest == pytest.approx(1000, abs=3 * scatter + 20)
