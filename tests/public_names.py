"""What is promised: each public name with its arguments or fields, and each command's flags."""

import dataclasses
import inspect

import click

import ntjax
from ntjax.cli._main import ntjax as command_group

MODULES = ("", ".solve", ".regularizers", ".rules", ".physics", ".studies", ".maps")


def public_objects():
    """Each public name in full, with a class's own methods and properties after it."""
    for module in filter(None, (getattr(ntjax, m[1:], None) if m else ntjax for m in MODULES)):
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


def parameters(value):
    if isinstance(value, property) or value is ntjax.NtjaxError:
        return []
    return [each for each in inspect.signature(value).parameters.values() if each.name != "self"]


def _flags(group, prefix="ntjax"):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from _flags(command, f"{prefix} {name}")
        yield f"{prefix} {name}", [o for p in command.params for o in p.opts if o.startswith("-")]


def promises():
    """By name, the words that belong to it."""
    found = dict(_flags(command_group))
    for name, value in public_objects():
        found[name] = [p.name for p in parameters(value) if p.kind != p.VAR_KEYWORD]
        if inspect.isclass(value) and value is not ntjax.Prepared:  # its fields are internal
            is_record = dataclasses.is_dataclass(value)
            fields = [f.name for f in dataclasses.fields(value)] if is_record else []
            found[name] = sorted({*fields, *getattr(value, "_fields", ()), *found[name]})
        elif inspect.isclass(value):
            found[name] = []
    return found
