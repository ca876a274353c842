"""The shared reading layer: find the header and the data among a file's rows."""

import collections
import contextlib
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax.io._headers import identify, is_row_of_units, noted, same_name, unit_of
from ntjax.io._numbers import find_decimal_mark, is_number, parse_number
from ntjax.io._rows import SNIFF_ROWS, SPACES, Row, find_delimiter, read_rows, without_mark
from ntjax.io._text import open_text, require_readable_whole, require_unpacks_within

LABELS = ("sample", "profile", "file")
"""The columns that hold text."""

_MOST_ROWS_ACROSS, _FEWEST_ACROSS = 12, 47  # rows and cells of a spectrum that is saved in rows
_ROWS_AT_ONCE = 200_000
_LATEST_NUMBERED_HEADER = 30  # a later row that has a number in it is data


def as_typed(cell: str, known: Sequence[str]) -> tuple[str, str] | None:
    """`known` are a header's own words, and not names with aliases."""
    return next(((name, "") for name in known if same_name(cell, name)), None)


class Sheet:
    """A tabular file in which some of the columns named in `known` are expected.

    Attributes:
        preamble: The title rows and comments above the data, as text.
        header: The header's cells; empty if there is none.
        width: The number of columns.
        numeric: The places that hold numbers in the data's rows.
        index: Where each recognised column stands.
        units: The unit that each recognised column states, in plain letters.
    """

    def __init__(
        self,
        path: PathLike,
        known: Sequence[str],
        encoding: str | None = None,
        *,
        identify: Callable[[str, Any], tuple[str, str] | None] = identify,
        may_lie_across: bool = False,
    ) -> None:
        self.path, self._encoding, self._identify = path, encoding, identify
        require_unpacks_within(path, "bytes that a table unpacks to")
        self._delimiter, self._lies_across = find_delimiter(path, encoding), False
        self._labelled: Row | None = None
        if may_lie_across:
            first_rows = list(itertools.islice(self._data_rows(), _MOST_ROWS_ACROSS + 1))
            is_wide = any(len(row.cells) > _FEWEST_ACROSS for row in first_rows)
            self._lies_across = is_wide and len(first_rows) <= _MOST_ROWS_ACROSS
        start = list(itertools.islice(self._read(), SNIFF_ROWS))
        self._labelled = next((row for row in start if self._starts_with_label(row, known)), None)
        if self._labelled is not None:
            start = list(itertools.islice(self._read(), SNIFF_ROWS))
        first, header = self._locate(start, known)
        self._first_number = start[first].number
        self.preamble = [" ".join(row.cells) for row in start[:first]]
        self._start = start
        self.header = _trimmed(header.cells) if header else []
        body = [row for row in start[first:] if not row.is_comment]
        self.width = len(self.header) or len(self._typical)
        self.index: dict[str, int] = {}
        self.units: dict[str, str] = {}
        between = [row for row in start[:first] if header and row.number > header.number]
        self._name_columns(known, between)
        self.decimal_mark = self._find_decimal_mark(body)

    @property
    def _is_plain(self) -> bool:
        return self.index.keys().isdisjoint(LABELS)

    def _data_rows(self) -> Iterator[Row]:
        rows = read_rows(self.path, self._delimiter, self._encoding)
        return (row for row in rows if not row.is_comment)

    def _starts_with_label(self, row: Row, known: Sequence[str]) -> bool:
        found = [(self._identify(cell, known) or ("",))[0] for cell in row.cells[:_FEWEST_ACROSS]]
        return found[0] in LABELS and any(found[1:])

    def _read(self) -> Iterator[Row]:
        if self._lies_across:
            wide = [row.cells for row in self._data_rows() if len(row.cells) > _FEWEST_ACROSS]
            across = enumerate(itertools.zip_longest(*wide, fillvalue=""), 1)
            yield from (Row(number, list(cells), False) for number, cells in across if any(cells))
            return
        for row in read_rows(self.path, self._delimiter, self._encoding):
            is_data = self._could_be_data(row) and row.cells[0] not in self._struck_out
            yield Row(row.number, row.with_mark or [], False) if is_data else row

    def _could_be_data(self, row: Row) -> bool:
        """A label may start as a comment does. The rest of its row then is like any other."""
        header = self._labelled
        if not (header and row.is_comment and row.with_mark and row.number > header.number):
            return False
        cells, width = _trimmed(row.with_mark), len(_trimmed(header.cells))
        fits = len(cells) == width or (len(cells) < width and self._delimiter != SPACES)
        numbers = sum(map(is_number, cells[1:]))
        return fits and numbers >= min(2, width - 1) + (self._delimiter == SPACES and width > 3)

    @functools.cached_property
    def _struck_out(self) -> set[str]:
        """Labels of which a few rows were made into comments, and more were not."""
        balance: collections.Counter[str] = collections.Counter()
        marked = set()
        for row in read_rows(self.path, self._delimiter, self._encoding):
            if self._could_be_data(row):
                balance[without_mark(row.cells[0])] -= 1
                marked.add(row.cells[0])
            elif not row.is_comment:
                balance[row.cells[0]] += 1
        return {label for label in marked if balance[without_mark(label)] > 0}

    def _locate(self, rows: list[Row], known: Sequence[str]) -> tuple[int, Row | None]:
        """The index of the first row of data, and the header above it."""
        numeric = [() if row.is_comment else _places_of_numbers(row) for row in rows]
        if not any(numeric):
            raise InputError(f"{self.path} holds no rows of numbers; check that it is the data")
        self.numeric = collections.Counter(filter(None, numeric[::-1])).most_common(1)[0][0]
        last = max(index for index, places in enumerate(numeric) if places == self.numeric)
        self._typical = _trimmed(rows[last].cells)
        usual, counts = len(self.numeric), [len({*each} & {*self.numeric}) for each in numeric]
        names = [
            len({found[0] for cell in row.cells if (found := self._identify(cell, known))})
            if count < usual and (count == 0 or index < _LATEST_NUMBERED_HEADER)
            else 0
            for index, (row, count) in enumerate(zip(rows[:last], counts, strict=False))
        ]
        width = len(self._typical)
        if max(names, default=0) >= min(2, width):
            # Of equals, a row as wide as the data beats a title or comment that uses the words.
            is_full = (len(_trimmed(row.cells)) == width for row in rows)
            merit = list(zip(names, is_full, (not row.is_comment for row in rows), strict=False))
            best = merit.index(max(merit))
            return next(i for i in range(best + 1, len(rows)) if counts[i]), rows[best]
        is_data = [
            n == usual and not self._has_key(row) for n, row in zip(counts, rows, strict=True)
        ]
        fits, usual_at = [len(_trimmed(row.cells)) == width for row in rows], self.numeric
        first = next(i for i, n in enumerate(numeric) if is_data[i] and fits[i] and n == usual_at)
        while first and is_data[first - 1] and self._is_beside_note(rows[first - 1]):
            first -= 1
        above = [row for row, count in zip(rows[:first], counts, strict=False) if not count]
        above = [row for row in above if not any(map(is_number, row.cells[:width]))]
        above = [row for row in above if len(_trimmed(row.cells)) >= width]
        near = rows[max(first - 2, 0) : first] * (self._delimiter != SPACES)
        above = [row for row in above if len(_trimmed(row.cells)) == width or row in near]
        named = [row for row in above if any(self._identify(cell, known) for cell in row.cells)]
        plain = [row for row in above if not row.is_comment]
        header = next(reversed(named or plain), None)
        if header and not named and (place := rows.index(header)) and is_row_of_units(header.cells):
            over = rows[place - 1]  # its names may be numbers, as in `x-axis,1,2`
            is_units = all(is_row_of_units([cell]) for cell in _trimmed(header.cells))
            is_names = over in plain or (is_units and len(_trimmed(over.cells)) == width)
            header = over if is_names and over.number + 1 == header.number else header
        return first, header

    def _has_key(self, row: Row) -> bool:
        """Whether a word stands before its numbers, where the data have none: `Samples 1401`."""
        before = self.numeric[0] - 1
        return before >= 0 and not self._typical[before] and bool(row.cell(before))

    def _is_beside_note(self, row: Row) -> bool:
        """Whether what a row has beyond the data's width starts with a gap or a word."""
        further = _trimmed(row.cells)[len(self._typical) :]
        return not further or not is_number(further[0])

    def _name_columns(self, known: Sequence[str], between: list[Row]) -> None:
        """`between` are the rows from the header to the data."""
        self._unit_row = next((row.cells for row in between if is_row_of_units(row.cells)), [])
        for position, cell in enumerate(self.header):
            found = self._identify(cell, known)
            if found is None:
                continue
            name, unit = found
            if name in self.index:
                raise InputError(
                    f"{self.path}: both {self.header[self.index[name]]!r} and {cell!r} could be "
                    f"the column {name}; rename or remove one"
                )
            self.index[name] = position
            self.units[name] = unit or self.unit_below(position)

    def name_of(self, place: int) -> str:
        return "".join(self.header[place : place + 1])

    def below(self, place: int) -> str:
        """From a row of units under the header."""
        return "".join(self._unit_row[place : place + 1])

    def unit_below(self, place: int) -> str:
        return unit_of(self.below(place))

    def _find_decimal_mark(self, body: list[Row]) -> str:
        numeric = [place for name, place in self.index.items() if name not in LABELS]
        places = numeric if len(numeric) > 1 else self.numeric
        cells = [row.cells[place] for row in body for place in places if place < len(row.cells)]
        return find_decimal_mark(cells, self._delimiter, self.path)

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.index:
                found = ", ".join(self.header) or "no header"
                raise InputError(f"{self.path} has no column {name} (it has {found}); name one so")

    def rows(self) -> Iterator[Row]:
        """The rows of data, without comments, notes and repeats of what stands above them."""
        is_plain, held = self._is_plain, []
        keys = (row.cells[0] for row in self._start[: len(self.preamble)] if is_plain)
        above = {key for key in keys if key not in ("", self._typical[0]) and not is_number(key)}
        for row in self._read():
            if row.number < self._first_number or row.is_comment or row.cells[0] in above:
                continue
            cells = _trimmed(row.cells)
            if cells == self.header or (len(cells) != self.width and self._is_note(cells)):
                continue
            if is_plain and self._is_words(row):
                held.append(row)  # below the data it is a note, and among them a fault
            elif not (is_plain and (self._has_key(row) or not any(self._data_cells(row)))):
                yield from held
                yield row
                held.clear()

    def _data_cells(self, row: Row) -> list[str]:
        return [row.cells[place] for place in self.numeric if place < len(row.cells)]

    def _is_words(self, row: Row) -> bool:
        cells = self._data_cells(row)
        if not cells or parse_number(cells[0], self.decimal_mark) is not None or self._has_key(row):
            return False
        is_all_words = len(cells) > 1 and not any(map(is_number, cells))
        return not re.match(r"[-+.]?\d", cells[0]) or is_all_words

    def _is_note(self, cells: list[str]) -> bool:
        in_one_cell = len(cells) == 1 or self._delimiter == SPACES
        return in_one_cell and not re.match(r"[-+.]?\d", cells[0]) and not is_number(cells[-1])

    def numbers(self, row: Row, places: Sequence[int]) -> list[float]:
        """The values at `places` in a row; NaN for gaps."""
        count = len(row.cells)
        if count != self.width:
            count = len(_trimmed(row.cells))
            if count > self.width and self._is_plain and self._is_beside_note(row):
                count = self.width
            # With spaces between cells, nothing shows which cell of a short row is missing.
            if count > self.width or (count < self.width and self._delimiter == SPACES):
                raise InputError(
                    f"{self.path}, line {row.number}: {count} cells where {self.width} are "
                    "expected; check the delimiter and the decimal mark"
                )
        values = [parse_number(row.cell(place), self.decimal_mark) for place in places]
        if None in values:
            where, cell = f"{self.path}, line {row.number}", row.cell(places[values.index(None)])
            raise InputError(f"{where}: {cell!r} is not a number; mend or remove it")
        return values  # type: ignore[return-value]

    def matrix(self, places: Sequence[int]) -> np.ndarray:
        """The whole of the columns at `places`, a row of the file in each row."""
        if self._clean_matrix is not None:
            return self._clean_matrix[:, places]
        values = (value for row in self.rows() for value in self.numbers(row, places))
        return np.fromiter(values, float).reshape(-1, max(len(places), 1))[:, : len(places)]

    def matrix_in_parts(self, places: Sequence[int]) -> Iterator[np.ndarray]:
        """The same for a file of any size. From a part that is not plain numbers, row by row."""
        done, delimiter = 0, None if self._delimiter == SPACES else self._delimiter
        if self._delimiter is not None and self.decimal_mark == "." and not self._lies_across:
            with open_text(self.path, self._encoding) as text, contextlib.suppress(ValueError):
                lines = itertools.islice(text, self._first_number - 1, None)
                while part := list(itertools.islice(lines, _ROWS_AT_ONCE)):
                    if any(map(str.strip, part)):
                        values = np.loadtxt(part, float, None, delimiter, usecols=places, ndmin=2)
                        yield values
                        done += len(values)
                return
        rows = itertools.islice(self.rows(), done, None)
        while numbers := [self.numbers(r, places) for r in itertools.islice(rows, _ROWS_AT_ONCE)]:
            yield np.array(numbers)

    @functools.cached_property
    def _clean_matrix(self) -> np.ndarray | None:
        """All the data, if they are plain numbers. Else the slow way copes, or names the fault."""
        require_readable_whole(self.path)
        if self._delimiter is None or self.decimal_mark != "." or self._lies_across:
            return None
        delimiter = None if self._delimiter == SPACES else self._delimiter
        with open_text(self.path, self._encoding) as text, warnings.catch_warnings(action="ignore"):
            skipped = self._first_number - 1
            try:
                values = np.loadtxt(text, float, None, delimiter, skiprows=skipped, ndmin=2)
            except InputError:
                raise
            except ValueError:
                return None
        return values if values.shape[1] == self.width else None

    def columns(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Those of the named columns that the file has."""
        present = [name for name in names if name in self.index]
        return dict(zip(present, self.matrix([self.index[n] for n in present]).T, strict=True))

    def labels(self, name: str) -> tuple[list[str], np.ndarray]:
        """The distinct cells of a column, and which of them each row has."""
        place, numbers = self.index[name], {"": -1}
        if self._clean_matrix is not None:  # NumPy reads these a hundred times as fast
            distinct, which = np.unique(self._clean_matrix[:, place], return_inverse=True)
            return [f"{value:g}" for value in distinct], which
        cells = (row.cell(place) for row in self.rows())
        which = np.fromiter((numbers.setdefault(cell, len(numbers) - 1) for cell in cells), int)
        if which.min(initial=0) < 0:
            raise InputError(f"{self.path} has a row with no {name}; give every row one")
        return list(numbers)[1:], which

    def stated(self, names: str) -> tuple[str, str] | None:
        """The value and bracketed unit in a line such as `T0 (K) = 700`; `names` is a regex."""
        pattern = rf"(?<![a-z0-9])(?:{names})\s*(?:[(\[](.*?)[)\]])?\s*[=:]\s*(\S.*)"
        matches = (re.search(pattern, line, re.IGNORECASE) for line in self.preamble)
        return next(((match[2].strip(), match[1] or "") for match in matches if match), None)

    @functools.cached_property
    def notes(self) -> dict[str, str]:
        """Above or beside the data, or in the row of units under a heading of their own."""
        pairs = zip(self.header, self._unit_row, strict=False)
        return noted(map("\t".join, [*pairs, *(row.cells[:_FEWEST_ACROSS] for row in self._start)]))


def _places_of_numbers(row: Row) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(row.cells) if is_number(cell))


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
