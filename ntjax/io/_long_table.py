"""A table with a row for each line of each sample, in any order and of any length.

The rows are spooled into a temporary SQLite database, which groups them on disk.
"""

import contextlib
import itertools
import sqlite3
import unicodedata
import warnings
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._numbers import typed
from ntjax.io._options import ReadOptions
from ntjax.io._rows import Row
from ntjax.io._sheet import Sheet
from ntjax.io._source import DeferredSample, Source, as_given, content_hash
from ntjax.io._table import NUMERIC_COLUMNS, TableContext, build_table, missing_t0, stated_context
from ntjax.io._text import is_unicode


class _Spool:
    """Labels, faults and other columns stay in memory; they are small beside the rows."""

    def __init__(self, sheet: Sheet) -> None:
        self.names = [name for name in NUMERIC_COLUMNS if name in sheet.index]
        self.labels: dict[str, int] = {}
        self.faults: dict[int, InputError] = {}
        others = (place for place in range(sheet.width) if place not in sheet.index.values())
        self.constants = {place: list[str]() for place in others if sheet.header[place]}
        self._sheet = sheet

    def runs(self) -> Iterator[tuple[int, bytes]]:
        """Each run of rows of one sample, as its number and its packed values."""
        sheet, where = self._sheet, self._sheet.index["sample"]
        places = [sheet.index[name] for name in self.names]
        for label, rows in itertools.groupby(sheet.rows(), lambda row: row.cell(where)):
            composed = unicodedata.normalize("NFC", label)  # é is one letter or two
            number, values = self.labels.setdefault(composed, len(self.labels)), array("d")
            for row in rows:
                if not label:
                    line = f"{sheet.path}, line {row.number}"
                    raise InputError(f"{line}: no sample label; give every row one")
                if not any(row.cells[sheet.width :]):  # else its cells may be out of place
                    self._note_constants(number, row)
                try:
                    values.extend(sheet.numbers(row, places))
                except InputError as error:
                    self.faults.setdefault(number, error.with_traceback(None))
            for seen in self.constants.values():
                seen.extend([""] * (len(self.labels) - len(seen)))
            yield number, values.tobytes()

    def _note_constants(self, number: int, row: Row) -> None:
        """Keep the other columns that have one value a sample, such as time."""
        for place, seen in list(self.constants.items()):
            cell = row.cell(place)
            if number == len(seen):
                seen.append(cell)
            elif not seen[number]:
                seen[number] = cell
            elif cell and cell != seen[number]:
                del self.constants[place]


def _build(values: bytes, names: list[str], units: dict[str, str], context: TableContext) -> Any:
    columns = np.frombuffer(values).reshape(-1, len(names)).T
    return build_table(dict(zip(names, columns, strict=True)), units, context)


def _warn_of_code_page(path: PathLike, labels: Iterable[str]) -> None:
    foreign = next((label for label in labels if not label.isascii()), None)
    if foreign and not is_unicode(path):
        cause = f"{path} is not Unicode and was read as Windows-1252"
        remedy = f"if a label such as {foreign!r} looks wrong, give --encoding"
        warnings.warn(f"{cause}; {remedy}", UnicodeWarning, stacklevel=2)


def _warn_of_twins(path: PathLike, labels: Iterable[str]) -> None:
    """A slip in one row's label would take that line from its sample."""
    first_spellings: dict[str, str] = {}
    for label in labels:
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;:")
        if (twin := first_spellings.setdefault(plain, label)) != label:
            cause = f"{path}: {twin!r} and {label!r} were taken as two samples"
            warnings.warn(f"{cause}; if they are one, spell them alike", stacklevel=2)
            return


@contextlib.contextmanager
def open_long_table(sheet: Sheet, options: ReadOptions) -> Iterator[Source]:
    context = stated_context(sheet, options.context)
    if context.t0 is None and "t0" not in sheet.index:
        raise missing_t0()
    spool = _Spool(sheet)
    # An empty name makes a database on disk that is gone with the process, however that ends.
    with contextlib.closing(sqlite3.connect("")) as database:
        try:
            database.execute("CREATE TABLE runs (sample INTEGER, packed BLOB)")
            database.executemany("INSERT INTO runs VALUES (?, ?)", spool.runs())
            database.execute("CREATE INDEX by_sample ON runs (sample)")
        except sqlite3.OperationalError as error:
            raise InputError(f"cannot sort {sheet.path} ({error}); free space in TMPDIR") from None

        def load(start: int, stop: int) -> list[DeferredSample]:
            query = "SELECT * FROM runs WHERE sample >= ? AND sample < ? ORDER BY sample, rowid"
            found = itertools.groupby(database.execute(query, (start, stop)), lambda run: run[0])
            joined = ((number, b"".join(run[1] for run in runs)) for number, runs in found)
            return [
                DeferredSample(as_given, (spool.faults[number],))
                if number in spool.faults
                else DeferredSample(_build, (content, spool.names, sheet.units, context))
                for number, content in joined
            ]

        filled = {place: cells for place, cells in spool.constants.items() if any(cells)}
        columns = {sheet.header[n]: typed(cells, sheet.decimal_mark) for n, cells in filled.items()}
        columns["sample"] = np.array(list(spool.labels), object)
        if options.encoding is None:
            _warn_of_code_page(sheet.path, spool.labels)
        _warn_of_twins(sheet.path, spool.labels)
        spool.labels.clear()
        coordinates: Any = {name: (values, {}) for name, values in columns.items()}
        yield Source(coordinates, content_hash([Path(sheet.path)]), load)
