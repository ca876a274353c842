"""Set ntjax up in `.venv`, with nothing but Python and pip, then run it or its tests.

python bootstrap.py demo        (or any other arguments of the ntjax command)
python bootstrap.py test        (further arguments go to pytest; `-m thorough` runs the slow ones)
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("NTJAX_VENV", ROOT / ".venv"))
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Once for each state of pyproject.toml."""
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()
    marker = ENVIRONMENT / f"installed-{state[:16]}"
    if marker.exists():
        return
    print(f"Installing ntjax into {ENVIRONMENT}", file=sys.stderr)
    if not PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
    subprocess.run(pip, check=True, stdout=sys.stderr)
    marker.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("ntjax needs Python 3.11 or newer.")
    if arguments[:1] == ["test"]:
        install("[test]")
        pytest = [PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses=4", "--dist=loadfile"]
        return subprocess.call([*pytest, "-m", "not thorough", *arguments[1:]], cwd=ROOT)
    install("")
    return subprocess.call([PYTHON, "-m", "ntjax", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
