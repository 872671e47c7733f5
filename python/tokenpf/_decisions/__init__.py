"""Decisions: the cheapest staffing, and the highest load, that meet targets.

`search` finds a staffing: `guesses` proposes, `proof` shows that none is better, and both ask
`trials`, which solves the models that `roster` builds.
"""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from .._files.forecast import read_forecast
from .._models.model import Model
from .._spec.omitted import require_servers
from .._util import checks as check
from .._util.checks import Number
from .._util.errors import ModelError, warn
from .._util.progress import ProgressBar
from . import load, search
from .forecast import Table, columns_of, level_names, staffing_table
from .roster import Roster as Roster
from .targets import Target, parse_targets, require_possible
from .trials import Budget

AnyModel = TypeVar("AnyModel", bound=Model)
Costs = Mapping[Hashable, Number] | None
BUDGET = Budget(20_000, 60)


def staff(model: AnyModel, *, costs: Costs = None, **targets: Any) -> AnyModel:
    """The model with the cheapest pool sizes that meet the targets.

    The arrival rates stay as they are, and so do the servers outside pools and the waiting room,
    which is `capacity` less the servers. Of equally cheap answers it gives the one with the fewest
    servers, and then the one with the most room on its tightest target.

    Parameters
    ----------
    model
        Its sizes do not matter, and it may be unstable.
    costs
        Maps the pools that may change to a cost for each server. By default every pool may, at
        cost 1. A count of servers is called "servers".
    **targets
        `service_level` with `within`, `mean_wait`, `mean_sojourn`, `abandonment` or `blocking`.
        Each is a number that every class must meet, or a mapping by class.

    Raises
    ------
    ModelError
        If an argument is invalid, or a target cannot be met. The message names it.
    NotExactError
        If a target has no exact answer in this model.

    Warns
    -----
    UserWarning
        If 20,000 solves or 60 seconds do not prove that the answer is the best. It still meets
        the targets.

    Examples
    --------
    >>> calls = tp.MMK(10 / 3, 1, service_rate=1 / 3)
    >>> tp.staff(calls, service_level=0.8, within=1 / 3).servers
    14
    """
    roster, aims = _problem(model, costs, targets)
    return cast("AnyModel", roster.build(_cheapest(roster, aims).sizes))


def staffing_row(model: Model, costs: Costs, targets: Mapping[str, Any]) -> Table:
    """What `staff` finds, as a table of `staff_forecast` with one row."""
    roster, aims = _problem(model, costs, targets)
    names, found = level_names(roster, aims), _cheapest(roster, aims)
    return columns_of(roster, np.array([found.sizes]), np.array([found.levels_of(aims)]), names)


def _problem(model: Model, costs: Costs, targets: Mapping[str, Any]) -> tuple[Roster, list[Target]]:
    roster = Roster(_checked(model), costs)
    roster.require_product_form()
    return roster, parse_targets(model._system, targets)


def _cheapest(roster: Roster, targets: list[Target]) -> search.Staffing:
    with ProgressBar("staffing", "auto") as bar, bar.covering():
        found = search.cheapest(roster, roster.system.arrival_rates, targets, BUDGET, bar.report)
    if found.doubt:
        warn(f"this staffing meets the targets, but {found.doubt}", UserWarning)
    return found


def staff_forecast(
    model: Model,
    forecast: Any,
    *,
    costs: Costs = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **targets: Any,
) -> Table:
    """The cheapest pool sizes for each row of arrival rates, as in `staff`.

    Parameters
    ----------
    model
        Gives everything but the arrival rates and the sizes.
    forecast
        Arrival rates in the model's unit of time, with a row for each interval and a column for
        each class: an array, a DataFrame, a mapping of columns, or the path of a text table or
        workbook. With one class, a list of rates will do.
    costs, **targets
        As in `staff`. The budget for the proof is 2,000 solves or 10 seconds for each row.
    sheet, encoding, decimal
        Settle how to read a file, as in `load`.

    Returns
    -------
    dict of arrays
        The forecast's other columns, such as the time; the size of each pool, under its name; and
        for each kind of target the level of the worst class. With several classes, a column such
        as "mean_wait[sales]" has one class's level.

    Raises
    ------
    ModelError
        If the forecast or an argument is invalid, or a target cannot be met in some row.
    NotExactError
        If a target has no exact answer in this model.

    Examples
    --------
    >>> calls = tp.MMK(1, 1, service_rate=1 / 3)
    >>> table = tp.staff_forecast(calls, [0, 2, 10 / 3], service_level=0.8, within=1 / 3)
    >>> table["servers"].tolist(), table["service_level"].round(3).tolist()
    ([0, 9, 14], [1.0, 0.86, 0.888])
    """
    roster, aims = _problem(model, costs, targets)
    rows = read_forecast(forecast, roster.system.classes, sheet, encoding, decimal)
    with ProgressBar("staffing", "auto") as bar, bar.covering():
        return staffing_table(roster, rows, aims, bar.report)


def highest_load(model: Model, **targets: Any) -> float:
    """The highest load at which the model meets the targets, as all arrival rates scale together.

    `model.at_load` gives the model at that load. It is infinite if the targets are still met at a
    load of a million, as they may be with a capacity or patience.

    Parameters
    ----------
    model
        Its own load does not matter, if it is above 0.
    **targets
        As in `staff`.

    Raises
    ------
    ModelError
        If an argument is invalid, or no load meets a target. The message names it.
    NotExactError
        If a target has no exact answer in this model.

    Examples
    --------
    >>> round(tp.highest_load(tp.MMK(0.5, 1), mean_sojourn=5), 9)
    0.8
    """
    aims = parse_targets(_checked(model)._system, targets)
    require_servers(model._system)
    if not model.stability().load:
        raise ModelError("this model's load is 0, and stays so as its arrival rates are scaled")
    system = model._system.as_written
    if not (aims := [target for target in aims if system.arrival_rates[target.job]]):
        raise ModelError("the targets are only for classes of rate 0, which set none")
    has_room = system.capacity is None or system.capacity > sum(system.sizes)
    require_possible(aims, system, has_room or not system.has_fixed_tokens.all())
    with ProgressBar("highest load", "auto") as bar, bar.covering():
        return load.highest(model, aims, bar.report)


def _checked(model: AnyModel) -> AnyModel:
    if not isinstance(model, Model):
        raise ModelError(f"model must be a model, such as tp.MMK(3, 1), not {check.shown(model)}")
    return model
