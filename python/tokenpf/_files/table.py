"""A compatibility table, as people save it from a spreadsheet."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from .._util import checks as check
from .._util.errors import ModelError
from . import numerals

DELIMITERS = (",", ";", "\t", "|")
MOST_TITLE_ROWS = 1000

_CLASS = ("class", "classes", "jobclass", "jobclasses")
_ARRIVAL = ("arrivalrate", "arrivalrates")
_SERVICE = ("servicerate", "servicerates")
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_TOTAL = ("total", "totals", "grandtotal", "sum")
_MARKS = dict.fromkeys(("x", "1", "yes", "y", "true", "×", "✓", "✔"), True) | dict.fromkeys(
    ("", "0", "no", "n", "false", "-", "–", "—"), False
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060"))
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        return f"row {self.number}, column {_letters(column)}"


class Layout(NamedTuple):
    header: Row
    names: int
    arrivals: int
    servers: dict[int, str]


def parse(text: str, decimal: object) -> dict[str, Any]:
    """The document of the model that the table describes."""
    delimiter, header = _find_header(text)
    layout = _layout(header)
    rows = [row for row in _rows(text, delimiter) if any(row.cells) and row != header]
    service = _service_row(rows, layout)
    layout = _without_notes(layout, rows)
    jobs: dict[str, Row] = {}
    for row in rows:
        if row.number < header.number and row is not service:
            _require_title(row, layout)
            continue
        _require_aligned(row, layout, delimiter)
        if row is service:
            continue
        if not (name := row.cell(layout.names)):
            raise ModelError(f"{row.place(layout.names)} is empty; give the class a name")
        if name in jobs:
            raise ModelError(
                f"row {row.number} repeats the class {check.shown(name)} of row {jobs[name].number}"
            )
        jobs[name] = row
    if not jobs:
        raise ModelError(f"there is no class below the header in row {header.number}")
    cells = [
        _rate_cell(service, column, "service", name) for column, name in layout.servers.items()
    ]
    cells += [_rate_cell(row, layout.arrivals, "arrival", name) for name, row in jobs.items()]
    count = len(layout.servers)
    rates = numerals.read_all(cells, delimiter, decimal)
    for index, rate in enumerate(rates):
        check.rate(rate, cells[index][0], zero=index >= count)
    _refuse_total(jobs, rates[count:])
    return {
        "servers": dict(zip(layout.servers.values(), rates[:count], strict=True)),
        "classes": {
            name: {"rate": rate, "servers": _compatible(row, layout)}
            for (name, row), rate in zip(jobs.items(), rates[count:], strict=True)
        },
    }


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            yield Row(number, [cell and _clean(cell) for cell in cells])
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num} has an unclosed quote ({error})") from None


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def _label(cell: str) -> str:
    """A heading without its unit, letter case, spaces and punctuation."""
    return re.sub(r"[\s_:*#.-]", "", _UNIT.sub("", cell)).casefold()


def _letters(column: int) -> str:
    """A column as a spreadsheet names it."""
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _find_header(text: str) -> tuple[str, Row]:
    first_rows = []
    for delimiter in DELIMITERS:
        try:
            for row in islice(_rows(text, delimiter), MOST_TITLE_ROWS + 1):
                if sum(map(bool, row.cells)) > 1:
                    if any(_label(cell) in _ARRIVAL for cell in row.cells):
                        return delimiter, row
                    first_rows.append(row)
        # With the wrong delimiter a wide row is one overlong cell.
        except ModelError:
            continue
    raise _missing("the header, with a column 'arrival rate'", "arrival rate", first_rows[:20])


def _missing(what: str, label: str, rows: list[Row]) -> ModelError:
    for row in rows:
        for column, cell in enumerate(row.cells[:10]):
            if check.hint(cell, [label]) and _label(cell) not in _ARRIVAL + _SERVICE:
                return ModelError(
                    f"{row.place(column)} is {check.shown(cell)}; did you mean {label!r}?"
                )
    return ModelError(
        f"cannot find {what}; a table starts with the rows 'class,arrival rate,ann,bo' and "
        "'service rate,,1.0,1.7'"
    )


def _layout(header: Row) -> Layout:
    labels = [_label(cell) for cell in header.cells]
    arrivals, *repeats = (column for column, label in enumerate(labels) if label in _ARRIVAL)
    if repeats:
        raise ModelError(f"{header.place(repeats[0])} is a second column of arrival rates")
    # The classes' column may have any heading, or none, if it comes before the arrival rates.
    before = [column for column in range(arrivals) if labels[column]] or [arrivals - 1]
    names = next((column for column, label in enumerate(labels) if label in _CLASS), before[0])
    if names < 0:
        raise ModelError(f"the header in row {header.number} has no column 'class'")
    servers: dict[str, int] = {}
    for column, name in enumerate(header.cells):
        if name and column not in (names, arrivals) and servers.setdefault(name, column) != column:
            raise ModelError(f"{header.place(column)} repeats the server {check.shown(name)}")
    if not servers:
        raise ModelError(f"the header in row {header.number} names no server")
    return Layout(header, names, arrivals, {column: name for name, column in servers.items()})


def _without_notes(layout: Layout, rows: list[Row]) -> Layout:
    """A column with such a heading is a server after all if it holds a mark."""
    servers = {
        column: name
        for column, name in layout.servers.items()
        if _label(name) not in _NOTES or any(_mark(row.cell(column)) for row in rows)
    }
    return layout._replace(servers=servers)


def _service_row(rows: list[Row], layout: Layout) -> Row:
    found = [row for row in rows if _label(row.cell(layout.names)) in _SERVICE]
    if not found:
        below = [row for row in rows if row.number > layout.header.number][:20]
        what = f"the label 'service rate' in column {_letters(layout.names)}"
        if below:
            what += f" (row {below[0].number} has {check.shown(below[0].cell(layout.names))})"
        raise _missing(what, "service rate", below)
    row, *repeats = found
    if repeats:
        raise ModelError(f"row {repeats[0].number} is a second row of service rates")
    if _MARKS.get(row.cell(layout.arrivals).casefold(), True):
        raise ModelError(
            f"{row.place(layout.arrivals)} holds {check.shown(row.cell(layout.arrivals))}, but "
            "service rates go under the servers; leave it empty"
        )
    labels = layout.header.cell(layout.arrivals), row.cell(layout.names)
    units = [unit[1] for label in labels if (unit := _UNIT.search(label))]
    periods = {re.split(r"/|\bper\b", unit.casefold())[-1].strip() for unit in units}
    if len(periods - {"λ", "μ", "µ", "lambda", "mu"}) > 1:
        raise ModelError(
            f"row {layout.header.number} has the unit {check.shown(units[0])} and row {row.number} "
            f"has {check.shown(units[1])}; give all rates in one unit"
        )
    return row


def _require_title(row: Row, layout: Layout) -> None:
    """Sorting a sheet can move classes above the header, where they would be skipped."""
    has_rate = any(numerals.reading(row.cell(layout.arrivals), m) is not None for m in ".,")
    if has_rate and any(_mark(row.cell(column)) for column in layout.servers):
        raise ModelError(
            f"row {row.number} looks like a class, but is above the header in row "
            f"{layout.header.number}; move it below"
        )


def _require_aligned(row: Row, layout: Layout, delimiter: str) -> None:
    if delimiter == "," and len(row.cells) > len(layout.header.cells):
        pair = ",".join(row.cells[layout.arrivals : layout.arrivals + 2])
        if re.fullmatch("[0-9]+,[0-9]+", pair):
            raise ModelError(
                f"row {row.number} has more cells than the header, and {check.shown(pair)} may be "
                "one number; write decimals with a point, or separate cells with semicolons"
            )
    for column, cell in enumerate(row.cells):
        if cell and column != layout.names and not layout.header.cell(column):
            raise ModelError(
                f"{row.place(column)} holds {check.shown(cell)}, but the header in row "
                f"{layout.header.number} names no server there"
            )


def _rate_cell(row: Row, column: int, kind: str, name: str) -> tuple[str, str]:
    return f"the {kind} rate of {check.shown(name)} ({row.place(column)})", row.cell(column)


def _refuse_total(jobs: dict[str, Row], rates: list[float]) -> None:
    for (name, row), rate in zip(jobs.items(), rates, strict=True):
        is_named_so = len(jobs) > 1 and _label(name) in _TOTAL
        if is_named_so and math.isclose(2 * rate, sum(rates), rel_tol=0.01):
            raise ModelError(
                f"row {row.number}, {check.shown(name)}, adds up the other rows; delete it, or "
                "rename it if it is a class"
            )


def _mark(cell: str) -> bool | None:
    """None for a cell that is neither yes nor no."""
    if (known := _MARKS.get(cell.casefold())) is not None:
        return known
    # A column formatted with decimals. Three of them could be thousands.
    return cell[0] == "1" if re.fullmatch("[01][.,](0|00|0{4,})", cell) else None


def _compatible(row: Row, layout: Layout) -> list[str]:
    servers = []
    for column, cell in enumerate(row.cells):
        if cell and column in layout.servers:
            if (mark := _mark(cell)) is None:
                raise ModelError(
                    f"{row.place(column)} holds {check.shown(cell)}; mark a compatible server "
                    "with x, 1, yes or true, and leave the others empty"
                )
            servers += [layout.servers[column]] * mark
    if not servers:
        name = check.shown(row.cell(layout.names))
        raise ModelError(f"row {row.number} marks no server for {name}; mark at least one with x")
    return servers
