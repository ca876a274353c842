import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest

import ntjax
from ntjax.cli import main
from ntjax.studies import write_par
from tests.gas import rough
from tests.support import Command, synthetic_spectrum

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=20
)
hypothesis.settings.load_profile("seeded")

QUICK_BUILDS = "--xla_backend_optimization_level=0", "--xla_cpu_use_fusion_emitters=false"


def xla_accepts(flags):
    """Asked of another process, since XLA ends one that gives it an unknown flag."""
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    done = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return done.returncode == 0


def pytest_configure(config):
    """One cache for the whole run, shared with its workers and subprocesses, and not the user's."""
    if "NTJAX_CACHE" not in os.environ:
        folder = os.environ["NTJAX_CACHE"] = tempfile.mkdtemp(prefix="ntjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most of the tests' time is compiling. An empty XLA_FLAGS compiles as for users.
    if "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = " ".join(filter(xla_accepts, QUICK_BUILDS))


@pytest.fixture(scope="session")
def shared():
    if "NTJAX_TEST_DATA" not in os.environ:
        pytest.skip("set NTJAX_TEST_DATA to the folder that holds cases/ and data/")
    return Path(os.environ["NTJAX_TEST_DATA"])


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `ntjax` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*parts):
        words = [
            word
            for part in parts
            for word in (part.split() if isinstance(part, str) else [str(part)])
        ]
        try:
            main(words)
            status = 0
        except SystemExit as stop:
            status = stop.code
        return Command(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def par_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("lines") / "lines.par"
    write_par(ntjax.studies.synthetic_lines(), path)
    return path


@pytest.fixture(scope="session")
def setup(par_file):
    return ntjax.Setup(ntjax.read_lines(par_file), 1.0, mole_fraction=0.05, path_length_cm=100.0)


@pytest.fixture(scope="session")
def spectrum(setup):
    return synthetic_spectrum(setup)


@pytest.fixture(scope="session")
def lines(setup):
    """The gas's true lines, which the set-up's list is a little off."""
    return rough(setup.lines)
