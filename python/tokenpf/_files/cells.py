"""The cleaned cells of a table, from a text file or from a sheet of a workbook."""

import csv
import io
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .._util import checks as check
from .._util.errors import ModelError
from . import decoding, numerals, workbook

TEXT_ENDINGS = (".csv", ".tsv", ".txt")
ENDINGS = TEXT_ENDINGS + workbook.ENDINGS
DELIMITERS = (",", ";", "\t", "|")
MOST_TITLE_ROWS = 1000

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060"))


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        return f"row {self.number}, column {letters(column)}"


class Table(NamedTuple):
    # The rows that are not empty, with any titles. Without a header, only the first of them.
    rows: list[Row]
    header: Row | None
    # Empty for a workbook. `numerals.read_all` takes a hint of the decimal mark from it.
    delimiter: str


# Is given the first rows that are not empty, and picks the header among them.
Finder = Callable[[list[Row]], Row | None]


class _Candidate(NamedTuple):
    """One way to cut a file into cells: with a delimiter, or by taking a sheet."""

    delimiter: str
    sheet: str | None
    cells: Callable[[], Iterable[list[str]]]

    def rows(self, most: int | None = None) -> list[Row]:
        numbered = enumerate(islice(self.cells(), most), 1)
        rows = (Row(number, [c and _clean(c) for c in row]) for number, row in numbered if any(row))
        return [row for row in rows if any(row.cells)]

    def first_rows(self) -> list[Row]:
        try:
            # A finder may look below the header.
            return self.rows(MOST_TITLE_ROWS + 100)
        except _UnclosedQuoteError as error:
            # With the wrong delimiter a wide row is one overlong cell.
            return self.rows(error.rows_read)


class _UnclosedQuoteError(ModelError):
    rows_read = 0


def read_table(
    content: bytes, file: Path, *finders: Finder, encoding: object = None, sheet: object = None
) -> Table:
    """The table in which one of `finders`, tried in their order, finds a header.

    The header settles the delimiter of a text file, and the sheet of a workbook.
    """
    candidates = _candidates(content, file, encoding, sheet)
    starts = [(candidate, candidate.first_rows()) for candidate in candidates]
    found: dict[_Candidate, Row] = {}
    for find in finders:
        for candidate, rows in starts:
            # Every sheet is searched, so that a second table is noticed.
            if candidate not in found and (candidate.sheet or not found):
                header = find(rows)
                if header and header.number <= MOST_TITLE_ROWS + 1:
                    found[candidate] = header
    if len(sheets := [each.sheet for each in candidates if each in found and each.sheet]) > 1:
        raise ModelError(
            f"the sheets {check.listed(sheets)} each hold a table; set sheet to one of them"
        )
    for candidate, header in found.items():
        return Table(candidate.rows(), header, candidate.delimiter)
    candidate, rows = max(starts, key=lambda start: sum(len(row.cells) for row in start[1][:20]))
    return Table(rows, None, candidate.delimiter)


def letters(column: int) -> str:
    """A column as a spreadsheet names it."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _candidates(content: bytes, file: Path, encoding: object, sheet: object) -> list[_Candidate]:
    if file.suffix.lower() in workbook.ENDINGS:
        if encoding is not None:
            raise ModelError("a workbook names its own encoding; leave out encoding")
        sheets = workbook.sheets(content, sheet)
        return [_Candidate("", name, cells) for name, cells in sheets.items()]
    if sheet is not None:
        raise ModelError(f"a text file has no sheets; leave out sheet={check.shown(sheet)}")
    text = decoding.decode(content, encoding, str(file))
    return [_Candidate(mark, None, partial(_split, text, mark)) for mark in DELIMITERS]


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    count = 0
    try:
        for cells in reader:
            yield cells
            count += 1
    except csv.Error as cause:
        error = _UnclosedQuoteError(f"line {reader.line_num} has an unclosed quote ({cause})")
        error.rows_read = count
        raise error from None


def _clean(cell: str) -> str:
    if isinstance(cell, numerals.Numeral):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()
