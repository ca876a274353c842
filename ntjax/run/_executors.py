"""What solves chunks, and the one that does so on this process's own devices."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

import jax

from ntjax._core.devices import (
    chosen_device,
    core_count,
    current_device,
    describe_devices,
    idle_gpu_warning,
    one_blas_thread,
)
from ntjax._core.programs import clock
from ntjax.io import Chunk

TURN_SECONDS = 0.5  # of waiting for chunks; a stop takes effect between turns
_MOST_THREADS = 8  # past this Python's share of the work is the limit; use workers


class Solver(Protocol):
    """Turns a chunk's input into its results. It is pickled to reach workers."""

    @property
    def functions(self) -> list[Callable]:
        """The user's own functions that it calls."""

    def __call__(self, payload: Any) -> Chunk: ...


class ChunkResult(NamedTuple):
    chunk: Chunk
    solver_seconds: float
    device: str


class Executor(NamedTuple):
    submit: Callable[[Any], Any]  # a payload, to a future of `ChunkResult`
    wait_for_any: Callable[[list[Any]], Any]  # futures, to any done in a turn, with their results
    slots: Callable[[], int]
    devices: str
    warning: str | None


def timed(solver: Solver, payload: Any) -> ChunkResult:
    clock.seconds = 0.0
    return ChunkResult(solver(payload), clock.seconds, str(current_device()))


def _on_device(device: Any, solver: Solver, payload: Any) -> ChunkResult:
    with jax.default_device(device):
        return timed(solver, payload)


@contextlib.contextmanager
def in_process(solver: Solver) -> Iterator[Executor]:
    """Chunks are dealt to the devices in turn. The caller reads and writes meanwhile."""
    # XLA keeps one core busy with a small problem, so each core gets a stream of its own. On a
    # GPU, a second stream prepares the next block while the first is solved.
    devices = [current_device()] if chosen_device() else jax.local_devices()
    cores = min(core_count(), _MOST_THREADS)
    threads = max(cores // len(devices), 1) if devices[0].platform == "cpu" else 2
    with contextlib.ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        pools = [ThreadPoolExecutor(threads) for _ in devices]
        turns = itertools.cycle(zip(pools, devices, strict=True))
        for pool in pools:
            stack.callback(pool.shutdown, cancel_futures=True)

        def submit(payload: Any) -> Any:
            pool, device = next(turns)
            return pool.submit(_on_device, device, solver, payload)

        yield Executor(
            submit,
            lambda jobs: [(f, f.result()) for f in wait(jobs, TURN_SECONDS, FIRST_COMPLETED).done],
            lambda: threads * len(devices),
            describe_devices(),
            idle_gpu_warning(),
        )
