"""Means by class and by server: what a solve gives, and what Little's law adds."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Solver
from .._laws.law import Reals
from .._spec.system import Draws
from .._util.errors import ModelError
from . import rules
from .engine import Engine, in_range

# A class of rate 0 gets this share of the least rate, which changes no digit of any answer.
VANISHING = 1e-30


def _divisible(held: Reals) -> Reals:
    """Little's law makes a time of these means, which would show their underflow."""
    if (held < 1e-305).any():
        raise ModelError("a class is so rare that its mean number is below the range of a float")
    return held


class Means:
    """Under completion a class's `delay` is its sojourn time, and otherwise its time till token."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.system = engine, engine.system
        self.method, self.log_empty, waiting, delay = engine.ask("solving", Solver.summary)
        self.without_token: Reals = np.minimum(in_range(waiting, "a waiting probability"), 1)
        self.delay = in_range(delay, "a mean time")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "levels"}

    @cached_property
    def levels(self) -> Reals:
        return self.engine.level_probabilities()

    @cached_property
    def admitted(self) -> float:
        return 1.0 if self.system.capacity is None else float(self.levels[:-1].sum())

    @property
    def throughputs(self) -> Reals:
        return self.system.arrival_array * self.admitted

    def by_class(self, by_draw: Any, reduce: np.ufunc = np.add) -> NDArray[Any]:
        return reduce.reduceat(by_draw, self.system.offsets[:-1], axis=-1)

    @cached_property
    def draw_rates(self) -> Reals:
        return self.engine.rates[self.system.draw_array[:, 0]]

    @cached_property
    def one_rate(self) -> Reals | None:
        """By class, the rate of its servers, if no class has unequal ones."""
        least, most = (self.by_class(self.draw_rates, end) for end in (np.minimum, np.maximum))
        return least if (least == most).all() else None

    @cached_property
    def immediate(self) -> Reals:
        """By draw, the probability that a job claims that pool on arrival."""
        return rules.immediate_claims(self.engine)

    @cached_property
    def claims(self) -> Reals:
        """By draw, the probability that a job ends at that pool."""
        if len(self.system.draw_array) == len(self.system.classes) and self.system.is_steady:
            return np.ones(len(self.system.classes))
        later: Reals = self.engine.ask("matching rates", Solver.delay_moments, 1, True)[1][0]
        return later if self.system.kind == "completion" else later + self.immediate

    @cached_property
    def utilization(self) -> Reals:
        system = self.system
        if system.kind == "completion":
            flows = self.throughputs[system.draw_classes] * self.claims
            served = np.bincount(system.draw_array[:, 0], flows, len(system.pools))
            return (served / self.engine.rates / system.size_array).clip(0, 1)
        return self.engine.ask("utilisation", Solver.utilization).clip(0, 1)

    @cached_property
    def groups(self) -> NDArray[np.int64]:
        """By class, the first class with the same draws. It is −1 if jobs with other draws can
        hold its tokens, for then nobody knows the class of a holder."""
        known: dict[Draws, int] = {}
        system = self.system
        groups = np.array([known.setdefault(draws, job) for job, draws in enumerate(system.draws)])
        if callable(system.assignment):
            # A user's rule can tell apart the classes that have a choice.
            groups = np.where(np.diff(system.offsets) > 1, np.arange(len(groups)), groups)
        pools, owners = system.draw_array[:, 0], groups[system.draw_classes]
        arriving = system.arrival_array[system.draw_classes] > 0
        least, most = np.full(len(system.pools), len(groups)), np.full(len(system.pools), -1)
        np.minimum.at(least, pools[arriving], owners[arriving])
        np.maximum.at(most, pools[arriving], owners[arriving])
        own = (least[pools] >= owners) & (most[pools] <= owners)
        return np.where(self.by_class(own, np.logical_and), groups, -1)

    @cached_property
    def group_rates(self) -> NDArray[Any]:
        """By class, the arrival rate of its group."""
        return np.bincount(self.groups + 1, self.system.arrival_array)[self.groups + 1]

    def held(self) -> Reals:
        """By class, the mean number held in its pools."""
        system = self.system
        return self.by_class((self.utilization * system.size_array)[system.draw_array[:, 0]])

    @cached_property
    def holding(self) -> Reals:
        """By class, the mean time from token to departure; NaN where it is not known."""
        system = self.system
        if system.kind == "completion":
            return np.zeros(len(system.classes))
        if system.rates is not None and system.is_steady:
            if self.one_rate is not None:
                return 1 / self.one_rate
            return self.by_class(self.claims / self.draw_rates)
        times, known = np.full(len(system.classes), np.nan), self.groups >= 0
        if (arriving := known & (self.group_rates > 0)).any():
            times[arriving] = _divisible(self.held()[arriving]) / self.group_rates[arriving]
            times /= self.admitted
        for group in np.unique(self.groups[known & ~arriving]):
            times[self.groups == group] = self._lone_holding(int(group))
        return times

    def _lone_holding(self, job_class: int) -> float:
        system, rates = self.system, self.system.arrival_array.copy()
        if system.service is None:
            slowest = self.engine.rates.min()
        else:
            pools = range(len(system.pools))
            alone = (tuple(int(p == pool) for p in pools) for pool, _ in system.draws[job_class])
            slowest = float(min(map(system.service, alone))) * self.engine.speed
        speeds = self.engine.speeds
        slowest *= 1 if speeds is None else min(speeds.min(), 1)
        rates[job_class] = max(VANISHING * rates[rates > 0].min(initial=slowest), 1e-305)
        visited = Means(replace(self.engine, system=replace(system, arrival_rates=rates.tolist())))
        return float(_divisible(visited.held()[job_class]) / visited.throughputs[job_class])

    @cached_property
    def sojourn(self) -> Reals:
        return self.delay + self.holding

    def total_count(self) -> float:
        """The mean number of jobs, which is known even where that of a class is not."""
        system, inactive = self.system, float(self.throughputs @ self.delay)
        if system.kind == "completion":
            return inactive
        if system.rates is not None and system.is_steady and self.one_rate is not None:
            return inactive + float((self.throughputs / self.one_rate).sum())
        return inactive + float(self.utilization @ system.size_array)
