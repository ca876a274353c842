"""What a caller may say of a file, beyond what it states itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._headers import same_name, split_unit
from ntjax.io._table import TableContext

_MOST_LISTED = 20
ColumnChoice = str | Sequence[str | int] | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """docs/batches.md explains each."""

    t0: float | None = None
    molecule: str | int | None = None
    isotopologue: int | None = None
    elower: Any = None
    snorm_uc: Any = None
    wavenumber: Any = None
    axis: tuple[float, float] | None = None
    axis_unit: str | None = None
    quantity: str | None = None
    encoding: str | None = None
    conditions: PathLike | None = None
    columns: ColumnChoice = None

    @property
    def context(self) -> TableContext:
        return TableContext(self.t0, self.molecule, self.isotopologue)

    @property
    def chosen(self) -> list[str]:
        """The axis's column and the signal's, or the signal's alone, as typed."""
        if self.columns is None:
            return []
        given = self.columns.split(",") if isinstance(self.columns, str) else self.columns
        names = [str(name).strip() for name in ([given] if isinstance(given, int) else given)]
        if len(names) not in (1, 2) or not all(names) or len(set(names)) < len(names):
            raise InputError("--columns takes the axis and the signal, by name or number, like 1,3")
        return names


def place_among(
    typed: str, names: Sequence[str], count: int, source: object, what: str = "column"
) -> int:
    """Which of `count` is meant: by name, by a part of a name or its words, or by number from 1."""
    dotted = "." + typed.casefold().replace("/", ".").strip(".")
    words = "?" if typed.isdecimal() else typed
    for matches in (
        [name == typed for name in names],
        [same_name(name, typed) for name in names],
        [f".{name.casefold()}".endswith(dotted) for name in names],
        [same_name(split_unit(name.rpartition(".")[2])[0], words) for name in names],
        [f".{words.casefold()}." in f".{name.casefold()}" for name in names],
    ):
        if sum(matches) == 1:
            return matches.index(True)
        if sum(matches) > 1:
            raise InputError(f"{source} has several {what}s {typed}; give a number, or a full name")
    if typed.isdecimal() and 1 <= int(typed) <= count:
        return int(typed) - 1
    text = f"{source} has no {what} {typed}; {listed(names, count, what)}"
    raise InputError(text, "missing_option")


def listed(names: Sequence[str], count: int, what: str = "column") -> str:
    shown = ", ".join(f"{number} {name!r}" for number, name in enumerate(names[:_MOST_LISTED], 1))
    how = "the axis and the signal with --columns X,Y" if what == "column" else "one"
    return f"choose {how} from {shown or f'1 to {count}'}"
