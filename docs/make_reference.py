"""Write api.md from the docstrings, and commands.md from the commands' own help.

python docs/make_reference.py
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import ntjax
from ntjax.cli._main import ntjax as command_group

MODULES = (ntjax, ntjax.solve, ntjax.regularizers, ntjax.rules, ntjax.physics, ntjax.studies)
NOTICE = "<!-- Written by docs/make_reference.py. Change the source, and run that. -->"
API_INTRODUCTION = """\
These are all the public names. Other modules, and names that start with an underscore, are private.

The functions of `ntjax` and `ntjax.studies` take and return NumPy arrays, and use float64 by
themselves. Those of `ntjax.solve` and `ntjax.physics` are pure JAX. Call `ntjax.solve` and
`Calibration.problem` inside `with jax.enable_x64():`."""
COMMANDS_INTRODUCTION = """\
`ntjax COMMAND --help` prints the same. [Files, units and limits](reference.md) says how values are
typed and what the exit status means."""
_SECTION = re.compile(r"^(Args|Attributes|Raises):\n((?:    .*\n?)+)", re.MULTILINE)
_WIDTH = 96


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public name in full, with a class's own methods and properties after it."""
    for module in MODULES:
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value
                for part, member in vars(value).items() if inspect.isclass(value) else ():
                    is_member = inspect.isfunction(member) or type(member) in (
                        classmethod,
                        property,
                    )
                    if is_member and not part.startswith("_"):
                        yield f"{module.__name__}.{name}.{part}", getattr(value, part)


def parameters(value: Any) -> list[inspect.Parameter]:
    if isinstance(value, property) or value is ntjax.NtjaxError:
        return []
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def _call(name: str, value: Any) -> str:
    parts: list[str] = []
    for each in parameters(value):
        if each.kind == each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = getattr(each.default, "__name__", None) or repr(each.default).replace(" ", "\0")
        parts.append(each.name if each.default is each.empty else f"{each.name}={default}")
    call = name if isinstance(value, property) else f"{name}({', '.join(parts)})"
    rows = textwrap.fill(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return rows.replace("\0", " ")


def _as_list(section: re.Match) -> str:
    entries = re.split(r"\n(?=    \S)", section[2].rstrip())
    rows = []
    for names, _, text in (" ".join(entry.split()).partition(": ") for entry in entries):
        quoted = ", ".join(f"`{name}`" for name in names.split(", "))
        rows.append(f"- {'Raises ' if section[1] == 'Raises' else ''}{quoted}: {text}")
    return "\n".join(rows) + "\n"


def api_page() -> str:
    parts, module = [NOTICE, "# Python API", API_INTRODUCTION], ""
    for name, value in public_objects():
        parent = name.rpartition(".")[0]
        is_member = parent not in [each.__name__ for each in MODULES]
        if not is_member and parent != module:
            parts.append(f"## {(module := parent)}")
        short = name.removeprefix(f"{module}.")
        parts.append(f"{'####' if is_member else '###'} {short}")
        parts.append(f"```text\n{_call(short, value)}\n```")
        parts.append(_SECTION.sub(_as_list, inspect.getdoc(value) or "").rstrip())
    return "\n\n".join(parts) + "\n"


def commands(group: Any = command_group, name: str = "") -> Iterator[tuple[str, click.Command]]:
    for word, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, f"{word} ")
        else:
            yield name + word, command


def commands_page() -> str:
    parts = [NOTICE, "# Commands", COMMANDS_INTRODUCTION]
    for name, command in commands():
        context = click.Context(command)
        usage = " ".join(command.collect_usage_pieces(context))
        rows = [
            f"| `{', '.join(option.opts)}"
            f"{'' if option.is_flag else ' ' + option.make_metavar(context)}` | {option.help} |"
            for option in command.params
            if isinstance(option, click.Option)
        ]
        table = "\n".join(["| Option | Meaning |", "| --- | --- |", *rows])
        parts += [f"## {name}", f"`ntjax {name} {usage}`", command.help or "", table]
    return "\n\n".join(parts) + "\n"


PAGES = {"api.md": api_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        Path(__file__).with_name(file).write_text(page(), "utf-8")
