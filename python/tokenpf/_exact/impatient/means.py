"""Means by class and by server, where jobs leave."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Impatient, Offered
from ..._backend.advice import may_differ_from_longest_idle
from ..._backend.engine import Engine, in_range
from ..._laws.law import Reals
from ..._spec.analysis import Jobs
from ..._spec.durations import Exponential
from ..._spec.questions import Question
from ..._util.cache import cached
from .. import rules
from ..means import Means

# A density is followed this far below the probability of a delay, in the logarithm: at first, and
# for an answer that is a share below `FAINT` of that probability.
SHALLOW, DEEP, FAINT = 60.0, 680.0, 1e-15
# Below this, the probability of no delay is not taken as 1 less that of a delay.
CANCELLED = 1e-3
# Whether the job sits out the delays that count; None is for all delays.
STAYS: dict[Jobs, bool | None] = {"all": True, "served": True, "offered": None}


class Delays(NamedTuple):
    """By class. `served` is the mean of a delay that counts as 0 if the job leaves."""

    positive: Reals
    stays: Reals
    leaves: Reals
    offered: Reals
    spent: Reals
    served: Reals


class ImpatientMeans(Means):
    """`delay` ends when a job leaves, and `claims` add up to the share that is served."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.system, self._log_empty = engine, engine.system, None
        self.leaves: Reals
        if self.system.capacity is None:
            self.method, found = self._solve(engine)
            vars(self)["delays"] = found
            positive, self.delay, self.leaves = found.positive, found.spent, found.leaves
        else:
            self.method, census = engine.ask("solving", Impatient.census)
            logs, positive, self.delay, self._later = (np.asarray(own) for own in census)
            self._log_empty, vars(self)["levels"] = float(logs[0]), self._padded(logs)
            mean = self.system.patience_laws[0][0].mean
            self.leaves = self.delay / mean if mean else positive
        self.without_token, self.leaves = np.minimum(positive, 1), np.minimum(self.leaves, 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_tables"}

    def _padded(self, log_levels: Reals) -> Reals:
        return np.pad(np.exp(log_levels), (0, (self.system.capacity or 0) + 1 - len(log_levels)))

    @cached
    def levels(self) -> Reals:
        return self._padded(self.engine.ask("solving", Impatient.census)[1][0])

    @cached
    def _tables(self) -> dict[tuple[bool, bool], Offered]:
        return {}

    def _solve(self, engine: Engine) -> tuple[str, Delays]:
        for is_deep in False, True:
            depth = DEEP if is_deep else SHALLOW
            method, table, means = engine.ask("solving", Impatient.offered, depth, False)
            self._tables[is_deep, False] = table
            found = Delays(*in_range(means, "a mean time"))
            # A class may hardly ever leave, or hardly ever be served.
            faint = (np.minimum(found.stays, found.leaves) < FAINT * found.positive).nonzero()[0]
            if not len(faint) or not self._is_uncertain[faint].any():
                break
        # Where the wait is a tiny share of an exponential patience, its one panel loses digits.
        laws, law_of = self.system.patience_laws
        scales = np.array([law.mean if isinstance(law, Exponential) else 0 for law in laws])[law_of]
        leaves = np.divide(found.spent, scales, out=found.leaves.copy(), where=scales > 0)
        return method, found._replace(leaves=leaves)

    @cached
    def _is_uncertain(self) -> Reals:
        """By class, whether a job may sit out a delay, and may not."""
        laws, law_of = self.system.patience_laws
        return np.array([law.survival(0) > 0 for law in laws])[law_of] & ~self.system.never_leaves

    @cached
    def _timing(self) -> Engine:
        """The engine for the densities. Under a capacity, only a pool's counts give them."""
        if self.system.capacity is None:
            return self.engine
        Question.LEAVING_TIME.require_exact(self.system)
        return self.engine if self.method == "pools" else replace(self.engine, method="pools")

    @cached
    def delays(self) -> Delays:
        return self._solve(self._timing)[1]

    def table(self, is_deep: bool = False, by_draw: bool = False) -> Offered:
        """The densities of the offered delays; `by_draw`, apart by the pool that ends them."""
        tables = self._tables
        if (found := tables.get((is_deep, by_draw)) or tables.get((is_deep, True))) is None:
            depth = DEEP if is_deep else SHALLOW
            found = self._timing.ask("the density", Impatient.offered, depth, by_draw)[1]
            tables[is_deep, by_draw] = found
        return found

    @cached
    def log_empty(self) -> float:
        if (known := self._log_empty) is None:
            known = self.engine.ask("the empty probability", Impatient.log_empty_probability)
        return in_range(known, "the normalising constant")

    @cached
    def immediate(self) -> Reals:
        """By draw, the probability that a job claims that pool on arrival."""
        system = self.system
        if not system.claims_tokens:
            return np.zeros(len(system.draw_array))
        if may_differ_from_longest_idle(system, self.engine.options):
            return rules.immediate_claims(self.engine)
        return self.engine.ask(rules.TASK, Impatient.immediate_claims)

    @cached
    def at_once(self) -> Reals:
        """By class, the probability of no delay."""
        if not self.system.claims_tokens:
            return np.zeros(len(self.delay))
        rest = 1 - self.without_token
        return rest if rest.min() > CANCELLED else self.system.by_class(self.immediate)

    @cached
    def _stays(self) -> Reals:
        """By class, the probability of being served after a delay."""
        if self.system.capacity is None:
            return self.delays.stays
        return self.system.by_class(self._later)

    @cached
    def served(self) -> Reals:
        """By class, the probability that an admitted job is served."""
        rest = 1 - self.leaves
        return rest if rest.min() > CANCELLED else self.at_once + self._stays

    def _claims(self, jobs: Jobs) -> Reals:
        if self.system.capacity is not None and jobs != "offered":
            return self.immediate + self._later
        is_deep = self.served.min() < FAINT
        with self.engine.run("matching rates") as run:
            later = self.table(is_deep, by_draw=True).claims(run, STAYS[jobs])
        return self.immediate + later

    @cached
    def claims(self) -> Reals:
        """By draw, the probability that a job ends at that pool."""
        has_no_choice = len(self.system.draw_array) == len(self.system.classes)
        return self.served if has_no_choice else self._claims("served")

    @cached
    def utilization(self) -> Reals:
        """A busy server completes jobs at its rate, whether or not some of them leave first."""
        system = self.system
        flows = self.throughputs[system.draw_classes] * self.claims
        served = np.bincount(system.draw_array[:, 0], flows, len(system.pools))
        return (served / self.engine.rates / system.size_array).clip(0, 1)

    @cached
    def holding(self) -> Reals:
        """By class, the mean time in service, which is 0 for a job that leaves."""
        if not self.system.claims_tokens:
            return np.zeros(len(self.delay))
        if self.one_rate is not None:
            return self.served / self.one_rate
        return self.system.by_class(self.claims / self.draw_rates)

    @cached
    def offered_holding(self) -> Reals:
        """Likewise, of a job that would never leave."""
        if not self.system.claims_tokens:
            return self.holding
        if self.one_rate is not None:
            return 1 / self.one_rate
        return self.system.by_class(self._claims("offered") / self.draw_rates)

    def total_count(self) -> float:
        return float(self.throughputs @ self.sojourn)
