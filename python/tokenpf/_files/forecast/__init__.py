"""Forecasts: arrival rates with a row for each interval and a column for each class."""

import os
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._spec.columns import name_column
from ..._util import checks as check
from ..._util import disk
from ..._util.errors import ModelError
from ..._util.text import guarded, unguarded
from .. import cells, naming, numerals
from ..cells import Row
from ..decoding import MOST_BYTES
from . import layout
from .headings import class_columns, is_class, other_columns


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
            named = (
                partial(find, classes)
                for find in (layout.named_header, layout.header_across, layout.only_header)
            )
            finders = [*named, partial(layout.first_of_numbers, classes)]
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
    chosen, places = class_columns(headings, numeric, classes), [f"row {n}" for n in range(count)]
    rates = []
    for heading, values in (columns[column] for column in chosen):
        where = f"of the forecast's column {check.shown(heading)}"
        rates.append([_rate(value, f"row {row} {where}") for row, value in enumerate(values)])
    others = other_columns(headings, numeric, chosen)
    kept = {headings[column]: name_column(columns[column][1]) for column in others}
    return Forecast(np.array(rates).T, kept, places)


def _of_table(table: cells.Table, classes: Sequence[Hashable], decimal: object) -> Forecast:
    rows, header = table.rows, table.header
    if header is None:
        if not rows:
            raise ModelError("the forecast has no rows")
        layout.refuse_long_form(classes, rows)
        widest = max(rows, key=lambda row: sum(is_class(cell, classes) for cell in row.cells))
        class_columns(widest.cells, [False] * len(widest.cells), classes)
        raise ModelError(
            f"no row is a header with a column for each class: {check.listed(classes)}"
        )
    rows = rows[rows.index(header) :]
    if (
        layout.named_header(classes, [header]) is None
        and layout.first_of_numbers(classes, rows) == header
    ):
        rows = [header := Row(0, [guarded(str(name)) for name in classes]), *rows]
    rows = layout.checked_rows(header, rows)
    width = max(len(row.cells) for row in rows)
    grid = [[(row.place(column), row.cell(column)) for column in range(width)] for row in rows]
    places = [f"row {row.number}" for row in rows]
    if (
        layout.named_header(classes, [header]) is None
        and layout.header_across(classes, rows) == header
    ):
        grid, places = (
            list(map(list, zip(*grid, strict=True))),
            [f"column {cells.letters(n)}" for n in range(width)],
        )
    headings = [unguarded(text) for _, text in grid[0]]
    body = [n for n in range(1, len(grid)) if layout.is_interval([text for _, text in grid[n]])]
    if body and layout.holds_units(below := [text for _, text in grid[body[0]]]):
        headings = [
            f"{h} ({u.strip('()[]')})" if layout.holds_units([u]) else h
            for h, u in zip(headings, below, strict=True)
        ]
        del body[0]
    while body and layout.is_footnote([text for _, text in grid[body[-1]]]):
        body.pop()
    if not body:
        raise ModelError("the forecast has a header, but no rows")
    numeric = [numerals.is_number(text) for _, text in grid[body[0]]]
    chosen = class_columns(headings, numeric, classes)
    given = [grid[row][column] for row in body for column in chosen]
    values = numerals.read_all(given, table.delimiter, decimal)
    rates = [_rate(value, place) for value, (place, _) in zip(values, given, strict=True)]
    kept = {}
    for column in other_columns(headings, numeric, chosen):
        texts = [unguarded(str(grid[row][column][1])) for row in body]
        name = headings[column] or "interval"
        if any(texts):
            kept[f"{name} {cells.letters(column)}" if name in kept else name] = name_column(texts)
    return Forecast(np.reshape(rates, (len(body), -1)), kept, [places[row] for row in body])


def _rate(value: object, place: str) -> float:
    return float(check.rate(value, place, zero=True))
