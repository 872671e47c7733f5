"""The user's functions as the simulator calls them: by positions, checked, and in its units."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .. import _checks as check
from .._errors import ModelError

if TYPE_CHECKING:
    from .engine import Engine

# Probabilities in floats add up to 1 only roughly.
TOLERANCE = 1e-9


class Functions:
    def __init__(self, engine: "Engine") -> None:
        self._engine, self._system = engine, engine.system

    def speed(self, jobs: int) -> float:
        speed = float(self._system.speed(jobs))
        return self._engine.within_span(speed, self._engine.speed_unit, f"eta({jobs})")

    def service(self, held: list[int]) -> float:
        assert self._system.service is not None
        rate = float(self._system.service(tuple(held)))
        return self._engine.within_span(rate, self._engine.service_unit, "a service rate")

    def describe_fall(self, fewer: list[int], more: list[int]) -> str:
        service = self._system.service
        assert service is not None
        high, low = (
            f"{float(service(n)):g} at {service.describe(n)}" for n in map(tuple, (fewer, more))
        )
        return f"service must not fall as more is held, but it is {high} and {low}"

    def assign(self, job_class: int, free: list[int]) -> list[float]:
        """The rule sees the job's free tokens, a pool's name once for each."""
        system = self._system
        assert callable(system.assignment)
        names = [system.pools[pool] for pool, _ in system.draws[job_class]]
        counts = dict(zip(names, free, strict=True))
        offered = tuple(name for name, count in counts.items() for _ in range(count))
        answer = system.assignment(system.classes[job_class], offered)
        call = f"assignment({system.classes[job_class]!r}, {check.shown(offered)})"
        if not isinstance(answer, Mapping) or not all(counts.get(name) for name in answer):
            raise ModelError(
                f"{call} must map free tokens to probabilities, not {check.shown(answer)}"
            )
        shares = [float(check.rate(answer.get(n, 0), f"{call}[{n!r}]", zero=True)) for n in names]
        if abs(sum(shares) - 1) > TOLERANCE:
            raise ModelError(f"the probabilities of {call} must add up to 1: {check.shown(answer)}")
        return shares
