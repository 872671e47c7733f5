"""The fewest servers in one pool, for all rows of a forecast together.

A forecast has hundreds of rows and tries several sizes for each, so Erlang's formulas on arrays
are much faster than a model for each try.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._spec.durations import Exponential
from . import erlang
from .erlang import Reals
from .roster import Roster
from .targets import Target

Formula = Callable[[Reals, Reals, set[float]], erlang.Shares]
# Rows of similar traffic share their sums' lengths.
ROWS_AT_ONCE = 64
# With patience the levels are right to about 1e-16, so a limit must be well above that.
LEAST_LIMIT = 1e-7


def staffed(roster: Roster, rates: Reals, targets: Sequence[Target]) -> tuple[Reals, Reals] | None:
    """The sizes by row, and the levels by row and target; None if no formula serves."""
    system = roster.system
    is_one_pool = roster.takes_whole_pools and len(system.pools) == 1
    if not (is_one_pool and system.has_wait and system.speed.is_constant):
        return None
    speed = float(system.rate_array[0] * (system.speed.limit or 1))
    work, formula = rates.sum(axis=1) / speed, _formula(roster, targets, speed)
    if formula is None or not 1e-100 < work.min() <= work.max() < 1e6:
        return None
    asked = rates[:, [target.job for target in targets]] > 0
    levels_at = partial(_levels, formula, targets, speed)
    servers, levels = np.empty(len(work)), np.empty(asked.shape)
    try:
        for rows in np.array_split(np.argsort(work), -(-len(work) // ROWS_AT_ONCE)):
            too_few = np.floor(work[rows] * (1 + 1e-12)) * (formula is erlang.patient)
            servers[rows], levels[rows] = _fewest(
                levels_at, targets, work[rows], asked[rows], too_few
            )
    except erlang.TooLongError:
        return None
    return servers[:, None], np.where(asked, levels, [target.idle_level for target in targets])


def _formula(roster: Roster, targets: Sequence[Target], speed: float) -> Formula | None:
    room, leaving = roster.waiting_room, 0.0
    if roster.system.patience is not None:
        law, *others = set(roster.system.patience)
        # With more servers fewer jobs leave early, so the sojourn may grow.
        is_odd = any(t.kind == "mean_sojourn" or t.asked < LEAST_LIMIT for t in targets)
        if others or is_odd or not law.mean * speed > 1e-100:
            return None
        if room is None:
            return partial(erlang.impatient, law=law, speed=speed)
        if not isinstance(law, Exponential):
            return None
        leaving = 1 / (law.mean * speed)
    if room is None:
        return erlang.patient
    return partial(erlang.limited, room=room, leaving=leaving) if room >= 0 else None


def _levels(
    formula: Formula, targets: Sequence[Target], speed: float, work: Reals, servers: Reals
) -> Reals:
    times = {target.within * speed for target in targets if target.kind == "service_level"}
    blocked, leaving, wait, late = formula(work, servers, times)
    known = {"blocking": blocked, "abandonment": leaving}
    known |= {"mean_wait": wait / speed, "mean_sojourn": (wait + 1) / speed}
    levels = [known[t.kind] if t.kind in known else 1 - late[t.within * speed] for t in targets]
    return np.maximum(levels, 0).T


def _fewest(
    levels_at: Callable[[Reals, Reals], Reals],
    targets: Sequence[Target],
    work: Reals,
    asked: NDArray[np.bool_],
    too_few: Reals,
) -> tuple[Reals, Reals]:
    """Steps of growing length from the square-root rule, and then bisection."""
    enough, reached = np.full(len(work), math.inf), np.empty(asked.shape)
    step = np.ceil(np.sqrt(work))
    guess = np.floor(work) + step
    while (rows := np.flatnonzero(enough - too_few > 1)).size:
        levels = levels_at(work[rows], guess[rows])
        rooms = np.array(
            [target.room(level) for target, level in zip(targets, levels.T, strict=True)]
        )
        meets = ((rooms.T >= 0) | ~asked[rows]).all(axis=1)
        met, missed = rows[meets], rows[~meets]
        enough[met], reached[met], too_few[missed] = guess[met], levels[meets], guess[missed]
        halfway = np.maximum(np.floor((too_few + enough) / 2), enough - step)
        guess, step = np.where(enough < math.inf, halfway, too_few + step), 2 * step
    return enough, reached
