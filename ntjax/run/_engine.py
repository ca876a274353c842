"""Run a job chunk by chunk, with resume: what batches and sweeps share."""

import collections
import contextlib
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ntjax._core.checks import require_positive
from ntjax._core.columns import warning_kinds
from ntjax._core.devices import chosen_device
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike, remove, require_writable
from ntjax._core.naming import is_same_run
from ntjax._core.notices import progress_bar
from ntjax._core.signals import uninterrupted, unwinding_when_stopped
from ntjax.io import DATASET_SUFFIXES, Chunk, Header, open_output, require_suffix, stored_run_id
from ntjax.run._checkpoint import Checkpoint, exclusive, folder_of
from ntjax.run._dask import joined_cluster, local_cluster, on_dask, require_dask
from ntjax.run._executors import Executor, Solver, in_process
from ntjax.run._slurm import require_slurm, slurm_cluster
from ntjax.solve import require_whole

WAIT_SECONDS = 1800.0
_CHUNKS_PER_DEVICE = 8  # at least, so that the last one leaves no device far ahead
_LARGER_ON_ACCELERATOR = 8
_MOST_LOADED_BYTES = 1e9


class Job(NamedTuple):
    header: Header
    load: Callable[[int, int], Any]  # a range of samples, to the solver's payload
    prepare: Callable[[], Solver]  # called only if there is work left
    chunk_size: int  # for one core
    most_per_chunk: float = np.inf  # that the host has room for


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How a run is carried out. None of these changes its results."""

    workers: int | None = None
    scheduler: Any = None
    chunk_size: int | None = None
    overwrite: bool = False
    progress: bool = False
    slurm: int | None = None
    slurm_gpu: bool = False
    wait: float = WAIT_SECONDS

    def __post_init__(self) -> None:
        for name in ("workers", "chunk_size", "slurm"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 1)
        require_positive("the time to wait", self.wait)
        if (places := sum(map(bool, (self.workers, self.scheduler, self.slurm)))) > 1:
            raise InputError("give one of --workers, --slurm and --scheduler, not both")
        if self.slurm_gpu and not self.slurm:
            raise InputError("--slurm-gpu asks for a GPU in each job of --slurm; give that too")
        if places:
            require_dask()
        if self.slurm:
            require_slurm()

    def prepared(self, prepare: Callable[[], Any]) -> Any:
        """With a cluster this is done on the CPU, so that the GPUs' memory is left to workers."""
        has_cluster = self.workers or self.scheduler or self.slurm
        device = jax.local_devices(backend="cpu")[0] if has_cluster else chosen_device()
        with jax.default_device(device):
            return prepare()

    @contextlib.contextmanager
    def executor(self, solver: Solver) -> Iterator[Executor]:
        with unwinding_when_stopped(), contextlib.ExitStack() as stack:
            if self.slurm:
                cluster = stack.enter_context(slurm_cluster(self.slurm, self.slurm_gpu))
            elif self.workers:
                cluster = stack.enter_context(local_cluster(self.workers))
            elif self.scheduler:
                cluster = joined_cluster(self.scheduler)
            else:
                yield stack.enter_context(in_process(solver))
                return
            yield stack.enter_context(on_dask(solver, cluster, self.wait))


@dataclass
class Report:
    """What a run did. The counts cover resumed samples too, unless all was done before."""

    samples: int
    solved_now: int = 0
    seconds: float = 0.0
    solver_share: float = 0.0
    devices: str = ""
    statuses: collections.Counter = field(default_factory=collections.Counter)
    first_faults: dict[str, str] = field(default_factory=dict)
    with_warnings: int = 0
    uniform: int = 0
    solved_by_device: collections.Counter = field(default_factory=collections.Counter)
    warning_kinds: collections.Counter = field(default_factory=collections.Counter)

    def count(self, chunk: Chunk) -> None:
        self.uniform += int(np.sum(chunk.get("uniform", 0)))
        for status, message in np.column_stack([chunk["status"], chunk["warnings"]]).tolist():
            self.statuses[status] += 1
            if status != "ok":
                self.first_faults.setdefault(status, message)
            else:
                self.with_warnings += bool(message)
                self.warning_kinds.update(warning_kinds(message))


def check_output(output: PathLike) -> Path:
    require_suffix(output, DATASET_SUFFIXES)
    require_writable(output, folder_allowed=True)
    path = Path(output)
    is_zarr = any((path / name).exists() for name in (".zgroup", "zarr.json"))
    if path.is_dir() and any(path.iterdir()) and not is_zarr:
        raise InputError(f"{path} is a folder that is no Zarr store; choose another output")
    return path


def run(job: Job, output: Path, options: RunOptions) -> Report:
    started, run_id = time.perf_counter(), job.header.attributes["run_id"]
    report = Report(len(job.header.coordinates["sample"][0]))
    if report.samples == 0:
        raise InputError("the input holds no samples; check it")
    with exclusive(output):
        if output.exists() and not options.overwrite:
            if not is_same_run(stored_run_id(output), run_id):
                raise InputError(
                    f"{output} exists, from other input or settings; choose another output, "
                    "or give --overwrite"
                )
            if _is_leftover(output, run_id):
                remove(folder_of(output))
            return report
        size = options.chunk_size or _chunk_size(job, report.samples)
        checkpoint = Checkpoint(output, run_id, report.samples, size, options.overwrite)
        todo: collections.deque[range] = collections.deque()
        for samples in checkpoint.ranges:
            if (chunk := checkpoint.load(samples)) is None:
                todo.append(samples)
            else:
                report.count(chunk)
        if todo:
            with options.executor(options.prepared(job.prepare)) as executor:
                _solve(job, todo, executor, checkpoint, report, options.progress)
        attributes = job.header.attributes | {"devices": report.devices or "resumed"}
        checkpoint.publish(job.header._replace(attributes=attributes))
    report.seconds = time.perf_counter() - started
    return report


def _chunk_size(job: Job, count: int) -> int:
    devices, size = jax.local_devices(), job.chunk_size
    if devices[0].platform != "cpu":
        size = int(min(size * _LARGER_ON_ACCELERATOR, job.most_per_chunk))
    return min(size, -(-count // (_CHUNKS_PER_DEVICE * len(devices)))) if len(devices) > 1 else size


def _is_leftover(output: Path, run_id: str) -> bool:
    """Whether the checkpoint is of this run, which then died between publishing and tidying."""
    manifest = folder_of(output) / "manifest.json"
    return not manifest.exists() or run_id in manifest.read_text(errors="replace")


def _solve(
    job: Job,
    todo: collections.deque,
    executor: Executor,
    checkpoint: Checkpoint,
    report: Report,
    progress: bool,
) -> None:
    report.devices = f"{executor.devices}, {job.header.attributes['precision']}"
    if executor.warning:
        warnings.warn(executor.warning, RuntimeWarning, stacklevel=2)
    if progress:
        print(f"Running on {report.devices}", file=sys.stderr)
    running: dict[Any, range] = {}
    started, solver_seconds, slots = time.perf_counter(), 0.0, 1
    done = report.samples - sum(map(len, todo))
    with progress_bar(report.samples, " samples", progress, initial=done) as bar:
        while todo or running:
            with uninterrupted():
                slots = executor.slots()
                while todo and len(running) < 2 * slots:  # enough to keep all busy, and no more
                    samples = todo.popleft()
                    running[executor.submit(job.load(samples.start, samples.stop))] = samples
                for future, solved in executor.wait_for_any(list(running)):
                    samples = running.pop(future)
                    report.solved_by_device[solved.device] += len(samples)
                    checkpoint.save(samples, solved.chunk)
                    report.count(solved.chunk)
                    report.solved_now += len(samples)
                    solver_seconds += solved.solver_seconds
                    bar.update(len(samples))
    report.solver_share = solver_seconds / (slots * (time.perf_counter() - started))


def loaded_unless_vast(path: Path, is_kept: bool) -> Any:
    """Windows cannot replace a file that is open. One that is not kept is loaded at any size."""
    with open_output(path) as dataset:
        return dataset if is_kept and dataset.nbytes > _MOST_LOADED_BYTES else dataset.load()


def run_to_dataset(job: Job, output: Path | None, options: RunOptions) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        run(job, path := output or Path(folder, "results.nc"), options)
        return loaded_unless_vast(path, is_kept=output is not None)
