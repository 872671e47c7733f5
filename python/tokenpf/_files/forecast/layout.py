"""Which row of a forecast's file is the header, and which rows hold no interval."""

from collections.abc import Hashable, Sequence
from itertools import pairwise

from ..._util import checks as check
from ..._util.errors import ModelError
from .. import numerals
from ..cells import Row, letters
from ..table import labels, units
from .headings import places_of


def named_header(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """The first row that names every class. A lone number there would be a rate."""
    for row in rows:
        if all(places_of(name, row.cells) for name in classes) and (
            len(classes) > 1 or not all(map(numerals.is_number, filter(None, row.cells)))
        ):
            # A title may name the only class too.
            below = rows[rows.index(row) + 1 :][:1]
            column = places_of(classes[0], row.cells)[0]
            if len(classes) > 1 or not below or numerals.is_number(below[0].cell(column)):
                return row
    return None


def header_across(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """The row of intervals above a row for each class."""
    firsts = [row.cell(0) for row in rows]
    found = [places_of(name, firsts) for name in classes]
    if not all(found) or all(numerals.is_number(str(name)) for name in classes):
        return None
    first = min(places[0] for places in found)
    return rows[first - 1] if first and any(map(numerals.is_number, rows[first].cells)) else None


def only_header(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """With one class, the last row of words above the first numbers."""
    if len(classes) == 1:
        for row, below in pairwise(rows):
            is_words = not any(map(numerals.is_number, row.cells))
            if is_words and any(map(numerals.is_number, below.cells)):
                return row if len(row.cells) >= len(below.cells) else None
    return None


def first_of_numbers(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """A table without a header has nothing but a rate for each class, in their order."""
    is_plain = all(
        len(row.cells) == len(classes) and all(map(numerals.is_number, row.cells)) for row in rows
    )
    return rows[0] if rows and is_plain else None


def checked_rows(header: Row, rows: list[Row]) -> list[Row]:
    """The rows without repeats of the header. None may have a number beyond it."""
    for row in rows:
        for column in range(len(header.cells), len(row.cells)):
            # A comma in a number shifts the rest of its row, and every rate would be misread.
            if numerals.is_number(row.cell(column)):
                raise ModelError(
                    f"{row.place(column)} holds {check.shown(row.cell(column))}, but has no "
                    "heading; give it one, or put numbers that have commas in quotes"
                )
    if all(map(numerals.is_number, header.cells)):
        return rows
    return [row for row in rows if row is rows[0] or row.cells != header.cells]


def refuse_long_form(classes: Sequence[Hashable], rows: list[Row]) -> None:
    names = [name for name in classes if not numerals.is_number(str(name))]
    for column in range(1, max(len(row.cells) for row in rows) if len(names) > 1 else 0):
        texts = [row.cell(column) for row in rows]
        if all(places_of(name, texts) for name in names):
            raise ModelError(
                f"column {letters(column)} lists the classes; pivot the forecast, so that it has "
                "a row for each interval and a column for each class"
            )


def holds_units(texts: list[str]) -> bool:
    has_unit = any(text and units.split(f"rate {text}")[1] for text in texts)
    return has_unit and not any(map(numerals.is_number, texts))


def is_footnote(texts: list[str]) -> bool:
    """A row that has lost its rates still has a digit in its time, and is not taken for one."""
    return len(texts) > 1 and not any(texts[1:]) and not any(map(str.isdigit, texts[0]))


def is_interval(texts: list[str]) -> bool:
    is_filled = any(text.strip("-–—") for text in texts)
    return is_filled and not any(labels.plain(text) in labels.TOTAL for text in texts)
