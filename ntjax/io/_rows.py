"""Any tabular file as rows of cells: text with any delimiter, .xlsx or .npy."""

import contextlib
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import WHOLE_FILE, require_within_limit
from ntjax.io._numbers import is_number
from ntjax.io._text import ZIP, bounded_lines, head, open_binary, open_text, require_readable_whole

SNIFF_ROWS, _SNIFF_CHARACTERS = 300, 20_000
SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_COMMENT = re.compile(r'\s*"?(?!#N/A|#[A-Z/0]+[!?])(#+|%|!|//)')  # but not a spreadsheet's #REF!
_NPY_MAGIC = b"\x93NUMPY"
_WORD = re.compile(r'"[^"]*"(?=\s|$)|[^ \t]+(?:[ \t]+[(\[][^)\]]*[)\]])?')
_ROWS_FOR_DELIMITER = 20  # the last of those sniffed, which are past any title


class Row(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool
    with_mark: list[str] | None = None  # a comment's cells, if its mark is part of the first

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def is_npy(path: PathLike) -> bool:
    return head(path).startswith(_NPY_MAGIC)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [word[1:-1] if word[0] == word[-1] == '"' else word for word in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """It looks like two columns of integers, but for leading zeros or a first that repeats."""
    pairs = [line.strip().split(",") for line in lines if line.count(",") == 1]
    if 2 * len(pairs) <= len(lines):
        return False
    if not all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", ",".join(pair)) for pair in pairs):
        return False
    repeats = 2 * len({whole for whole, _ in pairs}) < len(pairs)
    return repeats or any(re.match(r"0\d", fraction) for _, fraction in pairs)


def _is_ruled_by_tabs(lines: list[str]) -> bool:
    """Then a space is part of a label such as `run 3`, though splitting there finds a number."""
    rows = [row for line in lines if sum(map(is_number, row := _split(line, "\t"))) > 1]
    spaced = [cell.split() for row in rows for cell in row if " " in cell]
    is_even = len({len(row) for row in rows}) == 1  # else the tabs may only be padding
    has_words = any(not all(map(is_number, words)) for words in spaced)
    return 2 * len(rows) > len(lines) and is_even and has_words


def find_delimiter(path: PathLike, encoding: str | None = None) -> str | None:
    """The delimiter that yields the most numbers and the least else; None if not text."""
    if head(path).startswith((_NPY_MAGIC, ZIP)):  # an array or a workbook
        return None
    with open_text(path, encoding) as text:
        first = itertools.islice(bounded_lines(text, path), SNIFF_ROWS)
        start = [line[:_SNIFF_CHARACTERS].strip("\n") for line in first if line.strip()]
    plain = [line for line in start if not _COMMENT.match(line)]
    # Every label may look like a comment.
    lines = (plain if len(plain) > 1 else start)[-_ROWS_FOR_DELIMITER:]
    if _is_one_column_with_decimal_commas(lines):
        return ";"
    if _is_ruled_by_tabs(lines):
        return "\t"

    def score(delimiter: str) -> tuple[int, int]:
        cells = [filter(None, _split(line, delimiter)) for line in lines]
        rows = [[is_number(cell) and not cell.endswith(",") for cell in row] for row in cells]
        least = np.percentile([sum(row) for row in rows] or [0], 75) / 2  # a title has fewer
        rows = [row for row in rows if sum(row) > least]
        return sum(map(sum, rows)), -sum(row.count(False) for row in rows)

    present = [d for d in _DELIMITERS if d == SPACES or any(d in line for line in lines)]
    return max(present, key=score)


def read_rows(path: PathLike, delimiter: str | None, encoding: str | None = None) -> Iterator[Row]:
    """The rows that are not empty, lazily."""
    if delimiter is not None:
        rows = _text_rows(path, delimiter, encoding)
    else:
        grid = _array_rows(path) if is_npy(path) else _workbook_rows(path)
        rows = (
            Row(number, cells, bool(cells and _COMMENT.match(cells[0])), cells)
            for number, cells in enumerate(grid, 1)
        )
    return (row for row in rows if any(row.cells))


def _text_rows(path: PathLike, delimiter: str, encoding: str | None) -> Iterator[Row]:
    opens_quote = re.compile(rf'(^|[{delimiter}])\s*"([^"]|"")*$')
    with open_text(path, encoding) as text:
        numbered = enumerate(bounded_lines(text, path), 1)
        for number, line in numbered:
            comment, with_mark = _COMMENT.match(line), None
            if comment:
                with_mark = _split(line.strip("\n"), delimiter)
                line = line[: comment.start(1)] + line[comment.end() :].lstrip(" ")
            while not comment and line.count('"') % 2 and opens_quote.search(line):
                rest = next(numbered, None)  # a quoted cell may hold line breaks
                if rest is None or len(line := line + rest[1]) > _SNIFF_CHARACTERS:
                    raise InputError(f"{path}, line {number}: a quotation mark is never closed")
            line = line.strip("\n\x1a\0\ufeff").replace("\u200b", "")
            if " # " in line and '"' not in line and delimiter == SPACES:
                line = line.partition(" # ")[0]
            yield Row(number, _split(line, delimiter), bool(comment), with_mark)


def load_array(path: PathLike) -> np.ndarray:
    require_readable_whole(path)
    with open_binary(path) as file:
        try:
            return np.load(file, allow_pickle=False)
        except Exception as error:  # a damaged header fails in NumPy's parser in many ways
            raise InputError(f"{path} is no array of numbers ({error}); save it again") from None


def _array_rows(path: PathLike) -> Iterator[list[str]]:
    array = load_array(path)
    if array.dtype.names:
        yield list(array.dtype.names)
    elif array.ndim not in (1, 2):
        raise InputError(f"{path} has {array.ndim} dimensions; a table has two")
    elif array.ndim == 1:
        array = array[:, None]
    elif len(array) <= 3 < array.shape[1]:  # saved as np.array([x, y])
        array = array.T
    for row in array:
        yield [cell.decode() if isinstance(cell, bytes) else str(cell) for cell in row.tolist()]


def _workbook_rows(path: PathLike) -> Iterator[list[str]]:
    import openpyxl

    require_readable_whole(path)
    with open_binary(path) as file:
        content = io.BytesIO(file.read())
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(content).infolist())
        require_within_limit(WHOLE_FILE, unpacked, f"save {path} as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are of no concern here
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
        sheets = [sheet for sheet in book.worksheets if _holds_numbers(sheet)]
        if len(sheets) > 1:
            names = ", ".join(sheet.title for sheet in sheets)
            raise InputError(f"{path} has numbers on several sheets ({names}); keep only one")
        for row in sheets[0].iter_rows() if sheets else ():
            yield [_cell_text(cell) for cell in row]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError, EOFError) as error:
        raise InputError(f"{path} is no readable .xlsx workbook ({error}); save as CSV") from None


def _holds_numbers(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), SNIFF_ROWS)
    return sum(any(is_number(str(cell)) for cell in row) for row in rows) > 1


def _cell_text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))  # 007, as the sheet shows it
    return str(cell.value).strip()


def without_mark(label: str) -> str:
    return label[mark.end() :].strip() if (mark := _COMMENT.match(label)) else label
