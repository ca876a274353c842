"""The last release, unpacked from git, as a peer for benchmarks."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "1e334fd"
PROJECT = Path(__file__).parents[2]


def unpack_release(folder: Path) -> Path:
    """`python -m ntjax` with this folder on `PYTHONPATH` runs the release."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "ntjax"], cwd=PROJECT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    compileall.compile_dir(folder / "release", quiet=1)  # or its first run would pay for that
    return folder / "release"
