"""Keep Slurm jobs alive as Dask workers, through dask-jobqueue and its configuration."""

import collections
import contextlib
import logging
import shutil
import subprocess
import time
from collections.abc import Iterator
from typing import Any

from ntjax._core.errors import InputError, NtjaxError
from ntjax.run._dask import GPU_ENVIRONMENT, Cluster

_UNLESS_CONFIGURED = {"cores": 1, "processes": 1, "memory": "4GB"}
_QUEUE_SECONDS = 5.0  # between questions to Slurm, which all users share
_MOST_FAILURES_PER_JOB = 3
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "REQUEUED", "SUSPENDED")


def require_slurm() -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "--slurm needs dask-jobqueue; install the extra: pip install '.[cluster]'"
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

    def _states(self) -> dict[str, str] | None:
        command = ["squeue", "--me", "--noheader", "--format=%i %T"]
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            listing = subprocess.run(
                command, capture_output=True, text=True, timeout=60, check=True
            )
            return dict(row.split() for row in listing.stdout.splitlines())
        return None  # a busy controller is no reason to give up on the jobs

    def tend(self, workers: int) -> str:
        self._failures *= not workers
        if time.monotonic() - self._asked > _QUEUE_SECONDS:
            jobs, states = dict(self._cluster.workers), self._states()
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


@contextlib.contextmanager
def slurm_cluster(jobs: int, with_gpu: bool) -> Iterator[Cluster]:
    jobqueue = require_slurm()
    import dask

    def configured(name: str) -> Any:
        return dask.config.get(f"jobqueue.slurm.{name}", None)

    options: dict[str, Any] = {n: configured(n) or value for n, value in _UNLESS_CONFIGURED.items()}
    exports = [f"export {name}={value}" for name, value in GPU_ENVIRONMENT.items()]
    options["job_script_prologue"] = [*exports, *(configured("job-script-prologue") or [])]
    options["job_extra_directives"] = [
        *["--gres=gpu:1"] * with_gpu,
        *(configured("job-extra-directives") or []),
    ]
    options["scheduler_options"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | (
        configured("scheduler-options") or {}
    )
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
