"""The command that staffs a model, for its own arrival rates or for a forecast."""

from collections.abc import Hashable, Sequence
from typing import Any

import click

from .._display import sheet
from .._util import checks as check
from .._util.errors import ModelError
from .._util.text import printable
from . import options, output


def _target(flag: str, words: str) -> options.Decorator:
    return click.option(flag, multiple=True, metavar="[CLASS=]X", help=words)


@click.command()
@options.model_file
@click.option("--forecast", metavar="TABLE", help="Staff each row of these arrival rates.")
@_target("--service-level", "The least share of jobs that start within the time, as in 0.8.")
@_target("--within", "That time, in the model's unit.")
@_target("--mean-wait", "The longest mean wait.")
@_target("--mean-sojourn", "The longest mean sojourn time.")
@_target("--abandonment", "The largest share of jobs that leave.")
@_target("--blocking", "The largest share of jobs that find the system full.")
@click.option(
    "--cost",
    multiple=True,
    metavar="POOL=X",
    help="A pool that may change, and the cost of a server. Repeatable; by default all, at 1.",
)
@click.option("--sheet", "sheet_name", help="The forecast's sheet, in a workbook.")
@click.option("--encoding", help="The forecast's encoding, if it is in doubt.")
@click.option("--decimal", help="The forecast's decimal mark, if it is in doubt.")
@options.form
@click.option("--plot", metavar="PICTURE", help="Draw the forecast's staffing to this file.")
def staff(
    file: str,
    settings: dict[str, Any],
    forecast: str | None,
    cost: tuple[str, ...],
    sheet_name: str | None,
    encoding: str | None,
    decimal: str | None,
    form: str,
    plot: str | None,
    **given: tuple[str, ...],
) -> None:
    """Find the cheapest pool sizes that meet the targets.

    A target holds for every class. CLASS=X sets it for one, and may be repeated.
    """
    from .. import _decisions

    of_forecast = {"--sheet": sheet_name, "--encoding": encoding, "--decimal": decimal}
    for flag, value in (of_forecast | {"--plot": plot}).items():
        if value is not None and forecast is None:
            raise ModelError(f"{flag} goes with --forecast")
    picture, model = output.picture_path(plot), options.model_of(file, settings)
    roster = _decisions.Roster(model, None)
    costs = _by_name("--cost", cost, roster.names, "pool") if cost else None
    targets = {
        kind: _by_name(f"--{kind.replace('_', '-')}", texts, roster.system.classes, "class")
        for kind, texts in given.items()
        if texts
    }
    if forecast is None:
        table = _decisions.staffing_row(model, costs, targets)
    else:
        chosen = int(sheet_name) if sheet_name and sheet_name.isdecimal() else sheet_name
        table = _decisions.staff_forecast(
            model,
            forecast,
            costs=costs,
            sheet=chosen,
            encoding=encoding,
            decimal=decimal,
            **targets,
        )
    output.emit(_spelled(table, form), form)
    if picture is not None:
        from .._plots.staffing import plot_staffing

        with output.drawing(picture) as ax:
            plot_staffing(table, [roster.names[pool] for pool in roster.all_pools], ax)


def _by_name(flag: str, texts: Sequence[str], names: Sequence[Hashable], word: str) -> Any:
    """A number for all, or a mapping in which a bare number serves those that are not named."""
    positions, values = check.Names([str(name) for name in names], word), {}
    for text in texts:
        name, equals, number = text.rpartition("=")
        key = names[positions.position(name.strip(), f" in {flag}")] if equals else None
        if key in values:
            raise ModelError(f"{flag} is given twice, the second time as {check.shown(text)}")
        values[key] = options.value_of(number)
    if None not in values:
        return values
    if word == "pool":
        raise ModelError(f"{flag} takes POOL=X, not {check.shown(values[None])}")
    return dict.fromkeys(names, values.pop(None)) | values if len(values) > 1 else values[None]


def _spelled(table: dict[Any, Any], form: str) -> str:
    header = list(map(str, table))
    rows = list(zip(*(column.tolist() for column in table.values()), strict=True))
    if form != "table":
        return output.rows_as_data(header, rows, form)
    shown = [list(map(sheet.spelled, row)) for row in rows[: output.MOST_ROWS]]
    left = [place for place, column in enumerate(table.values()) if column.dtype == object]
    notes = output.notes_on_length(len(rows))
    return sheet.Sheet([], list(map(printable, header)), shown, left, notes=notes).text()
