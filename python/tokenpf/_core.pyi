from collections.abc import Callable, Sequence
from typing import ClassVar, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Reals: TypeAlias = NDArray[np.float64]
_Points: TypeAlias = NDArray[np.complex128]
_Counts: TypeAlias = NDArray[np.int64]
_Tag: TypeAlias = tuple[Sequence[int], bool]
_Limits: TypeAlias = tuple[Sequence[tuple[Sequence[int], int]], float]
_Plan: TypeAlias = tuple[int, int, int, int, int]

__all__ = [
    "Chains",
    "Problem",
    "Run",
    "Solver",
    "__version__",
    "instruction_set",
    "methods",
]

__version__: str
instruction_set: str
methods: list[str]

@final
class Run:
    def __new__(
        cls, threads: int | None, memory_limit: int | None, report: Callable[[float], None] | None
    ) -> Self: ...
    def thread_count(self) -> int: ...
    def memory_budget(self) -> float: ...
    def require_memory(self, size: float, purpose: str) -> None: ...

@final
class Problem:
    def __new__(
        cls,
        completion: bool,
        sizes: _Counts,
        service: tuple[_Reals, bool] | _Limits,
        arrival_rates: _Reals,
        offsets: _Counts,
        draws: _Counts,
        picks: tuple[int | None, bool],
    ) -> Self: ...
    def at_speed(self, speed: float, speeds: _Reals | None, closed: bool) -> Problem: ...
    def load(self, run: Run, arrival_rates: _Reals | None) -> tuple[float, list[int]]: ...
    def held_probabilities(self, run: Run) -> _Reals: ...
    def is_symmetric(self, run: Run) -> bool: ...

@final
class Solver:
    def __new__(cls, problem: Problem, method: str | None) -> Self: ...
    def summary(self, run: Run) -> tuple[str, float | None, _Reals, _Reals]: ...
    def log_empty_probability(self, run: Run) -> float: ...
    def utilization(self, run: Run) -> _Reals: ...
    def decay_rates(self, run: Run) -> _Reals: ...
    def log_level_probabilities(self, run: Run) -> _Reals: ...
    def delay_transforms(
        self, run: Run, points: _Points, claims: bool
    ) -> tuple[_Points, _Points]: ...
    def delay_moments(self, run: Run, count: int, claims: bool) -> tuple[_Reals, _Reals]: ...
    def density(
        self, run: Run, shares: _Reals, with_service: bool, depth: float
    ) -> tuple[_Reals, _Reals] | None: ...
    def immediate_claims(self, run: Run, held: _Counts | None) -> _Reals: ...
    def log_assignment_weight(self, run: Run, held: _Counts) -> float: ...
    def count_transforms(
        self, run: Run, marks: tuple[NDArray[np.bool_], _Reals], z: _Points, complements: _Points
    ) -> tuple[float, _Points]: ...
    def joint_transform(self, run: Run, waiting: _Points, holding: _Points) -> complex: ...
    def tagged_outline(self, run: Run, tag: _Tag) -> list[tuple[float, float]]: ...
    def tagged_transforms(self, run: Run, tag: _Tag, points: _Points, ending: bool) -> _Points: ...
    def tagged_moments(self, run: Run, tag: _Tag, count: int) -> _Reals: ...
    def unserved_transforms(
        self, run: Run, z: _Points, complements: _Points
    ) -> tuple[float, _Points]: ...

@final
class Chains:
    PIECES: ClassVar[int]
    TIME_SHIFT: ClassVar[int]
    @staticmethod
    def simulation(
        run: Run,
        problem: Problem,
        plan: _Plan,
        rule: str,
        ranks: Sequence[int],
        speeds: Sequence[float],
        capacity: int | None,
        most_jobs: int | None,
        limits: _Limits | None,
        service_is_function: bool,
        functions: object,
        rules: object,
    ) -> Chains: ...
    @staticmethod
    def sampling(run: Run, problem: Problem, plan: _Plan, grouped: bool) -> Chains: ...
    def group_heights(self, first: int, end: int) -> list[tuple[float, NDArray[np.float64]]]: ...
    def take_groups(self) -> list[tuple[float, NDArray[np.float64], NDArray[np.float64]]]: ...
    def extend(
        self,
        run: Run,
        lengths: NDArray[np.uint64],
        seconds: float | None,
        progress: tuple[int, int],
    ) -> _Reals: ...
    def coarsen(self) -> None: ...
    def sums(self, warm_up: int) -> list[_Reals]: ...
    def histogram(self, warm_up: int, row: int, of_counts: bool) -> tuple[int, _Reals]: ...
