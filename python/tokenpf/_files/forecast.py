"""Forecasts: arrival rates with a row for each interval and a column for each class."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._spec.columns import name_column
from .._util import checks as check
from .._util import disk
from .._util.errors import ModelError, warn
from .._util.text import guarded, unguarded
from . import cells, naming, numerals
from .cells import Row
from .decoding import MOST_BYTES
from .table import labels, units

# The headings of columns that say which interval a row is, even in numbers.
_WHEN = re.compile(
    "|(unnamed[0-9]*|index|id|row|no|nr)|.*(time|date|day|interval|period|hour|minute|slot|shift"
    "|week|month|year|start|end|from|to)s?"
)


class Forecast(NamedTuple):
    # By row and class.
    rates: NDArray[np.float64]
    # The other columns, by heading.
    labels: dict[Any, NDArray[Any]]
    # How an error names each row.
    places: Sequence[str]


def read_forecast(
    source: Any, classes: Sequence[Hashable], sheet: object, encoding: object, decimal: object
) -> Forecast:
    if isinstance(source, str | os.PathLike):
        file = disk.as_path(source)
        content = disk.read_bytes(file, MOST_BYTES)
        with naming(file):
            if file.suffix.lower() not in cells.ENDINGS:
                raise ModelError(f"a forecast's name ends in {', '.join(cells.ENDINGS)}")
            named = (partial(find, classes) for find in (_header, _header_across, _only_header))
            finders = [*named, partial(_first_of_numbers, classes)]
            table = cells.read_table(content, file, *finders, encoding=encoding, sheet=sheet)
            return _of_table(table, classes, decimal)
    for name, value in ("sheet", sheet), ("encoding", encoding), ("decimal", decimal):
        if value is not None:
            raise ModelError(f"{name}={check.shown(value)} goes with a forecast in a file")
    return _of_columns(_columns(source, classes), classes)


def _columns(source: Any, classes: Sequence[Hashable]) -> list[tuple[Hashable, list[Any]]]:
    if getattr(getattr(source, "dtype", None), "names", None):
        source = {name: source[name] for name in source.dtype.names}
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        names = [check.plain(name) for name in getattr(source, "columns", source)]
        for name in {name for name in names if names.count(name) > 1}:
            raise ModelError(f"the forecast has two columns {check.shown(name)}")
        return [(name, check.items(source[name], f"column {check.shown(name)}")) for name in names]
    rows = check.items(source, "the forecast")
    if rows and all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        return [(name, [row.get(name) for row in rows]) for name in names]
    if len(classes) == 1 and not any(isinstance(row, list | tuple | np.ndarray) for row in rows):
        return [(classes[0], rows)]
    rows = [check.items(row, f"row {place} of the forecast") for place, row in enumerate(rows)]
    for place, row in enumerate(rows):
        if len(row) != len(classes):
            raise ModelError(
                f"row {place} of the forecast has {len(row)} rates for {len(classes)} classes"
            )
    return [(name, [row[job] for row in rows]) for job, name in enumerate(classes)]


def _of_columns(columns: list[tuple[Hashable, list[Any]]], classes: Sequence[Hashable]) -> Forecast:
    if len(lengths := {len(values) for _, values in columns}) > 1:
        raise ModelError(
            f"the forecast's columns differ in length: {check.listed(sorted(lengths))}"
        )
    if not (count := max(lengths, default=0)):
        raise ModelError("the forecast has no rows")
    headings = [heading for heading, _ in columns]
    numeric = [check.real(values[0]) is not None for _, values in columns]
    chosen, places = _class_columns(headings, numeric, classes), [f"row {n}" for n in range(count)]
    rates = []
    for heading, values in (columns[column] for column in chosen):
        where = f"of the forecast's column {check.shown(heading)}"
        rates.append([_rate(value, f"row {row} {where}") for row, value in enumerate(values)])
    others = _other_columns(headings, numeric, chosen)
    kept = {headings[column]: name_column(columns[column][1]) for column in others}
    return Forecast(np.array(rates).T, kept, places)


def _of_table(table: cells.Table, classes: Sequence[Hashable], decimal: object) -> Forecast:
    rows, header = table.rows, table.header
    if header is None:
        if not rows:
            raise ModelError("the forecast has no rows")
        widest = max(rows, key=lambda row: sum(_is_class(cell, classes) for cell in row.cells))
        _class_columns(widest.cells, [False] * len(widest.cells), classes)
        raise ModelError(
            f"no row is a header with a column for each class: {check.listed(classes)}"
        )
    rows = rows[rows.index(header) :]
    if _header(classes, [header]) is None and _first_of_numbers(classes, rows) == header:
        rows = [header := Row(0, [guarded(str(name)) for name in classes]), *rows]
    width = max(len(row.cells) for row in rows)
    grid = [[(row.place(column), row.cell(column)) for column in range(width)] for row in rows]
    places = [f"row {row.number}" for row in rows]
    if _header(classes, [header]) is None and _header_across(classes, rows) == header:
        grid, places = (
            list(map(list, zip(*grid, strict=True))),
            [f"column {cells.letters(n)}" for n in range(width)],
        )
    headings = [unguarded(text) for _, text in grid[0]]
    body = [n for n in range(1, len(grid)) if _is_interval([text for _, text in grid[n]])]
    if body and _holds_units(below := [text for _, text in grid[body[0]]]):
        headings = [
            f"{h} ({u.strip('()[]')})" if _holds_units([u]) else h
            for h, u in zip(headings, below, strict=True)
        ]
        del body[0]
    while body and _is_footnote([text for _, text in grid[body[-1]]]):
        body.pop()
    if not body:
        raise ModelError("the forecast has a header, but no rows")
    numeric = [numerals.is_number(text) for _, text in grid[body[0]]]
    chosen = _class_columns(headings, numeric, classes)
    given = [grid[row][column] for row in body for column in chosen]
    values = numerals.read_all(given, table.delimiter, decimal)
    rates = [_rate(value, place) for value, (place, _) in zip(values, given, strict=True)]
    kept = {}
    for column in _other_columns(headings, numeric, chosen):
        texts = [unguarded(str(grid[row][column][1])) for row in body]
        name = headings[column] or "interval"
        if any(texts):
            kept[f"{name} {cells.letters(column)}" if name in kept else name] = name_column(texts)
    return Forecast(np.reshape(rates, (len(body), -1)), kept, [places[row] for row in body])


def _is_interval(texts: list[str]) -> bool:
    return any(texts) and not any(labels.plain(text) in labels.TOTAL for text in texts)


def _holds_units(texts: list[str]) -> bool:
    has_unit = any(text and units.split(f"rate {text}")[1] for text in texts)
    return has_unit and not any(map(numerals.is_number, texts))


def _is_footnote(texts: list[str]) -> bool:
    """A row that has lost its rates still has a digit in its time, and is not taken for one."""
    return len(texts) > 1 and not any(texts[1:]) and not any(map(str.isdigit, texts[0]))


def _rate(value: object, place: str) -> float:
    return float(check.rate(value, place, zero=True))


def _header(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """The first row that names every class. A lone number there would be a rate."""
    for row in rows:
        if all(_places_of(name, row.cells) for name in classes) and (
            len(classes) > 1 or not all(map(numerals.is_number, filter(None, row.cells)))
        ):
            # A title may name the only class too.
            below = rows[rows.index(row) + 1 :][:1]
            column = _places_of(classes[0], row.cells)[0]
            if len(classes) > 1 or not below or numerals.is_number(below[0].cell(column)):
                return row
    return None


def _header_across(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """The row of intervals above a row for each class."""
    firsts = [row.cell(0) for row in rows]
    found = [_places_of(name, firsts) for name in classes]
    if not all(found) or all(numerals.is_number(str(name)) for name in classes):
        return None
    first = min(places[0] for places in found)
    return rows[first - 1] if first and any(map(numerals.is_number, rows[first].cells)) else None


def _only_header(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """With one class, the last row of words above the first numbers."""
    if len(classes) == 1:
        for row, below in pairwise(rows):
            is_words = not any(map(numerals.is_number, row.cells))
            if is_words and any(map(numerals.is_number, below.cells)):
                return row if len(row.cells) >= len(below.cells) else None
    return None


def _first_of_numbers(classes: Sequence[Hashable], rows: list[Row]) -> Row | None:
    """A table without a header has nothing but a rate for each class, in their order."""
    is_plain = all(
        len(row.cells) == len(classes) and all(map(numerals.is_number, row.cells)) for row in rows
    )
    return rows[0] if rows and is_plain else None


def _is_class(heading: Hashable, classes: Sequence[Hashable]) -> bool:
    return any(_places_of(name, [heading]) for name in classes)


def _places_of(name: Hashable, headings: Sequence[Hashable]) -> list[int]:
    """The columns of a class: spelled as it is, or else apart from letter case and a unit."""
    exact = [place for place, text in enumerate(headings) if unguarded(str(text)) == str(name)]
    if exact or not (spelled := labels.plain(str(name))):
        return exact
    return [
        place
        for place, text in enumerate(headings)
        if isinstance(text, str)
        and len(text) < 200
        and spelled == labels.plain(units.split(text)[0])
    ]


def _class_columns(
    headings: Sequence[Hashable], numeric: Sequence[bool], classes: Sequence[Hashable]
) -> list[int]:
    chosen = []
    for name in classes:
        places = _places_of(name, headings)
        if not places and len(classes) == 1:
            places = _only_rates(headings, numeric)
        if len(places) > 1:
            raise ModelError(
                f"the forecast's columns {check.listed([headings[place] for place in places])} "
                f"could each be the arrival rates of class {check.shown(name)}; keep one"
            )
        if not places or places[0] in chosen:
            advice = check.hint(name, headings) or f"; it has {check.listed(headings)}"
            raise ModelError(f"the forecast has no column for class {check.shown(name)}{advice}")
        chosen += places
    _check_units([headings[column] for column in chosen], classes)
    return chosen


def _only_rates(headings: Sequence[Hashable], numeric: Sequence[bool]) -> list[int]:
    """The columns that may hold an only class's rates, which need not bear its name."""
    texts = list(map(str, headings))
    arrivals = [
        place
        for place, text in enumerate(texts)
        if labels.quantity(text) is labels.Quantity.ARRIVAL_RATE or labels.word(text) in labels.RATE
    ]
    return arrivals or [
        place
        for place, text in enumerate(texts)
        if numeric[place] and not _says_when(text) and labels.quantity(text) is None
    ]


def _check_units(headings: Sequence[Hashable], classes: Sequence[Hashable]) -> None:
    texts = [str(heading) for heading in headings if heading not in classes]
    stated = {text: unit for text in texts if (unit := units.split(text)[1])}
    for text, unit in stated.items():
        first = next(iter(stated))
        if not unit.agrees_with(stated[first]):
            raise ModelError(
                f"the forecast's columns {check.shown(first)} and {check.shown(text)} are in "
                "different units; give all rates in the model's unit of time"
            )
    for text in texts:
        if text not in stated and labels.word(text) in labels.VOLUME:
            warn(
                f"the forecast's column {check.shown(text)} is read as arrivals in the model's "
                "unit of time, not in an interval; call it 'arrival rate' if that is right",
                UserWarning,
            )


def _other_columns(
    headings: Sequence[Hashable], numeric: Sequence[bool], chosen: Sequence[int]
) -> list[int]:
    others = [
        place
        for place, heading in enumerate(headings)
        if place not in chosen and labels.plain(str(heading)) not in labels.TOTAL
    ]
    if unused := [headings[p] for p in others if numeric[p] and not _says_when(str(headings[p]))]:
        warn(
            f"the model has no class {check.listed(unused)}, so the staffing does not depend on "
            "that column of the forecast",
            UserWarning,
        )
    return others


def _says_when(heading: str) -> bool:
    return labels.quantity(heading) is None and bool(_WHEN.fullmatch(labels.word(heading)))
