"""Which hardware a run uses."""

import contextlib
import functools
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import threadpoolctl

_DRIVER_FILES = ("/proc/driver/nvidia/version", "/dev/nvidiactl")
_ASSUMED_BYTES = 4e9


def chosen_device() -> Any:
    """What `jax.default_device` has set in this thread; None if nothing."""
    return jax.config.values["jax_default_device"]


def current_device() -> Any:
    """The one that this thread computes on."""
    chosen = chosen_device()
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def free_bytes(device: Any) -> float:
    """What this process may allocate on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def visible_gpus() -> list[str]:
    """The NVIDIA GPUs that this process may use, whether or not JAX can."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [n for n in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if n not in ("", "-1")]
    if (tool := shutil.which("nvidia-smi")) is None:
        return []
    try:
        listing = subprocess.check_output([tool, "-L"], text=True, timeout=10)
    except (OSError, subprocess.SubprocessError):
        return []
    return [str(n) for n in range(sum(row.startswith("GPU") for row in listing.splitlines()))]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_devices() -> str:
    devices = jax.local_devices()
    return f"{len(devices)} × " * (len(devices) > 1) + devices[0].device_kind


def idle_gpu_warning() -> str | None:
    if jax.default_backend() != "cpu" or jax.config.values["jax_platforms"] == "cpu":
        return None
    has_driver = any(Path(name).exists() for name in _DRIVER_FILES)
    if visible_gpus() or (has_driver and "CUDA_VISIBLE_DEVICES" not in os.environ):
        remedy = 'install the extra cuda, with pip install ".[cuda]", or check the driver'
        if sys.platform == "win32":
            remedy = "JAX has no CUDA on Windows itself, so run ntjax in WSL 2"
        fault = "an NVIDIA GPU or its driver is present but JAX cannot use it"
        return f"{fault}, so this runs on the CPU; {remedy}"
    return None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices the others only spin, against XLA's threads."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@functools.cache
def _thread_pools() -> Any:
    importlib.import_module("scipy.linalg")  # whose BLAS JAX uses
    return threadpoolctl.ThreadpoolController()
