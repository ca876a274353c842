"""Keep Slurm jobs alive as Dask workers, through dask-jobqueue and its configuration."""

import collections
import contextlib
import logging
import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ntjax._core.errors import InputError, NtjaxError
from ntjax.run._dask import GPU_ENVIRONMENT, QUIET, Cluster, new_keys, require_dask

_UNLESS_CONFIGURED = {"cores": 1, "processes": 1, "memory": "4GB"}
_QUEUE_SECONDS = 5.0  # between questions to Slurm, which all users share
_MOST_FAILURES_PER_JOB = 3
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "REQUEUED", "SUSPENDED")


def require_slurm() -> Any:
    on_interrupt = signal.getsignal(signal.SIGINT)
    jobqueue = require_dask("dask_jobqueue")
    if signal.getsignal(signal.SIGINT) is not on_interrupt:  # its import has Ctrl-C exit with 0
        signal.signal(signal.SIGINT, on_interrupt)
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise InputError("--slurm needs Slurm's sbatch and squeue; run it on a login node")
    return jobqueue


class _Keeper:
    """Submits a job for each that has expired, failed or been cancelled."""

    def __init__(self, cluster: Any, jobs: int) -> None:
        self._cluster, self._jobs = cluster, jobs
        self._asked, self._failures, self._state = time.monotonic(), 0, f"{jobs} submitted"
        self._submit()

    def _submit(self) -> None:
        try:
            self._cluster.sync(self._topped_up)
        except RuntimeError as error:
            cause = str(error).strip().rpartition("stderr:")[2].strip().rpartition("\n")[2]
            raise NtjaxError(
                f"Slurm refused a job ({cause}); check jobqueue.slurm in Dask's configuration"
            ) from None

    async def _topped_up(self) -> None:
        self._cluster.scale(jobs=self._jobs)
        await self._cluster

    @staticmethod
    def _states(job_ids: list[str]) -> dict[str, str] | None:
        """By their ids, since a user's listing leaves out hidden partitions."""
        command = ["squeue", "--noheader", "--all", f"--jobs={','.join(job_ids)}", "--format=%i %T"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
            # Slurm forgets a job some minutes after its end.
            if not done.returncode or "invalid job id" in done.stderr.lower():
                return dict(row.split() for row in done.stdout.splitlines())
        return None  # a busy controller is no reason to give up on the jobs

    def tend(self, workers: int) -> str:
        self._failures *= not workers
        if time.monotonic() - self._asked > _QUEUE_SECONDS:
            jobs = dict(self._cluster.workers)
            states = self._states([str(job.job_id) for job in jobs.values()])
            self._asked = time.monotonic()
            if states is not None:
                found = {name: states.get(str(job.job_id), "ENDED") for name, job in jobs.items()}
                self._replace(found)
        return f"from Slurm (jobs: {self._state})"

    def _replace(self, states: dict[Any, str]) -> None:
        counts = collections.Counter(states.values())
        self._state = ", ".join(f"{count} {state.lower()}" for state, count in counts.items())
        ended = [name for name, state in states.items() if state not in _ALIVE]
        self._failures += len(ended)
        if self._failures > _MOST_FAILURES_PER_JOB * self._jobs:
            raise NtjaxError(
                f"{self._failures} Slurm jobs in a row ended before their workers answered; "
                "finished chunks are kept, so read slurm-*.out for the cause and run again"
            )
        if ended:
            self._cluster.sync(self._cluster.scale_down, ended)
        self._submit()


def _configured(name: str) -> Any:
    import dask

    return dask.config.get(f"jobqueue.slurm.{name}", None)


def cluster_options(with_gpu: bool) -> dict[str, Any]:
    """The user's configuration, with what ntjax adds to it."""

    def rows(*names: str) -> list[str]:
        return [row for name in names for row in _configured(name) or []]

    exports = [f"export {name}={value}" for name, value in GPU_ENVIRONMENT.items()]
    gpu = ["--gres=gpu:1"] * with_gpu
    return {name: _configured(name) or value for name, value in _UNLESS_CONFIGURED.items()} | {
        # The second of each pair is the older name, which many sites' guides still use.
        "job_script_prologue": exports + rows("job-script-prologue", "env-extra"),
        "job_extra_directives": gpu + rows("job-extra-directives", "job-extra"),
        "scheduler_options": QUIET | (_configured("scheduler-options") or {}),
        "protocol": "tls://",
    }


@contextlib.contextmanager
def _keys_in_files() -> Iterator[Any]:
    """Workers read them from a folder that only the user can, and that goes when the run ends."""
    keys, shared = new_keys(), os.path.expandvars(_configured("shared-temp-directory") or ".")
    with tempfile.TemporaryDirectory("", ".ntjax-keys-", Path(shared).expanduser()) as folder:
        for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            if "\n" in (content := getattr(keys, name) or ""):  # else it is a file's name
                (path := Path(folder, name).absolute()).touch(0o600)
                path.write_text(content)
                setattr(keys, name, str(path))
        yield keys


@contextlib.contextmanager
def slurm_cluster(jobs: int, with_gpu: bool) -> Iterator[Cluster]:
    import dask

    jobqueue, options = require_slurm(), cluster_options(with_gpu)
    older_names = {f"jobqueue.slurm.{name}": None for name in ("env-extra", "job-extra")}
    with dask.config.set(older_names), _keys_in_files() as keys:
        try:
            cluster = jobqueue.SLURMCluster(**options, security=keys, silence_logs=logging.CRITICAL)
        except (ValueError, TypeError, RuntimeError) as error:
            why = str(error.__cause__ or error).partition("\n")[0]
            raise InputError(f"cannot use jobqueue.slurm in Dask's configuration: {why}") from None
        try:
            yield Cluster(cluster, _Keeper(cluster, jobs).tend)
        finally:
            with contextlib.suppress(RuntimeError, AssertionError):  # about a job that was refused
                cluster.close()
