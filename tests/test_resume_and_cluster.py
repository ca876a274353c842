"""Real processes: killed, interrupted, on Dask workers and on several devices."""

import errno
import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import distributed
import pytest
import xarray

import ntjax
from ntjax.run import _checkpoint
from ntjax.run._dask import worker_environments
from tests.support import ARCH, AS_AT_A_TERMINAL, long_table, table_of

COUNT = 600
OPTIONS = {"t0": 700.0, "method": "fast"}

# Windows can only terminate another process, which is as abrupt.
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
INTERRUPT = KILL if os.name == "nt" else signal.SIGINT


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "in.csv"
    path.write_text(long_table([table_of(ARCH + 20 * (i % 7), seed=i) for i in range(COUNT)]))
    return path


@pytest.fixture(scope="module")
def expected(source):
    return ntjax.batch(source, **OPTIONS)


def start(source, output, *more, **environment):
    command = [*AS_AT_A_TERMINAL, "batch", source, "--t0=700", "--method=fast", "--chunk-size=20"]
    command += ["--json", "-o", output, *more]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | environment, start_new_session=True, **pipes)


def finish(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return json.loads(out)


def chunks(output):
    return sorted(Path(f"{output}.partial").glob("chunk-*.npz"))


def wait_for_chunks(output, count):
    deadline = time.monotonic() + 180
    while len(chunks(output)) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_same(output, expected):
    xarray.testing.assert_equal(xarray.load_dataset(output), expected)


def test_two_workers(source, expected, tmp_path):
    assert "Dask" in finish(start(source, tmp_path / "out.nc", "--workers=2"))["devices"]
    assert_same(tmp_path / "out.nc", expected)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.thorough
def test_a_cluster_that_loses_its_workers_is_not_waited_for_in_silence(source, expected, tmp_path):
    output = tmp_path / "out.nc"
    with distributed.LocalCluster(
        1, 1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        process = start(source, output, f"--scheduler={cluster.scheduler_address}", "--wait=4")
        wait_for_chunks(output, 2)
        cluster.scale(0)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 2
    assert "Waiting up to 4 s for a worker at tcp://127.0.0.1" in errors
    assert "finished chunks are kept" in errors
    assert 0 < finish(start(source, output))["solved_now"] < COUNT
    assert_same(output, expected)


@pytest.mark.thorough
@pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_stopped_workers_end_and_leave_their_chunks(source, tmp_path, name):
    process = start(source, output := tmp_path / "out.nc", "--workers=2", "--chunk-size=2")
    wait_for_chunks(output, 3)
    (os.kill if name == "SIGTERM" else os.killpg)(process.pid, stop := getattr(signal, name))
    errors = process.communicate(timeout=60)[1]  # which waits for all that hold the pipes
    assert process.returncode == 128 + stop
    # A hang-up ends Python's own tracker of semaphores too, whose complaints go to no terminal.
    assert "Traceback" not in errors or name == "SIGHUP"
    assert len(chunks(output)) >= 3
    assert not output.exists()


def test_a_run_stopped_at_several_points_resumes(source, expected, tmp_path):
    output = tmp_path / "out.nc"
    for count, stop in ((1, KILL), (8, INTERRUPT), (16, KILL)):
        process = start(source, output)
        wait_for_chunks(output, count)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == (130 if stop == signal.SIGINT else -stop)
        assert not output.exists()
    with pytest.raises(ntjax.InputError, match="unfinished run"):
        ntjax.batch(source, output=output, seed=1, **OPTIONS)
    whole = len(chunks(output)) - 1
    chunks(output)[0].write_bytes(b"torn")
    assert finish(start(source, output, "--chunk-size=77"))["solved_now"] == COUNT - 20 * whole
    assert_same(output, expected)
    assert not chunks(output)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.thorough
def test_a_killed_worker_loses_nothing(source, expected, tmp_path):
    output, killed = tmp_path / "out.nc", []
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:

        def kill_one():
            wait_for_chunks(output, 3)
            os.kill(cluster.workers[0].pid, KILL)
            killed.append(len(chunks(output)))

        killer = threading.Thread(target=kill_one)
        killer.start()
        finish(start(source, output, f"--scheduler={cluster.scheduler_address}"))
        killer.join()
    assert 3 <= killed[0] < COUNT / 20
    assert_same(output, expected)


@pytest.mark.parametrize("step", ["save_arrays", "write_dataset"])
def test_a_full_disk_loses_nothing(source, expected, command, monkeypatch, step):
    write = getattr(_checkpoint, step)
    arguments = ("batch", source, "--t0 700 --method fast --chunk-size 200 -o out.nc")

    def fill_up(path, *rest):
        if not chunks("out.nc"):
            return write(path, *rest)
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(_checkpoint, step, fill_up)
        failed = command(*arguments)
    assert (failed.status, "No space left" in failed.err, Path("out.nc").exists()) == (
        2,
        True,
        False,
    )
    assert command(*arguments, "--json").json["solved_now"] == (400 if step == "save_arrays" else 0)
    assert_same("out.nc", expected)


def test_a_second_run_on_one_output_is_refused(source, tmp_path):
    with _checkpoint.exclusive(tmp_path / "out.nc"):
        process = start(source, tmp_path / "out.nc")
        assert "another run" in process.communicate(timeout=120)[1]
    assert process.returncode == 2


def test_each_worker_gets_one_gpu_and_no_preallocation(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    environments = worker_environments(3)
    assert [e["CUDA_VISIBLE_DEVICES"] for e in environments] == ["2", "5", "2"]
    assert {e["XLA_PYTHON_CLIENT_PREALLOCATE"] for e in environments} == {"false"}
