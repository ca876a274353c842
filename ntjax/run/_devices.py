"""Which hardware a run uses."""

import os
import shutil
import subprocess

import jax


def visible_gpus() -> list[str]:
    """The NVIDIA GPUs that this process may use, whether or not JAX can."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return [
            gpu for gpu in os.environ["CUDA_VISIBLE_DEVICES"].split(",") if gpu not in ("", "-1")
        ]
    if (tool := shutil.which("nvidia-smi")) is None:
        return []
    try:
        listing = subprocess.run(
            [tool, "-L"], capture_output=True, text=True, timeout=10, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return []
    return [
        str(index)
        for index in range(sum(row.startswith("GPU") for row in listing.stdout.splitlines()))
    ]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_devices() -> str:
    devices = jax.local_devices()
    return (
        f"{len(devices)} × {devices[0].device_kind}" if len(devices) > 1 else devices[0].device_kind
    )


def idle_gpu_warning() -> str | None:
    if (
        jax.default_backend() == "cpu"
        and os.environ.get("JAX_PLATFORMS") != "cpu"
        and visible_gpus()
    ):
        return (
            "a GPU is present but JAX cannot use it, so this runs on the CPU; install the extra "
            "with pip install '.[cuda]', or check the driver"
        )
    return None
