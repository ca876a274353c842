"""Keep Slurm jobs alive as Dask workers, through dask-jobqueue and its configuration."""

import collections
import contextlib
import logging
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ntjax._core.errors import InputError, NtjaxError
from ntjax.run._dask import GPU_ENVIRONMENT, Cluster

_UNLESS_CONFIGURED = {"cores": 1, "processes": 1, "memory": "4GB"}
_QUEUE_SECONDS = 5.0  # between questions to Slurm, which all users share
_MOST_FAILURES_PER_JOB = 3
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "REQUEUED", "SUSPENDED")


def require_slurm() -> Any:
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError:
        raise InputError(
            '--slurm needs dask-jobqueue and cryptography; install them: pip install ".[cluster]"'
        ) from None
    if not (shutil.which("sbatch") and shutil.which("squeue")):
        raise InputError("--slurm needs Slurm's sbatch and squeue; run it on a login node")
    return dask_jobqueue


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
                self._replace(
                    {name: states.get(str(job.job_id), "ENDED") for name, job in jobs.items()}
                )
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


def cluster_options(with_gpu: bool) -> dict[str, Any]:
    """The user's configuration, with what ntjax adds to it."""
    import dask
    import distributed

    def configured(name: str) -> Any:
        return dask.config.get(f"jobqueue.slurm.{name}", None)

    def rows(*names: str) -> list[str]:
        return [row for name in names for row in configured(name) or []]

    options: dict[str, Any] = {n: configured(n) or value for n, value in _UNLESS_CONFIGURED.items()}
    exports = [f"export {name}={value}" for name, value in GPU_ENVIRONMENT.items()]
    # The second of each pair is the older name, which many sites' guides still use.
    options["job_script_prologue"] = exports + rows("job-script-prologue", "env-extra")
    options["job_extra_directives"] = ["--gres=gpu:1"] * with_gpu + rows(
        "job-extra-directives", "job-extra"
    )
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = quiet | (configured("scheduler-options") or {})
    # Whoever reaches a scheduler can run code as its user. Workers read their keys from files
    # that only the user can, and that go when the run ends.
    own: Any = distributed.Security(require_encryption=True)
    options["security"] = own if own.tls_ca_file else distributed.Security.temporary()
    options["protocol"] = "tls://"
    options["shared_temp_directory"] = configured("shared-temp-directory") or str(Path.cwd())
    return options


@contextlib.contextmanager
def slurm_cluster(jobs: int, with_gpu: bool) -> Iterator[Cluster]:
    jobqueue = require_slurm()
    import dask

    options = cluster_options(with_gpu)
    with dask.config.set({f"jobqueue.slurm.{name}": None for name in ("env-extra", "job-extra")}):
        yield from _running(jobqueue, options, jobs)


def _running(jobqueue: Any, options: dict[str, Any], jobs: int) -> Iterator[Cluster]:
    try:
        cluster = jobqueue.SLURMCluster(**options, silence_logs=logging.CRITICAL)
    except (ValueError, TypeError, RuntimeError) as error:
        cause = str(error.__cause__ or error).partition("\n")[0]
        raise InputError(f"cannot use jobqueue.slurm in Dask's configuration: {cause}") from None
    try:
        yield Cluster(cluster, _Keeper(cluster, jobs).tend)
    finally:
        with contextlib.suppress(RuntimeError, AssertionError):  # about a job that was refused
            cluster.close()
