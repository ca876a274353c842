"""On real Slurm. `.ci/slurm` starts one."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import xarray

import ntjax
from tests.support import ARCH, AS_AT_A_TERMINAL, long_table, table_of

needs_slurm = pytest.mark.skipif(
    not (os.environ.get("NTJAX_TEST_SLURM") and shutil.which("sbatch")),
    reason="needs a Slurm of its own: start one with .ci/slurm, and set NTJAX_TEST_SLURM=1",
)
pytestmark = [pytest.mark.thorough, needs_slurm]
STUDY = """profiles = ["ramp", "flat_top"]
noise = [0.005]
seeds = 300
methods = ["fast"]
lines.thirteen = { start = 0, stop = 3300, count = 13 }
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text(long_table([table_of(ARCH, seed=seed) for seed in range(600)]))
    Path("s.toml").write_text(STUDY)

    def started(words, **changes):
        slurm = {
            "name": f"ntjax-{os.getpid()}",
            "scheduler-options": {"host": "127.0.0.1"},
            "worker-extra-args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
            "job-script-prologue": ["echo preallocate=$XLA_PYTHON_CLIENT_PREALLOCATE"],
        }
        Path("dask.yaml").write_text(json.dumps({"jobqueue": {"slurm": slurm | changes}}))
        environment = os.environ | {"DASK_CONFIG": str(tmp_path / "dask.yaml")}
        pipes = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        return subprocess.Popen([*AS_AT_A_TERMINAL, *words.split()], env=environment, **pipes)

    return started


def our_jobs():
    command = ["squeue", "-h", "-o", "%i", "-t", "PENDING,RUNNING", "-n", f"ntjax-{os.getpid()}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.parametrize("job", ["batch t.csv --t0 700 --method fast", "sweep s.toml"])
def test_every_job_is_cancelled_halfway_and_the_result_is_a_local_runs(start, job):
    process = start(f"{job} -o out.nc --slurm 2 --chunk-size 4 --wait 90")
    while len(list(Path().glob("out.nc.partial/chunk-*"))) < 60:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    subprocess.run(["scancel", *(cancelled := our_jobs())], check=True)
    errors = process.communicate(timeout=180)[1]
    assert process.returncode == 0, errors
    logs = {path.stem.removeprefix("slurm-"): path for path in Path().glob("slurm-*.out")}
    assert len(cancelled) == 2
    assert logs.keys() > set(cancelled)
    assert "preallocate=false" in logs[cancelled[0]].read_text()
    assert not our_jobs()
    local = ntjax.sweep("s.toml") if "sweep" in job else ntjax.batch("t.csv", t0=700, method="fast")
    xarray.testing.assert_equal(xarray.load_dataset("out.nc"), local)


@pytest.mark.parametrize(
    ("name", "chunks"), [("SIGINT", 3), ("SIGTERM", 3), ("SIGHUP", 3), ("SIGTERM", 0)]
)
def test_a_stopped_run_leaves_its_chunks_and_no_job_or_key(start, name, chunks):
    process = start("batch t.csv --t0 700 --method fast -o out.nc --slurm 2 --chunk-size 2")
    while not our_jobs() or len(list(Path().glob("out.nc.partial/chunk-*"))) < chunks:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)

    def keys():
        return [p for p in Path().rglob("*") if p.is_file() and b"PRIVATE KEY" in p.read_bytes()]

    assert [path.stat().st_mode & 0o077 for path in Path().glob(".*/*key")] == [0]
    os.killpg(process.pid, stop := getattr(signal, name))
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors) == (128 + stop, False), errors
    assert not (our_jobs() or keys() or Path("out.nc").exists())
    assert len(list(Path().glob("out.nc.partial/chunk-*"))) >= chunks


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"job-extra-directives": ["--hold"]}, "no worker from Slurm (jobs: 1 pending)"),
        ({"queue": "nowhere"}, "Slurm refused a job"),
    ],
)
def test_jobs_that_never_start_end_the_run_with_the_cause(start, changes, words):
    process = start("batch t.csv --t0 700 -o out.nc --slurm 1 --wait 8", **changes)
    errors = process.communicate(timeout=90)[1]
    assert (process.returncode, words in errors, "Traceback" in errors) == (2, True, False), errors
    assert not our_jobs()
