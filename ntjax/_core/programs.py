"""`jax.jit` for the package's top-level programs, with the executables kept on disk.

JAX's own cache is keyed by the lowered program, so every process would still trace and lower it,
which takes longer than loading JAX. It is also a global setting, and the package changes none.
"""

import contextlib
import functools
import logging
import os
import pickle
import platform
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from ntjax._core.devices import current_device
from ntjax._core.files import cache_directory, load_arrays, save_arrays
from ntjax._core.internals import bind_lapack, loaded_on_another, own_stream
from ntjax._core.naming import digest
from ntjax._core.notices import waiting_for

_MOST_BYTES_ON_DISK = 500e6
_KEPT_IN_MEMORY = 64
_NUMERICAL_PACKAGES = ("_core", "physics", "lines", "solve", "spectra", "studies", "maps")
_log = logging.getLogger("ntjax")

# Passes that are slow to run, or make many more kernels, and gain nothing here. The first would
# drop barriers before they can act, and the second splits short loops.
_IDLE_PASSES = (
    "cse_barrier_expander,cpu-parallel-task-assigner,while-loop-invariant-code-motion,"
    "simplify-while-loops,tree_reduction_rewriter"
)
QUICK_BUILD = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
"""On a CPU these halve the time to compile, and cost up to a third in speed."""

MANY_SMALL_STEPS = QUICK_BUILD | {
    "xla_backend_optimization_level": 2,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": _IDLE_PASSES,
}
"""On a CPU these make a loop over segments faster, and quicker to compile."""

QUICKEST_BUILD = MANY_SMALL_STEPS | {"xla_backend_optimization_level": 0}
"""A third of the time to compile, at a quarter of the speed: for work that is done once."""

clock = threading.local()
"""`clock.seconds` adds up this thread's time inside programs."""


@functools.cache
def _environment() -> str:
    """Everything outside a program's arguments that decides its machine code."""
    root = Path(__file__).parents[1]
    files = (path for name in _NUMERICAL_PACKAGES for path in root.glob(f"{name}/**/*.py"))
    sources = list(map(Path.read_bytes, sorted(files)))
    processor = platform.node()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text())[0]
    versions = (jax.__version__, jaxlib.__version__, platform.python_version())
    return digest([sources, processor, versions, os.environ.get("XLA_FLAGS"), os.cpu_count()])


def _drop_least_used(folder: Path) -> None:
    kept_bytes = 0
    for path in sorted(folder.glob("*.npz"), key=os.path.getmtime, reverse=True):
        if (kept_bytes := kept_bytes + path.stat().st_size) > _MOST_BYTES_ON_DISK:
            path.unlink()


def _loaded(device: Any, first_id: int, code: bytes, takes: Any, gives: Any) -> Any:
    bind_lapack()
    if device.id != first_id:
        return loaded_on_another(device, code, takes, gives)
    return serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])


class Program:
    """A function of arrays, compiled once for each kind of device and each shape of its arguments.

    It returns NumPy.

    Args:
        identity: What the function closes over, as plain values. None keeps it off the disk,
            as for a user's code, whose changes could not be noticed.
        cpu_options: XLA's; by default `QUICK_BUILD`, unless `XLA_FLAGS` states a level.
        purpose: What it is called on a terminal, if it takes long to compile.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        identity: Any = (),
        cpu_options: dict[str, Any] | None = None,
        purpose: str | None = None,
    ) -> None:
        self._function, self._identity, self._purpose = function, identity, purpose
        self._cpu_options = cpu_options
        self._locks: dict[Any, threading.Lock] = {}
        self._executable = functools.lru_cache(_KEPT_IN_MEMORY)(self._load_or_build)

    def __call__(self, *arguments: Any) -> Any:
        executable, leaves = self._compiled_for(arguments)
        started = time.perf_counter()
        with jax.enable_x64(True), own_stream():
            outputs = jax.tree.map(np.asarray, executable(*leaves))
        clock.seconds = getattr(clock, "seconds", 0.0) + time.perf_counter() - started
        return outputs

    def prepare(self, *arguments: Any) -> Any:
        """Compile for arguments of these shapes, without running. Returns the results' shapes."""
        return self._compiled_for(arguments)[0].out_info

    def _compiled_for(self, arguments: tuple) -> tuple[Any, list]:
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        device = current_device()
        with jax.enable_x64(True), self._locks.setdefault(device.device_kind, threading.Lock()):
            return self._executable(structure, shapes, device), leaves

    def _load_or_build(self, structure: Any, shapes: tuple[Any, ...], device: Any) -> Any:
        usual = {} if "optimization_level" in os.environ.get("XLA_FLAGS", "") else QUICK_BUILD
        ours = usual if self._cpu_options is None else self._cpu_options
        options = dict(ours) if device.platform == "cpu" else {}
        # What JAX's own cache has loaded cannot be saved again, so a user who set that up gets it.
        if self._identity is None or jax.config.values["jax_compilation_cache_dir"]:
            return self._build(structure, shapes, options)
        function = getattr(self._function, "__module__", ""), self._function
        signature = re.sub(r" at 0x\w+", "", f"{function}{self._purpose}{structure}{shapes}")
        hardware = device.device_kind, device.client.platform_version
        name = digest([signature, self._identity, options, hardware, _environment()])
        path = cache_directory() / "programs" / f"{name}.npz"
        # A cache that is damaged, foreign or read-only only costs the time to compile.
        if stored := load_arrays(path):
            with contextlib.suppress(OSError):
                path.touch()
            try:
                return _loaded(device, *pickle.loads(stored["program"].tobytes()))
            except Exception as error:
                _log.warning("A stored program is compiled again, since it fails: %r", error)
        executable = self._build(structure, shapes, options)
        with contextlib.suppress(Exception):
            content = pickle.dumps((device.id, *serialize_executable.serialize(executable)))
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            save_arrays(path, {"program": np.frombuffer(content, np.uint8)})
            _drop_least_used(path.parent)
        return executable

    def _build(self, structure: Any, shapes: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """For this thread's default device."""
        flat = jax.jit(lambda *leaves: self._function(*structure.unflatten(leaves)))
        with waiting_for(self._purpose and f"Compiling {self._purpose}"):
            lowered = flat.lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
            while True:
                try:
                    return lowered.compile(options or None)
                except jax.errors.JaxRuntimeError as error:
                    # XLA's options come and go, and one that is gone must not take the rest along.
                    if not (unknown := [name for name in options if name in str(error)]):
                        raise
                    _log.info("This XLA has no option %s", unknown[0])
                    del options[unknown[0]]


def meanwhile(prepare: Callable[[], Any]) -> None:
    """Prepare programs on another thread, while the caller goes on."""
    device = current_device()

    def quietly() -> None:
        # The call that needs them will report any failure.
        with contextlib.suppress(Exception), jax.default_device(device):
            prepare()

    threading.Thread(target=quietly).start()
