"""A package's names stand once, in its stub, and are imported when first used."""

import re
from collections.abc import Callable
from pathlib import Path

import lazy_loader

_INTERNAL = "# For the other packages of ntjax:"


def exports(package: str, init_file: str) -> tuple[Callable, Callable, list[str]]:
    """`__getattr__`, `__dir__` and `__all__`. The last two leave out what is only for ntjax."""
    find = lazy_loader.attach_stub(package, init_file)[0]
    stub = Path(init_file).with_suffix(".pyi").read_text("utf-8")
    public = sorted(re.findall(r" as (\w+)", stub.partition(_INTERNAL)[0]))
    return find, public.copy, public
