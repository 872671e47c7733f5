"""What a `Solution` asks of the method behind it, by positions instead of names."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

from numpy.typing import NDArray

if TYPE_CHECKING:
    from .._laws.count import CountLaw
    from .._laws.time import TimeLaw

TimeKind = Literal["token", "wait", "sojourn"]
CountKind = Literal["inactive", "waiting", "system"]


@dataclass(frozen=True)
class State:
    """A checked state of the queue."""

    # Pairs of a token and the inactive jobs behind its holder. The token is the position of a
    # pool, or under completion of a class. An OI queue's state has a pair (class, 0) for each job.
    parts: Sequence[tuple[int, int]]
    # Whether the user named particular members of a counted pool, rather than its label.
    particular: bool = False


class Analysis(Protocol):
    """A `job_class` of None means all jobs. The solution has refused what is undefined."""

    @property
    def method(self) -> str: ...

    @property
    def empty_probability(self) -> float: ...

    @property
    def log_empty_probability(self) -> float: ...

    @property
    def blocking_probability(self) -> float: ...

    def time_law(self, kind: TimeKind, job_class: int | None) -> "TimeLaw": ...

    def count_law(self, kind: CountKind, job_class: int | None) -> "CountLaw": ...

    def waiting_probability(self, job_class: int | None) -> float: ...

    def joint_pgf(self, z: Sequence[Any], inactive: bool) -> float | complex: ...

    def probability(self, state: State) -> float: ...

    def matching_rates(self) -> NDArray[Any]: ...

    def assignment_rule(self, job_class: int, held: Sequence[int]) -> dict[int, float]: ...

    def class_means(self) -> dict[str, NDArray[Any]]:
        """Those of waiting_probability, mean_wait, mean_time_till_token, mean_sojourn and
        mean_number that are defined and exact."""

    def utilization(self) -> NDArray[Any]:
        """By pool; for MSCCC one value, that of its servers."""
