"""Time and peak memory of a command in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def run_python(*arguments: object, cache: Path | None = None, cwd: Path | None = None) -> Usage:
    environment = os.environ | ({"NTJAX_CACHE": str(cache)} if cache else {})
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(command, env=environment, cwd=cwd, stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Usage(time.perf_counter() - start, usage.ru_maxrss / 1024, output)
