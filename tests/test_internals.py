"""Each test fails when a private part of JAX stops doing what ntjax needs of it."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
from jaxlib import xla_client

from ntjax._core.internals import own_stream

FACTORISE = """import jax, numpy as np
from jax.numpy import linalg
from ntjax._core.programs import Program

def factorise(a):
    print("traced")
    spread = linalg.eigh(a)[0], linalg.svd(a)[1], linalg.qr(a)[1], linalg.cholesky(a)
    return *spread, linalg.solve(a, np.arange(2.0))

program = Program(factorise)
for device in jax.devices():
    with jax.default_device(device):
        assert program(np.diag([4.0, 9]))[3].tolist() == [[2, 0], [0, 3]]
        executable, leaves = program._compiled_for((np.eye(2),))
        with jax.enable_x64(True):
            assert executable(*leaves)[0].devices() == {device}
"""


def test_like_devices_share_a_program_and_a_new_process_can_run_it(tmp_path):
    flags = f"--xla_force_host_platform_device_count=3 {os.environ.get('XLA_FLAGS', '')}"
    stated = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu", "NTJAX_CACHE": str(tmp_path)}
    command = [sys.executable, "-W", "error", "-c", FACTORISE]
    for printed in ("traced\n", ""):
        done = subprocess.run(command, env=os.environ | stated, capture_output=True, text=True)
        assert (done.returncode, done.stdout, done.stderr) == (0, printed, "")


def test_threads_get_streams_of_their_own():
    both = threading.Barrier(2)

    def stream(_):
        with own_stream():
            both.wait(30)
            return xla_client._xla.get_execution_stream_id()

    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(stream, range(2)))) == 2 or jax.default_backend() != "cpu"
