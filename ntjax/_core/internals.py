"""All that leans on what JAX does not promise. `tests/test_internals.py` tries each part."""

import contextlib
import functools
import io
import pickle
import threading
from typing import Any

import jax
import numpy as np
from jaxlib import xla_client


@functools.cache
def bind_lapack() -> None:
    """jaxlib binds all of LAPACK on its way to a first call. A loaded program skips that way."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))


def own_stream() -> contextlib.AbstractContextManager:
    """JAX runs one stream's programs in turn, so threads that shared one would idle the cores."""
    stream = getattr(xla_client, "execution_stream_id", None)
    if stream is None or jax.default_backend() != "cpu":
        return contextlib.nullcontext()
    return stream(threading.get_native_id())


def loaded_on_another(device: Any, code: bytes, takes: Any, gives: Any) -> jax.stages.Compiled:
    """JAX's own loader binds a program to the device that it was compiled for."""

    class Mover(pickle.Unpickler):
        def persistent_load(self, name: tuple) -> Any:
            if name[0] != "exec":
                return {"device": device, "client": device.client}[name[0]]
            options, devices = xla_client.CompileOptions(), xla_client.DeviceList((device,))
            options.device_assignment = xla_client.DeviceAssignment.create(np.array([[device.id]]))
            return device.client.deserialize_executable(name[1], devices, options)

    parts = Mover(io.BytesIO(code)).load()
    _, unloaded, arguments, no_kwargs, constants = parts if len(parts) > 3 else (1, *parts, [])
    arguments = takes.unflatten(arguments)
    return jax.stages.Compiled(unloaded.load(), constants, arguments, gives, no_kwargs=no_kwargs)
