"""Time and peak memory of a command in a process of its own."""

import os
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
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with subprocess.Popen(
        command, env=environment, cwd=cwd, stdout=subprocess.PIPE, text=True
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    seconds = time.perf_counter() - start
    return Usage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)
