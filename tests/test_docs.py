"""The manual: its `sh` and `python` blocks run in order, and its reference matches the code."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import ntjax
from ntjax.io import ReadOptions
from ntjax.run import RunOptions
from ntjax.solve import Settings
from tests import public_names as reference

ROOT = Path(__file__).parents[1]
CODE_BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SLOW_PAGES = ("flame", "lasers", "beams", "batches", "planning")
PAGES = [
    pytest.param(page, marks=[pytest.mark.thorough] * (page.stem in SLOW_PAGES))
    for page in sorted(ROOT.glob("docs/*.md"))
    if CODE_BLOCK.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, command):
    """In an empty folder, as after `pip install`."""
    names = {}
    for language, code in CODE_BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            Path("study.toml").write_text(code)
        if language == "python":
            exec(code, names)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            done = command(line.removeprefix("ntjax "))
            assert done.status == 0, (line, done.err)


def test_a_tutorial_overwrites_nothing(command):
    Path("lines.par").write_text("mine")
    assert command("demo --tutorial spectra").refused("lines.par exists")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in anchors, (page.name, file, anchor)


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    names = [name for name, _ in reference.public_objects()]
    assert listed == [name for name in names if name.rpartition(".")[0] not in names]


def test_every_option_is_in_its_signature_and_its_docstring():
    for name, value in reference.public_objects():
        assert (text := inspect.getdoc(value)), name
        for each in reference.parameters(value):
            assert each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL), name
            if each.default is not each.empty or each.kind == each.KEYWORD_ONLY:
                assert re.search(rf"\b{each.name}\b", text), (name, each.name)


def test_signatures_have_the_options_that_are_used_and_their_defaults():
    for function, kinds in {
        ntjax.invert: [Settings],
        ntjax.batch: [Settings, ReadOptions, RunOptions],
        ntjax.sweep: [RunOptions],
    }.items():
        named = {each.name: each.default for each in reference.parameters(function)}
        for field in (field for kind in kinds for field in dataclasses.fields(kind)):
            assert named[field.name] == field.default, (function.__name__, field.name)


def test_help_puts_the_most_needed_options_first(command):
    first = command("batch --help").out.split("Most needed:")[1].split("\n\n")[0]
    assert re.findall(r"^  (?:-o, )?(--[\w-]+)", first, re.MULTILINE) == [
        "--lines",
        "--pressure",
        "--output",
        "--plot",
    ]
