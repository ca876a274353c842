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
from ntjax.run._dask import local_cluster
from ntjax.run._slurm import cluster_options
from tests.support import RAMP, table_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def test_a_client_without_the_keys_is_refused():
    with local_cluster(1) as (cluster, _), distributed.Client(cluster) as client:
        assert client.submit(abs, -7).result() == 7
        nanny, (worker,) = cluster.workers[0].address, client.nthreads()
        assert all(each.startswith("tls://127.0.0.1") for each in (nanny, worker))
        address = cluster.scheduler_address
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


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_batch_needs_no_locks_and_leaves_its_file_closed(tmp_path, monkeypatch, number):
    def no_locks(*_):
        raise OSError(number, os.strerror(number))

    (tmp_path / ".out.nc.lock").write_text("1\nanother-node\n")  # as a killed run may leave it
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    output = tmp_path / "out.nc"
    with pytest.warns(Warning, match="has no locks"):
        found = ntjax.batch([table_of(RAMP)], method="uniform", output=output)
    assert found.status.item() == "ok"
    names = [each.name for each in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)]
    assert not any(b"out.nc" in name for name in names)


def test_a_windows_code_page_loses_no_sign():
    command = [sys.executable, "-m", "ntjax", "invert", "--help"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"cm-1" in printed
    assert b"?" not in printed
