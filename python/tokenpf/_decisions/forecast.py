"""The cheapest staffing for each row of a forecast, as a table."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.forecast import Forecast
from .._util import checks as check
from .._util.errors import ModelError, TokenpfError, warn
from . import one_pool, search
from .roster import Roster, Sizes
from .targets import KINDS, Target
from .trials import Budget

Table = dict[Any, NDArray[Any]]
Reals = NDArray[np.float64]
BUDGET_OF_A_ROW = Budget(2_000, 10)


def staffing_table(
    roster: Roster, forecast: Forecast, targets: Sequence[Target], report: Callable[[float], None]
) -> Table:
    names = level_names(roster, targets, forecast.labels)
    rates, places = np.unique(forecast.rates, axis=0, return_inverse=True)
    sizes = np.zeros((len(rates), len(roster.pools)), np.int64)
    levels = np.tile([target.idle_level for target in targets], (len(rates), 1))
    if (busy := np.flatnonzero(rates.any(axis=1))).size:
        first_rows = np.unique(places, return_index=True)[1]
        where = [forecast.places[row] for row in first_rows[busy]]
        search.require_reachable(roster, [t for t in targets if rates[:, t.job].any()])
        found = one_pool.staffed(roster, rates[busy], targets)
        sizes[busy], levels[busy] = found or _by_search(roster, rates[busy], targets, where, report)
    return dict(forecast.labels) | columns_of(roster, sizes[places], levels[places], names)


def level_names(
    roster: Roster, targets: Sequence[Target], labels: Sequence[Hashable] | Table = ()
) -> dict[str, list[int]]:
    """The columns of levels, each with the positions of the targets whose worst it shows."""
    names = {kind: [p for p, t in enumerate(targets) if t.kind == kind] for kind in KINDS}
    names = {kind: places for kind, places in names.items() if places}
    for place, target in enumerate(targets):
        # Every class finds the same blocking.
        if len(roster.system.classes) > 1 and target.kind != "blocking":
            names[f"{target.kind}[{target.job_class}]"] = [place]
    taken = [*labels, *(roster.names[pool] for pool in roster.all_pools), *names]
    for name in {name for name in taken if taken.count(name) > 1}:
        raise ModelError(f"the table would have two columns {check.shown(name)}; rename one")
    return names


def columns_of(
    roster: Roster, sizes: NDArray[np.int64], levels: Reals, names: dict[str, list[int]]
) -> Table:
    table: Table = {
        roster.names[pool]: np.full(len(sizes), roster.sizes[pool]) for pool in roster.all_pools
    }
    table |= {roster.names[pool]: sizes[:, place].copy() for place, pool in enumerate(roster.pools)}
    for name, places in names.items():
        worst = np.min if name.startswith("service_level") else np.max
        table[name] = worst(levels[:, places], axis=1)
    return table


def _by_search(
    roster: Roster,
    rates: Reals,
    targets: Sequence[Target],
    where: Sequence[str],
    report: Callable[[float], None],
) -> tuple[Any, Any]:
    found: dict[int, search.Staffing] = {}
    totals = rates.sum(axis=1)
    # From the busiest row down, so that a target out of reach shows at once.
    for row in np.argsort(-totals).tolist():
        near = _guess(rates, row, found)
        try:
            found[row] = search.cheapest(
                roster,
                rates[row].tolist(),
                targets,
                BUDGET_OF_A_ROW,
                lambda share: report((len(found) + share) / len(rates)),
                near,
            )
        except TokenpfError as error:
            error.args = (f"{where[row]} of the forecast: {error.args[0]}",)
            raise
    staffings = [found[row] for row in range(len(rates))]
    if doubtful := [row for row, staffing in enumerate(staffings) if staffing.doubt]:
        first, others = doubtful[0], len(doubtful) - 1
        warn(
            f"the staffing for {where[first]} of the forecast meets the targets, but "
            f"{staffings[first].doubt}" + f"; other rows in doubt: {others}" * bool(others),
            UserWarning,
        )
    levels = [staffing.levels_of(targets) for staffing in staffings]
    return [staffing.sizes for staffing in staffings], levels


def _guess(rates: Reals, row: int, found: dict[int, search.Staffing]) -> Sizes | None:
    """The answer for the most similar row, in proportion to the traffic."""
    if not found:
        return None
    rows = list(found)
    other = rows[int(np.abs(rates[rows] - rates[row]).sum(axis=1).argmin())]
    scale = rates[row].sum() / rates[other].sum()
    return tuple(round(size * scale) for size in found[other].sizes)
