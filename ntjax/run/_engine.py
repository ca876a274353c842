"""Run a job chunk by chunk, with resume: what batches and sweeps share."""

import collections
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tqdm

from ntjax._core.columns import warning_kinds
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike, remove, require_writable
from ntjax._core.naming import is_same_run
from ntjax.io._dataset import DATASET_SUFFIXES, Chunk, Header, open_output, stored_run_id
from ntjax.io._result import require_suffix
from ntjax.run._checkpoint import Checkpoint, exclusive, folder_of
from ntjax.run._executors import Executor, Solver, in_process, on_dask, require_dask
from ntjax.solve._settings import require_whole


class Job(NamedTuple):
    header: Header
    load: Callable[[int, int], Any]  # a range of samples, to the solver's payload
    prepare: Callable[[], Solver]  # called only if there is work left
    chunk_size: int


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How a run is carried out. None of these changes its results."""

    workers: int | None = None
    scheduler: Any = None
    chunk_size: int | None = None
    overwrite: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        for name in ("workers", "chunk_size"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 1)
        if self.workers and self.scheduler:
            raise InputError(
                "give --workers to start a cluster or --scheduler to join one, not both"
            )
        if self.workers or self.scheduler:
            require_dask()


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
    warning_kinds: collections.Counter = field(default_factory=collections.Counter)

    def count(self, chunk: Chunk) -> None:
        for status, message in zip(
            chunk["status"].tolist(), chunk["warnings"].tolist(), strict=True
        ):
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
    if (
        path.is_dir()
        and any(path.iterdir())
        and not any((path / n).exists() for n in (".zgroup", "zarr.json"))
    ):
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
        size = options.chunk_size or job.chunk_size
        checkpoint = Checkpoint(output, run_id, report.samples, size, options.overwrite)
        todo: collections.deque[range] = collections.deque()
        for samples in checkpoint.ranges:
            if (chunk := checkpoint.load(samples)) is None:
                todo.append(samples)
            else:
                report.count(chunk)
        if todo:
            on_cluster = options.workers or options.scheduler
            solver = job.prepare()
            place = (
                on_dask(solver, options.workers, options.scheduler)
                if on_cluster
                else in_process(solver)
            )
            with place as executor:
                _solve(job, todo, executor, checkpoint, report, options.progress)
        checkpoint.publish(
            job.header._replace(
                attributes=job.header.attributes | {"devices": report.devices or "resumed"}
            )
        )
    report.seconds = time.perf_counter() - started
    return report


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
    # A log file gets a line now and then, not ten a second.
    interval = 0.2 if sys.stderr.isatty() else 30
    with tqdm.tqdm(
        total=report.samples,
        initial=done,
        unit=" samples",
        disable=not progress,
        mininterval=interval,
    ) as bar:
        while todo or running:
            slots = executor.slots()
            while (
                todo and len(running) < 2 * slots
            ):  # enough to keep all busy, and no more in memory
                samples = todo.popleft()
                running[executor.submit(job.load(samples.start, samples.stop))] = samples
            for future in executor.wait_for_any(list(running)):
                samples, solved = running.pop(future), future.result()
                checkpoint.save(samples, solved.chunk)
                report.count(solved.chunk)
                report.solved_now += len(samples)
                solver_seconds += solved.solver_seconds
                bar.update(len(samples))
    report.solver_share = solver_seconds / (slots * (time.perf_counter() - started))


def run_to_dataset(job: Job, output: Path | None, options: RunOptions) -> Any:
    """The results, lazily from `output`, or in memory if there is none."""
    if output is not None:
        run(job, output, options)
        return open_output(output)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "results.nc")
        run(job, path, options)
        with open_output(path) as dataset:
            return dataset.load()
