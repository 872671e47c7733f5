"""The long form: a row for each server and each class that it serves.

Without a column of servers but with head counts, each class has a team of its own.
"""

import unicodedata
from typing import NamedTuple

from ..._util import checks as check
from ..._util.errors import ModelError
from .. import numerals
from ..cells import Row
from . import labels
from .draft import Cell, Draft, Series
from .labels import Quantity
from .matrix import OF_SERVERS, require_unsplit


class Columns(NamedTuple):
    servers: int
    classes: int
    quantities: dict[Quantity, int]
    marks: int | None


def columns_of(rows: list[Row], header: Row, arrivals: int) -> Columns | None:
    """None if the table is not in the long form."""
    body = [row for row in rows if row.number > header.number and row.cells != header.cells]
    words = {at: labels.plain(cell) for at, cell in enumerate(header.cells) if cell}
    classes = next((at for at, word in words.items() if word in labels.CLASS), None)
    others = (row for row in rows if row.cells != header.cells)
    if classes is None or any(_gives_speeds(row, classes, arrivals) for row in others):
        return None
    servers = [at for at, word in words.items() if word in labels.SERVER]
    servers = [at for at in servers if _holds_names(body, header, at)]
    quantities, marks, unknown = {Quantity.ARRIVAL_RATE: arrivals}, None, []
    for at, word in words.items():
        if at in (classes, arrivals, *servers[:1]) or word in labels.NOTES:
            continue
        quantity = labels.quantity(header.cell(at))
        if word in labels.LEVEL and marks is None:
            marks = at
        elif quantity is None or quantities.setdefault(quantity, at) != at:
            unknown.append(at)
    if not servers and (unknown or Quantity.HEAD_COUNT not in quantities):
        return None
    if unknown:
        heading, known = header.cell(unknown[0]), [quantity.value for quantity in Quantity]
        advice = check.hint(heading, known) or "; delete that column, or head it 'notes'"
        raise ModelError(
            f"{header.place(unknown[0])} is {check.shown(heading)}, which has no meaning in a "
            f"table with a row for each server and class{advice}"
        )
    return Columns(servers[0] if servers else classes, classes, quantities, marks)


def _gives_speeds(row: Row, classes: int, arrivals: int) -> bool:
    """Whether the row is one of a matrix, with a number for each server."""
    if labels.quantity(row.cell(classes)) in OF_SERVERS and not row.cell(arrivals):
        return True
    return any(labels.plain(cell) in labels.PLAIN_SERVICE for cell in set(row.cells))


def _holds_names(body: list[Row], header: Row, column: int) -> bool:
    """Under "agents" may also stand head counts, and under "team" the marks of a server."""
    cells = [row.cell(column) for row in body]
    if labels.quantity(header.cell(column)) is Quantity.HEAD_COUNT:
        cells = [cell for cell in cells if not numerals.is_number(cell)]
    return any(labels.mark(cell) is None for cell in cells)


def read(rows: list[Row], header: Row, columns: Columns, delimiter: str) -> Draft:
    body = _body(rows, header, columns, delimiter)
    servers, classes = (_rows_by_name(body, at) for at in (columns.servers, columns.classes))
    draft = Draft(
        {name: f"row {own[0].number}" for name, own in servers.items()},
        {name: f"row {own[0].number}" for name, own in classes.items()},
        {name: _compatible(own, columns) for name, own in classes.items()},
        {},
        {},
    )
    draft.doubts += dict.fromkeys(_lookalikes(draft.servers) + _lookalikes(draft.classes))
    if not {Quantity.SERVICE_RATE, Quantity.HANDLE_TIME} & {*columns.quantities}:
        raise ModelError(
            f"the header in row {header.number} has no column 'service rate' or 'handle time'"
        )
    for quantity, column in columns.quantities.items():
        if quantity in (Quantity.SERVICE_RATE, Quantity.HANDLE_TIME):
            of_servers = _goes_by_server(servers, classes, columns, quantity)
        else:
            of_servers = quantity is Quantity.HEAD_COUNT
        owners, among = (servers, draft.by_server) if of_servers else (classes, draft.by_class)
        cells = {name: _one_cell(name, own, column, quantity) for name, own in owners.items()}
        among[quantity] = Series(quantity, Cell(header.cell(column), header.place(column)), cells)
    return draft


def _body(rows: list[Row], header: Row, columns: Columns, delimiter: str) -> list[Row]:
    body = []
    arrivals = columns.quantities[Quantity.ARRIVAL_RATE]
    for row in rows:
        server, job_class = row.cell(columns.servers), row.cell(columns.classes)
        numbers = [at for at in columns.quantities.values() if numerals.is_number(row.cell(at))]
        if row.number < header.number and server and job_class and len(numbers) > 1:
            raise ModelError(
                f"row {row.number} looks like a server and a class, but is above the header in "
                f"row {header.number}; move it below"
            )
        if row.number <= header.number or row.cells == header.cells:
            continue
        for column in numbers:
            require_unsplit(row, header, column, delimiter)
        for column, cell in enumerate(row.cells):
            if cell and not header.cell(column):
                raise ModelError(
                    f"{row.place(column)} holds {check.shown(cell)}, but that column has no heading"
                )
        # A blank may mean "as above", as in a pivot table, or "nobody".
        rate = row.cell(arrivals)
        if not server and not (job_class and rate and labels.mark(rate) is False):
            raise ModelError(f"{row.place(columns.servers)} is empty; name it in every row")
        if not job_class:
            raise ModelError(f"{row.place(columns.classes)} is empty; name it in every row")
        body.append(row)
    if not body:
        raise ModelError(f"there is no class below the header in row {header.number}")
    return body


def _rows_by_name(body: list[Row], column: int) -> dict[str, list[Row]]:
    by_name: dict[str, list[Row]] = {}
    for row in body:
        if name := row.cell(column):
            by_name.setdefault(name, []).append(row)
    return by_name


def _lookalikes(places: dict[str, str]) -> list[str]:
    """A name is typed again in each of its rows, so a slip would add a server or a class."""
    first: dict[str, str] = {}
    for name in places:
        letters = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".,;*")
        if (other := first.setdefault(letters, name)) != name:
            return [
                f"{check.shown(other)} ({places[other]}) and {check.shown(name)} ({places[name]}) "
                "are read as two names; if they are one, spell them alike"
            ]
    return []


def _compatible(own: list[Row], columns: Columns) -> list[str]:
    first: dict[str, Row] = {}
    compatible = []
    for row in own:
        server = row.cell(columns.servers)
        if first.setdefault(server, row) is not row:
            raise ModelError(
                f"row {row.number} repeats the server and the class of row {first[server].number}"
            )
        mark: bool | None = True
        if columns.marks is not None and (mark := labels.mark(row.cell(columns.marks))) is None:
            raise labels.not_a_mark(row.place(columns.marks), row.cell(columns.marks))
        compatible += [server] * bool(mark and server)
    return compatible


def _same(one: str, other: str) -> bool:
    readings = ((numerals.reading(one, m), numerals.reading(other, m)) for m in numerals.MARKS)
    return one == other or any(a is not None and a == b for a, b in readings)


def _clash(own: list[Row], column: int) -> tuple[Row, Row] | None:
    """Two of the rows that give different values. An empty cell agrees with any."""
    filled = [row for row in own if row.cell(column)]
    others = (row for row in filled if not _same(filled[0].cell(column), row.cell(column)))
    return next(((filled[0], row) for row in others), None)


def _one_cell(name: str, own: list[Row], column: int, quantity: Quantity) -> Cell:
    if clash := _clash(own, column):
        raise ModelError(
            f"{check.shown(name)} has more than one {quantity.value}: {_both(clash, column)}"
        )
    row = next((row for row in own if row.cell(column)), own[0])
    return Cell(row.cell(column), row.place(column))


def _both(clash: tuple[Row, Row], column: int) -> str:
    return " and ".join(f"{check.shown(row.cell(column))} in row {row.number}" for row in clash)


def _goes_by_server(
    servers: dict[str, list[Row]],
    classes: dict[str, list[Row]],
    columns: Columns,
    quantity: Quantity,
) -> bool:
    """A speed belongs to the servers if each has one value, and otherwise to the classes."""
    column = columns.quantities[quantity]
    clashes = [
        next(filter(None, (_clash(own, column) for own in owners.values())), None)
        for owners in (servers, classes)
    ]
    if clashes[0] and clashes[1]:
        raise ModelError(
            f"the {quantity.value} differs for one server ({_both(clashes[0], column)}) and for "
            f"one class ({_both(clashes[1], column)}); a speed that depends on both is not "
            "modelled, so give one value for each server, or one for each class"
        )
    if clashes[0] or clashes[1]:
        return not clashes[0]
    given = [
        {name: row.cell(column) for name, own in owners.items() for row in own if row.cell(column)}
        for owners in (servers, classes)
    ]
    if len(given[0]) < len(servers) or len(given[1]) < len(classes):
        return len(given[0]) == len(servers) or len(given[1]) < len(classes)
    # Both fit. A rate is then a server's, but a handle time is as often a class's.
    for name, own in servers.items() if quantity is Quantity.HANDLE_TIME else ():
        for row in own:
            if not _same(given[0][name], given[1][row.cell(columns.classes)]):
                raise ModelError(
                    f"{row.place(column)} is empty, and may stand for the {quantity.value} of its "
                    "server or of its class; fill it in"
                )
    return True
