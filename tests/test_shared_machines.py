"""The rules of shared clusters and of Windows, on servers and files that the tests make."""

import errno
import os
import subprocess
import sys

import dask
import distributed
import h5py
import pytest

import ntjax
from ntjax.run._slurm import cluster_options
from tests.support import RAMP, table_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def test_a_client_without_the_keys_is_refused():
    options = cluster_options(with_gpu=False)
    secured = {name: options[name] for name in ("security", "protocol")}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=0, **local, **secured) as cluster:
        address = cluster.scheduler_address
        with distributed.Client(address, security=options["security"]) as client:
            assert client.run_on_scheduler(lambda: 7) == 7
        with pytest.raises((OSError, distributed.comm.core.FatalCommClosedError)):
            distributed.Client(address, security=distributed.Security.temporary(), timeout=1)
        with pytest.raises(OSError, match=r"Timed out|closed"):
            distributed.Client(address.replace("tls", "tcp"), timeout=1)


def test_a_users_own_rows_reach_the_job():
    own = {"jobqueue.slurm.env-extra": ["module load cuda"], "jobqueue.slurm.job-extra": ["-q low"]}
    with dask.config.set(own):
        options = cluster_options(with_gpu=True)
    assert "module load cuda" in options["job_script_prologue"]
    assert options["job_extra_directives"] == ["--gres=gpu:1", "-q low"]


def test_a_batch_needs_no_locks_and_leaves_its_file_closed(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    output = tmp_path / "out.nc"
    with pytest.warns(Warning, match="lock"):
        found = ntjax.batch([table_of(RAMP)], method="uniform", output=output)
    assert found.status.item() == "ok"
    names = [each.name for each in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)]
    assert not any(b"out.nc" in name for name in names)


def test_a_windows_code_page_loses_no_sign():
    command = [sys.executable, "-m", "ntjax", "invert", "--help"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"cm-1" in printed
    assert b"?" not in printed
