from collections.abc import Callable, Sequence
from typing import ClassVar, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Reals: TypeAlias = NDArray[np.float64]
_Points: TypeAlias = NDArray[np.complex128]
_Counts: TypeAlias = NDArray[np.int64]
_Plan: TypeAlias = tuple[int, int, int, int, int]

__all__ = [
    "Chains",
    "Msccc",
    "Problem",
    "Run",
    "Solver",
    "Tagged",
    "__version__",
    "instruction_set",
]

__version__: str
instruction_set: str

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
        service: _Reals,
        additive: bool,
        arrival_rates: _Reals,
        offsets: _Counts,
        draws: _Counts,
        degree: int | None,
        speeds: _Reals | None,
        closed: bool,
    ) -> Self: ...
    def load(self, run: Run) -> tuple[float, list[int]]: ...
    def held_probabilities(self, run: Run) -> _Reals: ...
    def is_symmetric(self, run: Run) -> bool: ...

@final
class Solver:
    def __new__(cls, problem: Problem, method: str) -> Self: ...
    def summary(self, run: Run) -> tuple[str, float, _Reals, _Reals]: ...
    def utilization(self, run: Run) -> _Reals: ...
    def decay_rates(self, run: Run) -> _Reals: ...
    def log_level_probabilities(self, run: Run) -> _Reals: ...
    def delay_transforms(
        self, run: Run, points: _Points, claims: bool
    ) -> tuple[_Points, _Points]: ...
    def delay_moments(self, run: Run, count: int, claims: bool) -> tuple[_Reals, _Reals]: ...
    def immediate_claims(self, run: Run, held: _Counts | None) -> _Reals: ...
    def log_assignment_weight(self, run: Run, held: _Counts) -> float: ...
    def count_transforms(
        self, run: Run, marks: tuple[NDArray[np.bool_], _Reals], z: _Points, complements: _Points
    ) -> tuple[float, _Points]: ...
    def joint_transform(self, run: Run, waiting: _Points, holding: _Points) -> complex: ...

@final
class Tagged:
    def __new__(cls, problem: Problem, pools: Sequence[int], waiting: bool) -> Self: ...
    def outline(self, run: Run) -> list[tuple[float, float]]: ...
    def transforms(self, run: Run, points: _Points, ending: bool) -> _Points: ...
    def moments(self, run: Run, count: int) -> _Reals: ...
    def unserved_transforms(
        self, run: Run, z: _Points, complements: _Points
    ) -> tuple[float, _Points]: ...

@final
class Msccc:
    def __new__(cls, arrival_rates: _Reals, servers: int, service_rate: float) -> Self: ...
    def summary(self, run: Run) -> tuple[float, float, list[_Reals]]: ...
    def count_transforms(
        self, run: Run, served: bool, z: _Points, complements: _Points
    ) -> tuple[float, _Points]: ...
    def joint_transform(self, run: Run, z: _Points) -> complex: ...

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
        speeds: Sequence[float],
        capacity: int | None,
        most_jobs: int | None,
        limits: tuple[Sequence[tuple[Sequence[int], int]], float] | None,
        service_is_function: bool,
        functions: object,
    ) -> Chains: ...
    @staticmethod
    def sampling(run: Run, problem: Problem, plan: _Plan) -> Chains: ...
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
