"""Programs and commands that were written for a release."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.public_names import promises, public_objects

HERE = Path(__file__).parent


@pytest.mark.thorough
def test_a_program_with_every_public_name_and_keyword_still_runs(par_file, tmp_path):
    command = [sys.executable, HERE / "released_program.py", par_file]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "ran to the end" in done.stdout, done.stderr


@pytest.mark.parametrize("release", ["8a18e75", "7472f90", "1e334fd"])
def test_no_name_field_argument_or_flag_has_gone(release):
    now, objects = promises(), dict(public_objects())
    for name, words in json.loads((HERE / "released" / f"{release}.json").read_text()).items():
        owner, _, part = name.rpartition(".")
        assert name in now or hasattr(objects[owner], part), name
        lost = {word for word in words.split() if word not in now.get(name, words)}
        assert not {word for word in lost if not hasattr(objects.get(name), word)}, name
