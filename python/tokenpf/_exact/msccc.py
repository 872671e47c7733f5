"""MSCCC: by polynomials where a class has one job in service, otherwise as an OI queue."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._backend.options import Options
from .._backend.stability import find_load
from .._core import Msccc
from .._laws.inverted_count import Counts
from .._laws.law import Points, Reals
from .._laws.tails import Mixture, Tails
from .._spec.analysis import CountKind, TimeKind
from .._spec.service import Limits
from .._spec.system import System
from .._util.errors import ModelError
from .analysis import TIME_OF, ExactAnalysis
from .counts import LittleCounts, StationCounts, unserved
from .engine import Engine


def analyse(system: System, method: str, options: Options) -> ExactAnalysis:
    assert isinstance(system.service, Limits)
    *groups, (_, servers) = system.service.groups
    plain = max(system.sizes) == 1 and all(most >= min(len(g), servers) for g, most in groups)
    if method == "connected" or (method == "polynomial" and not plain):
        model = "MSCCC" if plain else "MSCCC with limits"
        raise ModelError(f"method={method!r} does not apply to {model}; use method='auto'")
    kind = Polynomial if plain and method in ("auto", "polynomial") else Station
    return kind.of(system, method, options)


class Station(ExactAnalysis):
    """A job waits while it adds no rate, and is then served at once at the servers' rate."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        limits = engine.system.service
        assert isinstance(limits, Limits)
        self.rate, self.servers = float(limits.rate), limits.groups[-1][1]

    def _waits(self) -> Tails:
        return self._tagged("wait", list(range(len(self.system.pools))))

    def _waiting_probabilities(self) -> Reals:
        return self._waits().positive

    def _mean_times(self, kind: TimeKind) -> Reals:
        if kind == "token":
            return self.means.delay
        waits: Reals = self._waits().kept("moments", 1)[0]
        return waits + (kind == "sojourn") / self.rate

    def _throughputs(self) -> Reals:
        return self.system.arrival_array

    def _total_count(self) -> float:
        return float(self.system.arrival_array @ self._mean_times("sojourn"))

    def _radius(self) -> float:
        return 1 / max(find_load(self.system, self.engine.options)[0], 1e-300)

    def _counts(self, kind: CountKind, job_class: int | None) -> Counts:
        if kind != "waiting":
            return super()._counts(kind, job_class)
        if job_class is None:
            return StationCounts(self._radius, partial(unserved, self.engine))
        return self._by_little(kind, job_class)

    def _by_little(self, kind: CountKind, job_class: int) -> Counts:
        rate = float(self.system.arrival_array[job_class])
        return LittleCounts(self._time(TIME_OF[kind], job_class), rate) if rate else Counts()

    def utilization(self) -> Reals:
        return np.array([self.system.arrival_array.sum() / self.rate / self.servers])


class Polynomial(Station):
    """Only the inactive jobs of several classes together need the subsets of the classes."""

    def _ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        with self.engine.run("polynomials") as run:
            station = Msccc(self.system.arrival_array, self.servers, self.rate)
            return question(station, run, *arguments)

    @cached_property
    def _summary(self) -> tuple[float, float, list[Reals]]:
        return self._ask(Msccc.summary)

    @property
    def method(self) -> str:
        return "polynomial"

    @property
    def log_empty_probability(self) -> float:
        return self._summary[0] + 0.0

    def _phases(self, kind: TimeKind) -> Tails:
        if kind not in self._tails:
            _, slack, (spare, waiting, lag) = self._summary
            loads = self.system.arrival_array / self.rate
            share = loads / (slack + loads)
            weights = {
                "sojourn": (np.ones(len(lag)), lag, 0 * lag),
                "wait": (waiting, loads * lag, 0 * lag),
                "token": (share, share * lag, share * lag),
            }[kind]
            self._tails[kind] = TwoPhases(self.rate, slack, spare, weights)
        return self._tails[kind]

    def _waits(self) -> Tails:
        return self._phases("wait")

    def _mean_times(self, kind: TimeKind) -> Reals:
        return self._phases(kind).kept("moments", 1)[0]

    def _time(self, kind: TimeKind, job_class: int | None) -> Mixture:
        return Mixture(self._phases(kind), *self._shares(job_class))

    def _counts(self, kind: CountKind, job_class: int | None) -> Counts:
        if job_class is not None:
            return self._by_little(kind, job_class)
        if kind == "inactive":
            return self._by_subsets()._counts(kind, None)
        excess = partial(self._ask, Msccc.count_transforms, kind == "system")
        return StationCounts(self._radius, excess)

    def _joint(self, z: Points, inactive: bool) -> complex:
        if inactive:
            return self._by_subsets()._joint(z, True)
        return complex(self._ask(Msccc.joint_transform, z))

    def _by_subsets(self) -> Station:
        return Station(replace(self.engine, method="auto"))


class TwoPhases(Tails):
    """In units of the service time and with the weights (shared, both, own), the transform of a
    class's tail is (shared + both / (spare + s)) / (slack + s) + own / (spare + s)."""

    def __init__(self, rate: float, slack: float, spare: Reals, weights: tuple[Reals, ...]) -> None:
        self._rate, self._slack, self._spare, self._weights = rate, slack, spare, weights
        self.positive = np.minimum(weights[0] + weights[2], 1)
        self.decay, self.fastest = rate * np.minimum(slack, spare), rate * max(slack, 1)

    def transforms(self, points: Points) -> Points:
        (shared, both, own), s = self._weights, points[:, None] / self._rate
        late = 1 / (self._spare + s)
        return ((shared + both * late) / (self._slack + s) + own * late) / self._rate

    def endings(self, points: Points) -> Points:
        (shared, both, own), s = self._weights, points[:, None] / self._rate
        late = self._spare / (self._spare + s)
        return (shared * self._slack - both + both * late) / (self._slack + s) + own * late

    def moments(self, count: int) -> Reals:
        (shared, both, own), rows = self._weights, []
        first, second = self._rate * self._slack, self._rate * self._spare
        with np.errstate(over="ignore", invalid="ignore"):
            late = both / self._spare
            for _ in range(count):
                shared, own, late = (shared + late) / first, own / second, late / second
                rows.append(shared + own)
        return np.array(rows)
