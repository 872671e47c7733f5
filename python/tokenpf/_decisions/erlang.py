"""One pool with exponential patience or none, for many arrival rates at once.

These are the formulas of Erlang A, B and C. A forecast has hundreds of rows and tries a dozen
sizes for each, so they are worked out for all rows together instead of model by model.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._spec.durations import Exponential
from .roster import Roster
from .targets import Target

Reals = NDArray[np.float64]
# Beyond so many standard deviations, and so many more terms, a series has no weight left.
DEVIATIONS, MORE_TERMS = 13, 80
MOST_TERMS = 20_000
ROWS_AT_ONCE = 256


class Queue(NamedTuple):
    """Rates are in units of one server's rate, `speed`."""

    speed: float
    leaving: float
    waiting_room: int | None

    @classmethod
    def of(cls, roster: Roster, targets: Sequence[Target]) -> "Queue | None":
        """None if the formulas do not cover the model, or if more servers may do harm."""
        system, room = roster.system, roster.waiting_room
        is_one_pool = roster.takes_whole_pools and len(system.pools) == 1
        if not (is_one_pool and system.has_wait and system.speed.is_constant) or (room or 0) < 0:
            return None
        speed, leaving = float(system.rate_array[0] * (system.speed.limit or 1)), 0.0
        if system.patience is not None:
            law, *others = set(system.patience)
            sojourns = any(target.kind == "mean_sojourn" for target in targets)
            if others or sojourns or not isinstance(law, Exponential) or not law.mean:
                return None
            leaving = 1 / (law.mean * speed)
        return cls(speed, leaving, room)

    def covers(self, arrivals: Reals) -> bool:
        """Whether the series are short enough, even at one server."""
        work = arrivals / self.speed
        if not 1e-100 < work.min() <= work.max() < 1e6 or (self.leaving or 1) > 1e100:
            return False
        return self._places(work, np.ones(len(work))) <= MOST_TERMS

    def fewest(self, arrivals: Reals, targets: Sequence[Target], asked: NDArray[np.bool_]) -> Reals:
        """By row, the fewest servers. `asked` says which of the targets hold in each row."""
        work = arrivals / self.speed
        lasts = not self.leaving and self.waiting_room is None
        # Sizes known to be too few, and to be enough.
        low, high = np.floor(work * (1 + 1e-12)) * lasts, np.full(len(work), math.inf)
        step = np.ceil(np.sqrt(work))
        guess = np.floor(work) + step
        while (rows := np.flatnonzero(high - low > 1)).size:
            meets = np.ones(len(rows), bool)
            for place, level in enumerate(self.levels(arrivals[rows], guess[rows], targets)):
                meets &= (targets[place].room(level) >= 0) | ~asked[rows, place]
            high[rows[meets]], low[rows[~meets]] = guess[rows[meets]], guess[rows[~meets]]
            halfway = np.floor((low + np.minimum(high, low + 2 * step)) / 2)
            guess = np.where(high < math.inf, np.maximum(halfway, high - step), halfway)
            step *= 2
        return high

    def levels(self, arrivals: Reals, servers: Reals, targets: Sequence[Target]) -> Reals:
        """By target and row."""
        blocks = [slice(row, row + ROWS_AT_ONCE) for row in range(0, len(servers), ROWS_AT_ONCE)]
        work = arrivals / self.speed
        return np.hstack([self._levels(work[rows], servers[rows], targets) for rows in blocks])

    def _levels(self, work: Reals, servers: Reals, targets: Sequence[Target]) -> Reals:
        log_idle = _log_idle(work, servers)
        times = {target.within for target in targets if target.kind == "service_level"}
        if not self.leaving and self.waiting_room is None:
            spare = servers - work
            waits = np.exp(-np.logaddexp(0, log_idle + np.log(spare / servers)))
            blocked, wait = np.zeros(len(work)), waits / spare
            late = {time: waits * np.exp(-spare * self.speed * time) for time in times}
        else:
            blocked, wait, late = self._finite(work, servers, log_idle, times)
        known = {"blocking": blocked, "abandonment": wait * self.leaving}
        known |= {"mean_wait": wait / self.speed, "mean_sojourn": (wait + 1) / self.speed}
        levels = [known[t.kind] if t.kind in known else 1 - late[t.within] for t in targets]
        return np.maximum(levels, 0)

    def _finite(
        self, work: Reals, servers: Reals, log_idle: Reals, times: set[float]
    ) -> tuple[Reals, Reals, dict[float, Reals]]:
        """The blocking probability, the mean wait, and by time the share that is late."""
        places = self._places(work, servers)
        ahead, service = np.arange(places + 1.0), servers[:, None]
        # The rate at which the line shortens, with 1, 2, … jobs in it.
        draining = service + self.leaving * (ahead + 1)
        logs = _partial_sums(np.log(work[:, None] / draining[:, :-1]))
        top = np.maximum(logs.max(axis=1), log_idle)
        weights, idle = np.exp(logs - top[:, None]), np.exp(log_idle - top)
        waiting, full = weights @ ahead, np.zeros(len(work))
        if places == self.waiting_room:
            full, weights[:, -1] = weights[:, -1].copy(), 0
        admitted = idle + weights.sum(axis=1)
        late, leaves = {}, self.leaving * (ahead + 1) / draining
        for time in times:
            slow = self._still_waiting(service, ahead, time * self.speed)
            missed = (weights * (leaves + service / draining * slow)).sum(axis=1)
            late[time] = (full + missed) / (full + admitted)
        return full / (full + admitted), waiting / admitted / work, late

    def _still_waiting(self, service: Reals, ahead: Reals, time: float) -> Reals | float:
        """By the number ahead, the chance that a job that is served in the end waits longer than
        `time`. The steps that it has moved up by then are negative binomial, or Poisson."""
        if time in (0, math.inf):
            return float(time == 0)
        span = -math.expm1(-self.leaving * time) / self.leaving if self.leaving else time
        ratios = np.log((service + self.leaving * ahead[1:]) * span / ahead[1:])
        logs = _partial_sums(ratios) - (service + self.leaving) * time
        return np.minimum(np.exp(logs).cumsum(axis=1), 1)

    def _places(self, work: Reals, servers: Reals) -> int:
        """The longest line that matters."""
        longest = math.inf if self.waiting_room is None else self.waiting_room
        if self.leaving:
            spread = DEVIATIONS * np.sqrt(work / self.leaving) + MORE_TERMS
            usual = np.maximum(work - servers, 0) / self.leaving
            with np.errstate(divide="ignore"):
                geometric = MORE_TERMS / np.log(np.maximum(servers / work, 1)) + 1
            longest = min(longest, np.minimum(usual + spread, geometric).max())
        return int(longest) if longest < math.inf else 0


def _log_idle(work: Reals, servers: Reals) -> Reals:
    """The weight of the states with an idle server, over that of all busy with nobody waiting."""
    terms = np.maximum(servers - work, 0) + DEVIATIONS * np.sqrt(work) + MORE_TERMS
    idle = np.arange(int(np.minimum(terms, servers).max()))
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(servers[:, None] - idle, 0) / work[:, None]).cumsum(axis=1)
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))


def _partial_sums(terms: Reals) -> Reals:
    return np.hstack([np.zeros((len(terms), 1)), terms.cumsum(axis=1)])
