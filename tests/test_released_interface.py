"""Programs and commands that were written for release 8a18e75."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.thorough
def test_a_program_with_every_public_name_and_keyword_still_runs(par_file, tmp_path):
    command = [sys.executable, HERE / "released_program.py", par_file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "ran to the end" in done.stdout, done.stderr


def test_every_command_keeps_its_flags(command):
    for name, flags in json.loads((HERE / "released_flags.json").read_text()).items():
        assert set(flags.split()) <= set(re.findall(r"-[\w-]+", command(name, "--help").out))
