"""The paper's inner sum over n_1, …, n_i of Π α_j^n_j / (η(1) ⋯ η(φ)), with φ = i + Σ n_j jobs."""

import math
from collections.abc import Sequence
from typing import Any

from .._spec.speed import Speed
from .._util.errors import ModelError
from ._limits import too_large
from ._queue import Queue, Real

MOST_JOBS = 10**6
# A function η's series stops at terms this far below its largest.
NEGLIGIBLE = 1e-22


class Series:
    """Terms are taken one by one for the φ that `speeds` covers, and in closed form beyond."""

    def __init__(self, queue: Queue, largest_alpha: Real) -> None:
        system, speed, number = queue.system, queue.system.speed, queue.number
        # η beyond `speeds`, or None if the series ends there.
        self.limit: Real | None = None
        self.speeds: list[Real]
        if system.capacity is not None:
            if system.capacity > MOST_JOBS:
                raise too_large(f"sums over at most {MOST_JOBS} jobs, which is below the capacity")
            self.speeds = [number(speed(jobs)) for jobs in range(1, system.capacity + 1)]
        elif speed.function is not None:
            self.speeds = _speeds_until_negligible(speed, float(largest_alpha), queue.longest + 1)
        else:
            assert speed.limit is not None
            self.speeds, self.limit = list(map(number, speed.first)), number(speed.limit)

    def __call__(self, alphas: Sequence[Any]) -> Any:
        if self.limit is not None and not self.speeds:
            # Remark 1.
            return math.prod(1 / (self.limit - alpha) for alpha in alphas)
        return sum(self.by_jobs(alphas))

    def by_jobs(self, alphas: Sequence[Any]) -> list[Any]:
        """The terms with φ = 0, 1, …; if the series has no end, the last is all that remain."""
        terms: list[Any] = [1] + [0] * len(self.speeds)
        rest: Any = 0
        for alpha in alphas:
            # The φ-th job either holds this token or is inactive behind its holder.
            before, terms = terms, [0]
            for jobs, speed in enumerate(self.speeds):
                terms.append((before[jobs] + alpha * terms[jobs]) / speed)
            if self.limit is not None:
                rest = (before[-1] + rest + alpha * terms[-1]) / (self.limit - alpha)
        return terms if self.limit is None else [*terms, rest]

    def converges(self, alpha: Real) -> bool:
        return self.limit is None or alpha < self.limit


def _speeds_until_negligible(speed: Speed, alpha: float, length: int) -> list[Real]:
    """η(1), η(2), … for the slowest series: the longest tuple with the largest α throughout."""
    speeds: list[Real] = [float(speed(jobs)) for jobs in range(1, length + 1)]
    # A term over the largest so far.
    term = 1.0
    while term > NEGLIGIBLE:
        jobs = len(speeds)
        if jobs >= MOST_JOBS:
            raise ModelError(
                f"the series in eta has not converged after {MOST_JOBS} terms: eta({jobs}) is "
                f"{speeds[-1]:.6g}, and it must end up above {alpha:.6g} for the model to be stable"
            )
        speeds.append(float(speed(jobs + 1)))
        term = min(1.0, term * alpha / speeds[-1] * jobs / (jobs + 1 - length))
    return speeds
