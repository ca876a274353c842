"""Solve chunks on Dask workers."""

import contextlib
import functools
import importlib
import inspect
import logging
import math
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from ntjax._core.devices import describe_devices, idle_gpu_warning, visible_gpus
from ntjax._core.errors import InputError, NtjaxError
from ntjax._core.signals import uninterrupted
from ntjax.run._executors import TURN_SECONDS, ChunkResult, Executor, Solver, timed

_CONNECT_SECONDS = 15
_POLL_SECONDS, _SAY_AFTER_SECONDS, _SAY_AGAIN_SECONDS = 2.0, 5.0, 300.0
_DEAF_TO_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
GPU_ENVIRONMENT = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
QUIET = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Cluster(NamedTuple):
    scheduler: Any  # an address, or Dask's own cluster
    # Called now and then with the number of workers. It says what they would come from.
    tend: Callable[[int], str]


@functools.lru_cache(maxsize=2)
def _unpickled(solver: bytes) -> Solver:
    """Kept, so that what a solver learns from its first chunk serves the next."""
    return pickle.loads(solver)


def _on_worker(solver: bytes, payload: bytes) -> ChunkResult:
    return timed(_unpickled(solver), pickle.loads(payload))


def _worker_hardware() -> tuple[str, str | None]:
    return describe_devices(), idle_gpu_warning()


def worker_environments(workers: int) -> list[dict[str, str]]:
    """One GPU a worker, in turn, and none grabs memory that it does not need."""
    gpus = visible_gpus()
    return [
        GPU_ENVIRONMENT | ({"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]} if gpus else {})
        for index in range(workers)
    ]


def new_keys() -> Any:
    """Whoever reaches a scheduler can run code as its user. A site's own keys are used as given."""
    kind = require_dask().Security
    if (configured := kind(require_encryption=True)).tls_ca_file:
        return configured
    require_dask("cryptography")
    return kind.temporary()


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    distributed = require_dask()
    closed = QUIET | {"host": "127.0.0.1", "protocol": "tls", "security": new_keys()}
    # A worker logs an error if it is closed amid a heartbeat. Real ones come through the futures.
    options = closed | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
    options["preload"] = [_DEAF_TO_CTRL_C]  # which reaches them too; they are closed from here
    each = [options | {"env": environment} for environment in worker_environments(workers)]
    nannies = {n: {"cls": distributed.Nanny, "options": own} for n, own in enumerate(each)}
    scheduler = {"cls": distributed.Scheduler, "options": closed}
    quiet = {"security": closed["security"], "silence_logs": logging.ERROR}
    with distributed.SpecCluster(nannies, scheduler, **quiet) as cluster:
        yield Cluster(cluster, lambda _: "on this machine")


def joined_cluster(scheduler: Any) -> Cluster:
    return Cluster(scheduler, lambda _: f"at {getattr(scheduler, 'scheduler_address', scheduler)}")


def require_dask(module: str = "distributed") -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"--workers, --scheduler and --slurm need Dask, and {module} is missing; install the "
            'extra: pip install ".[cluster]" in the folder of ntjax'
        ) from None


def _pickled_with_user_code(solver: Solver) -> bytes:
    """A user's own module travels by value, since other machines may not have it."""
    import cloudpickle

    modules = {inspect.getmodule(getattr(each, "func", each)) for each in solver.functions}
    others = [m for m in modules if m and not m.__name__.startswith(("ntjax", "__main__"))]
    loose = [m for m in others if "site-packages" not in getattr(m, "__file__", "site-packages")]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(solver)
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)


class _Watch:
    """Waits for futures, but not for ever on a cluster that has no workers."""

    def __init__(self, client: Any, cluster: Cluster, most_seconds: float) -> None:
        self._client, self._cluster, self._most_seconds = client, cluster, most_seconds
        self._last_worker, self._last_said, self._last_look = time.monotonic(), -math.inf, -math.inf

    def _look(self) -> None:
        now = self._last_look = time.monotonic()
        source = self._cluster.tend(workers := len(self._client.nthreads()))
        if workers:
            self._last_worker, self._last_said = now, -math.inf
        elif now - self._last_worker > self._most_seconds:
            raise NtjaxError(
                f"for {self._most_seconds:g} s there was no worker {source}; finished chunks are "
                "kept, so run again when there is one, or give a longer --wait"
            )
        elif now - self._last_said > _SAY_AGAIN_SECONDS and (
            now - self._last_worker > min(_SAY_AFTER_SECONDS, self._most_seconds / 4)
        ):
            self._last_said = now
            text = f"\nWaiting up to {self._most_seconds:g} s for a worker {source}"
            print(text, file=sys.stderr)

    @uninterrupted()
    def wait_for_any(self, futures: list[Any]) -> list[tuple[Any, Any]]:
        distributed = require_dask()
        try:
            if time.monotonic() - self._last_look > _POLL_SECONDS / 2:
                self._look()
            with contextlib.suppress(TimeoutError):
                # Fetched here, since a result may die with its worker before it is.
                if done := [future for future in futures if future.done()]:
                    return [(done[0], done[0].result(_POLL_SECONDS))]
                distributed.wait(futures, TURN_SECONDS, "FIRST_COMPLETED")
            return []
        except (distributed.KilledWorker, CancelledError, OSError) as error:
            raise NtjaxError(
                f"the cluster lost a chunk ({type(error).__name__}); finished chunks are kept, so "
                "run again, with a smaller --chunk-size if memory ran out"
            ) from error


@contextlib.contextmanager
def on_dask(solver: Solver, cluster: Cluster, wait_seconds: float) -> Iterator[Executor]:
    distributed, address = require_dask(), cluster.scheduler
    import dask

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}; check the address") from None
    # Chunks travel inside their tasks on purpose, so that Dask can send one again.
    large = {"distributed.admin.large-graph-warning-threshold": "10GB"}
    with contextlib.closing(client), client.as_current(), dask.config.set(large):
        watch = _Watch(client, cluster, wait_seconds)
        shipped = client.submit(bytes, _pickled_with_user_code(solver))
        asked = client.submit(_worker_hardware, pure=False)
        while not (answers := watch.wait_for_any([asked])):
            pass
        devices, warning = answers[0][1]
        yield Executor(
            lambda payload: client.submit(_on_worker, shipped, pickle.dumps(payload), pure=False),
            watch.wait_for_any,
            lambda: max(sum(client.nthreads().values()), 1),
            f"{devices} on each Dask worker",
            warning,
        )
