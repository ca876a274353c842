"""Time and peak memory of a command in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_megabytes: float
    output: str


def run_python(
    *arguments: object, cache: Path | None = None, cwd: Path | None = None, code: Path | None = None
) -> Usage:
    """`code` is a folder to import ntjax from."""
    paths = {"NTJAX_CACHE": cache, "PYTHONPATH": code}
    environment = os.environ | {name: str(path) for name, path in paths.items() if path}
    command = [sys.executable, *map(str, arguments)]
    # A process starts with its parent's peak of memory, so it gets a small parent.
    done = subprocess.run(
        [sys.executable, "-I", __file__, *command],
        env=environment,
        cwd=cwd,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return Usage(*json.loads(done.stdout))


def _measured(command: list[str]) -> Usage:
    start = time.perf_counter()
    output = subprocess.check_output(command, text=True)
    seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Usage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


if __name__ == "__main__":
    print(json.dumps(_measured(sys.argv[1:])))
