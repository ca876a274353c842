"""What a batch reads from: anything that can hand out its samples a range at a time."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.naming import digest
from ntjax._core.spectrum import SpectrumStack
from ntjax.io._conditions import Variables


class DeferredSample(NamedTuple):
    """A sample that is built where it is solved, so that workers share the reading."""

    build: Callable[..., Any]
    arguments: tuple[Any, ...]

    def resolve(self) -> Any:
        """The table or spectrum, or the reason that there is none."""
        try:
            return self.build(*self.arguments)
        except InputError as error:
            return error


Payload = list[DeferredSample] | SpectrumStack


def resolved(payload: Payload) -> Any:
    return payload if isinstance(payload, SpectrumStack) else [item.resolve() for item in payload]


class Source(NamedTuple):
    """`coordinates` maps names, `sample` among them, to one value a sample and attributes."""

    coordinates: Variables
    fingerprint: str
    load: Callable[[int, int], Payload]
    note: str = ""  # on which of its columns were used

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.coordinates["sample"][0])


def as_given(item: Any) -> Any:
    return item


def content_hash(paths: Sequence[Path]) -> str:
    """Of the files' bytes, and of all the files below a folder."""
    total = hashlib.sha256()
    for path in paths:
        for file in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
            try:
                with file.open("rb") as content:
                    total.update(hashlib.file_digest(content, "sha256").digest())
            except OSError:  # it gets a status when its turn comes
                total.update(b"unreadable")
    return total.hexdigest()


def from_objects(items: Sequence[Any]) -> Source:
    samples = [DeferredSample(as_given, (item,)) for item in items]
    labels: Variables = {"sample": (np.arange(len(items)), {})}
    return Source(labels, digest(list(items)), lambda start, stop: samples[start:stop])
