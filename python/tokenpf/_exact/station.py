"""MSCCC, where a job that holds a token may still have to wait."""

import numpy as np

from .._backend.engine import Engine
from .._laws.inverted_count import Counts
from .._laws.law import Reals
from .._laws.tails import Tails
from .._spec.analysis import TIME_OF, CountKind, TimeKind
from .analysis import ExactAnalysis
from .counts import LittleCounts, UnservedCounts


class Station(ExactAnalysis):
    """A job waits while it adds no rate, and is then served at once at the servers' rate."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        assert self.system.limits is not None
        self.rate, self.servers = float(self.system.limits.rate), self.system.limits.servers

    def _waits(self) -> Tails:
        return self._tagged("wait", list(range(len(self.system.pools))))

    def _waiting_probabilities(self) -> Reals:
        return self._waits().positive

    def _mean_times(self, kind: TimeKind) -> Reals:
        if kind == "token":
            return self.means.delay
        waits: Reals = self._waits().kept("moments", 1)[0]
        return waits + (kind == "sojourn") / self.rate

    def _total_count(self) -> float:
        return float(self.system.arrival_array @ self._mean_times("sojourn"))

    def _counts(self, kind: CountKind, job_class: int | None) -> Counts:
        if job_class is None:
            return UnservedCounts(self.engine) if kind == "waiting" else super()._counts(kind, None)
        rate = float(self.system.arrival_array[job_class])
        # A class's jobs start in order of arrival. One at a time, they also leave in that order.
        if rate and (kind != "system" or self.system.sizes[job_class] == 1):
            return LittleCounts(self._time(TIME_OF[kind], job_class), rate)
        return super()._counts(kind, job_class)

    def utilization(self) -> Reals:
        return np.array([self.system.arrival_array.sum() / self.rate / self.servers])
