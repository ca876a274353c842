"""Where chunks are solved: on threads of this process, or on Dask workers."""

import contextlib
import functools
import importlib
import inspect
import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jax
import threadpoolctl

from ntjax._core.errors import InputError, NtjaxError
from ntjax._core.programs import clock
from ntjax.io._dataset import Chunk
from ntjax.run._devices import core_count, describe_devices, idle_gpu_warning, visible_gpus

_MOST_THREADS = 8  # past this Python's share of the work is the limit; use workers
_CONNECT_SECONDS = 15


class Solver(Protocol):
    """Turns a chunk's input into its results. It is pickled to reach workers."""

    functions: list[Callable]
    """The user's own functions that it calls."""

    def __call__(self, payload: Any) -> Chunk: ...


class Solved(NamedTuple):
    chunk: Chunk
    solver_seconds: float


class Executor(NamedTuple):
    submit: Callable[[Any], Any]  # a payload, to a future of `Solved`
    wait_for_any: Callable[[list[Any]], Any]  # futures, to those that are done
    slots: Callable[[], int]
    devices: str
    warning: str | None


def _timed(solver: Solver, payload: Any) -> Solved:
    clock.seconds = 0.0
    return Solved(solver(payload), clock.seconds)


@contextlib.contextmanager
def in_process(solver: Solver) -> Iterator[Executor]:
    # XLA keeps one core busy with a small problem, so each core gets a stream of its own. On a
    # GPU, a second stream prepares the next block while the first is solved.
    on_cpu = jax.default_backend() == "cpu"
    threads = min(core_count(), _MOST_THREADS) if on_cpu else 2
    # BLAS threads would spin against the streams, and halve the speed. JAX uses SciPy's BLAS.
    importlib.import_module("scipy.linalg")
    blas = threadpoolctl.threadpool_limits(1, "blas")
    pool = ThreadPoolExecutor(threads)
    try:
        yield Executor(
            lambda payload: pool.submit(_timed, solver, payload),
            lambda futures: wait(futures, return_when=FIRST_COMPLETED).done,
            lambda: threads,
            describe_devices(),
            idle_gpu_warning(),
        )
    finally:
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()


@functools.lru_cache(maxsize=2)
def _unpickled(solver: bytes) -> Solver:
    """Kept, so that what a solver learns from its first chunk serves the next."""
    return pickle.loads(solver)


def _on_worker(solver: bytes, payload: bytes) -> Solved:
    return _timed(_unpickled(solver), pickle.loads(payload))


def _worker_hardware() -> tuple[str, str | None]:
    return describe_devices(), idle_gpu_warning()


def worker_environments(workers: int) -> list[dict[str, str]]:
    """One GPU a worker, in turn, and none grabs memory that it does not need."""
    gpus = visible_gpus()
    return [
        {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        | ({"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]} if gpus else {})
        for index in range(workers)
    ]


def _local_cluster(distributed: Any, workers: int) -> Any:
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = quiet | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.ERROR}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": quiet},
        workers={
            index: {"cls": distributed.Nanny, "options": options | {"env": environment}}
            for index, environment in enumerate(worker_environments(workers))
        },
        silence_logs=logging.ERROR,
    )


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--workers and --scheduler need Dask; install the extra: pip install '.[cluster]' "
            "in ntjax's folder, or pip install distributed"
        ) from None
    return distributed


def _pickled_with_user_code(solver: Solver) -> bytes:
    """A user's own module travels by value, since other machines may not have it."""
    import cloudpickle

    modules = {
        inspect.getmodule(getattr(function, "func", function)) for function in solver.functions
    }
    loose = [
        module
        for module in modules
        if module
        and not module.__name__.startswith(("ntjax", "__main__"))
        and "site-packages" not in Path(getattr(module, "__file__", "site-packages")).parts
    ]
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(solver)
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)


@contextlib.contextmanager
def on_dask(solver: Solver, workers: int | None, scheduler: Any) -> Iterator[Executor]:
    distributed = require_dask()
    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(_local_cluster(distributed, workers or 1))
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {scheduler}; check the address"
            ) from None
        stack.callback(client.close)
        # The result of a task, not scattered data, so that Dask can remake it if a worker dies.
        shipped = client.submit(bytes, _pickled_with_user_code(solver))
        devices, warning = client.submit(_worker_hardware, pure=False).result()

        def wait_for_any(futures: list[Any]) -> list[Any]:
            future = next(distributed.as_completed(futures, loop=client.loop))
            if future.status != "finished":
                try:
                    future.result()
                except (distributed.KilledWorker, CancelledError) as error:
                    raise NtjaxError(
                        f"the cluster lost a chunk ({type(error).__name__}); finished chunks are "
                        "kept, so run again, with a smaller --chunk-size if memory ran out"
                    ) from error
            return [future]

        yield Executor(
            lambda payload: client.submit(_on_worker, shipped, pickle.dumps(payload), pure=False),
            wait_for_any,
            lambda: max(sum(client.nthreads().values()), 1),
            f"{devices} on each Dask worker",
            warning,
        )
