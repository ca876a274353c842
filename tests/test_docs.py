"""Runs the `sh` and `python` blocks of each page, in order, in one folder."""

import re
import shutil
from pathlib import Path

import pytest

import ntjax

ROOT = Path(__file__).parents[1]
CODE_BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page for page in sorted(ROOT.glob("docs/*.md")) if CODE_BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command, par_file, spectrum):
    shutil.copy(par_file, "lines.par")
    shutil.copytree(ROOT / "examples", "examples")
    ntjax.write_spectrum(spectrum, "spectrum.csv")
    names = {}
    for language, code in CODE_BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            done = command(line.removeprefix("ntjax "))
            assert done.status == 0, (line, done.err)


def test_links_lead_somewhere_and_the_reference_has_every_public_name():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    modules = [ntjax, ntjax.physics, ntjax.regularizers, ntjax.rules, ntjax.solve, ntjax.studies]
    assert not [
        n for module in modules for n in module.__all__ if not re.search(rf"[`.]{n}\b", reference)
    ]
