"""The user's functions as the simulator calls them: by positions, checked, and in its units."""

from typing import TYPE_CHECKING

from .._spec.assignment import users_choice

if TYPE_CHECKING:
    from .engine import Engine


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
        return users_choice(self._system, job_class, free)
