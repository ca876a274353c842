"""`jax.jit` for the package's top-level programs, with the executables kept on disk.

JAX's own cache is keyed by the lowered program, so every process would still trace and lower it,
which takes longer than loading JAX. It is also a global setting, and the package changes none.
"""

import contextlib
import functools
import io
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
import jaxlib.xla_client
import numpy as np
from jax.experimental import serialize_executable

from ntjax._core.devices import current_device
from ntjax._core.files import cache_directory, load_arrays, save_arrays
from ntjax._core.naming import digest
from ntjax._core.notices import waiting_for

_MOST_BYTES_ON_DISK = 500e6
_KEPT_IN_MEMORY = 64
_NUMERICAL_PACKAGES = ("_core", "physics", "lines", "solve", "spectra", "studies", "maps")
QUICK_BUILD = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
"""On a CPU these halve the time to compile, and cost up to a third in speed."""

QUICKEST_BUILD = QUICK_BUILD | {"xla_backend_optimization_level": 0}
"""A third of that time again, at half the speed: for a few milliseconds' work beside far more."""

MANY_SMALL_STEPS = {
    "xla_backend_optimization_level": 2,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_multi_thread_eigen": False,
    # In JAX 0.10 the first drops barriers before they can act; the second splits short loops.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}
"""On a CPU these make a loop over segments faster, and quicker to compile."""

clock = threading.local()
"""`clock.seconds` adds up this thread's time inside programs."""


@functools.cache
def _environment() -> str:
    """Everything outside a program's arguments that decides its machine code."""
    root = Path(__file__).parents[1]
    sources = [
        p.read_bytes() for name in _NUMERICAL_PACKAGES for p in sorted(root.glob(f"{name}/**/*.py"))
    ]
    processor = platform.node()
    with contextlib.suppress(OSError, IndexError):
        processor = re.findall(r"(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text())[0]
    versions = (jax.__version__, jaxlib.__version__, platform.python_version())
    return digest([sources, processor, versions, os.environ.get("XLA_FLAGS"), os.cpu_count()])


@functools.cache
def _prepare_lapack() -> None:
    """jaxlib binds LAPACK when it lowers a call to it; a loaded program would find it unbound."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


def _drop_least_used(folder: Path) -> None:
    kept_bytes = 0
    for path in sorted(folder.glob("*.npz"), key=os.path.getmtime, reverse=True):
        if (kept_bytes := kept_bytes + path.stat().st_size) > _MOST_BYTES_ON_DISK:
            path.unlink()


def _own_stream() -> contextlib.AbstractContextManager:
    """JAX runs one stream's programs in turn, so threads that shared one would idle the cores."""
    stream = getattr(jaxlib.xla_client, "execution_stream_id", None)  # not a public name
    if stream is None or jax.default_backend() != "cpu":
        return contextlib.nullcontext()
    return stream(threading.get_native_id())


class _Mover(pickle.Unpickler):
    """JAX's own loader binds a program to the device that it was compiled for."""

    def __init__(self, code: bytes, device: Any) -> None:
        super().__init__(io.BytesIO(code))
        self._device = device

    def persistent_load(self, name: tuple) -> Any:
        device, xla = self._device, jaxlib.xla_client
        if name[0] != "exec":
            return {"device": device, "client": device.client}[name[0]]
        options = xla.CompileOptions()
        options.device_assignment = xla.DeviceAssignment.create(np.array([[device.id]]))
        return device.client.deserialize_executable(name[1], xla.DeviceList((device,)), options)


def _loaded(device: Any, first_id: int, code: bytes, takes: Any, gives: Any) -> Any:
    if device.id == first_id:
        return serialize_executable.deserialize_and_load(
            code, takes, gives, device.client, execution_devices=[device]
        )
    # This leans on JAX's internals. If they change, each device compiles for itself.
    unloaded, arguments, no_kwargs = _Mover(code, device).load()
    return jax.stages.Compiled(
        unloaded.load(), [], takes.unflatten(arguments), gives, no_kwargs=no_kwargs
    )


class Program:
    """A function of arrays, compiled once for each kind of device and each shape of its arguments.

    It returns NumPy.

    Args:
        identity: What the function closes over, as plain values. None keeps it off the disk,
            as for a user's code, whose changes could not be noticed.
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
        with jax.enable_x64(True), _own_stream():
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
        # What JAX's own cache has loaded cannot be saved again, so a user who set that up gets it.
        if self._identity is None or getattr(jax.config, "jax_compilation_cache_dir", None):
            return self._build(structure, shapes, device)
        inner = getattr(self._function, "func", self._function)
        signature = re.sub(
            r" at 0x\w+", "", f"{inner.__module__}.{inner.__name__}{structure}{shapes}"
        )
        hardware = device.device_kind, device.client.platform_version
        name = digest([signature, self._identity, self._cpu_options, hardware, _environment()])
        path = cache_directory() / "programs" / f"{name}.npz"
        # A cache that is damaged, foreign or read-only only costs the time to compile.
        if stored := load_arrays(path):
            with contextlib.suppress(Exception):
                _prepare_lapack()
                with contextlib.suppress(OSError):
                    path.touch()
                return _loaded(device, *pickle.loads(stored["program"].tobytes()))
        executable = self._build(structure, shapes, device)
        with contextlib.suppress(Exception):
            content = pickle.dumps((device.id, *serialize_executable.serialize(executable)))
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            save_arrays(path, {"program": np.frombuffer(content, np.uint8)})
            _drop_least_used(path.parent)
        return executable

    def _build(self, structure: Any, shapes: tuple[Any, ...], device: Any) -> Any:
        with waiting_for(self._purpose and f"Compiling {self._purpose}"):
            return self._compile(structure, shapes, device)

    def _compile(self, structure: Any, shapes: tuple[Any, ...], device: Any) -> Any:
        flat = jax.jit(lambda *leaves: self._function(*structure.unflatten(leaves)))
        place = jax.sharding.SingleDeviceSharding(device)
        lowered = flat.lower(*(jax.ShapeDtypeStruct(*shape, sharding=place) for shape in shapes))
        options = dict(self._cpu_options or {}) if device.platform == "cpu" else {}
        while True:
            try:
                return lowered.compile(options or None)
            except jax.errors.JaxRuntimeError as error:
                # XLA's options come and go, and one that is gone must not take the others along.
                if not (unknown := [name for name in options if name in str(error)]):
                    raise
                logging.getLogger("ntjax").info("This XLA has no option %s", unknown[0])
                del options[unknown[0]]


def meanwhile(prepare: Callable[[], Any]) -> None:
    """Prepare programs on another thread, while the caller goes on."""

    device = current_device()

    def quietly() -> None:
        # The call that needs them will report any failure.
        with contextlib.suppress(Exception), jax.default_device(device):
            prepare()

    threading.Thread(target=quietly).start()
