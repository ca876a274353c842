"""Draw a result in a second process. Loading Matplotlib takes as long as loading JAX."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_DRAW = (
    "import io, pickle, sys, ntjax.plot._result, matplotlib.figure;"
    "matplotlib.figure.Figure().add_subplot().figure.savefig(io.BytesIO());"  # loads the fonts
    "pickle.load(sys.stdin.buffer).plot(sys.argv[1], dpi=int(sys.argv[2]))"
)


@contextlib.contextmanager
def figure_saver(path: Path | None, dpi: int) -> Iterator[Callable[[Any], None]]:
    if path is None:
        yield lambda result: None
        return
    command = [sys.executable, "-P", "-c", _DRAW, str(path), str(dpi)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL) as helper:

        def save(result: Any) -> None:
            helper.communicate(pickle.dumps(result))
            if helper.returncode:  # here, a failure is reported like any other
                result.plot(path, dpi=dpi)

        try:
            yield save
        finally:
            helper.kill()
