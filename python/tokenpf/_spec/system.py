"""What every model lowers to, and what the routes, the reference and the estimators read."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._util.checks import Names, Number
from .._util.errors import ModelError
from .service import Service
from .speed import Speed

# A class's draws: pairs of a pool's position and how many of it a job draws, by rising position.
Draws = tuple[tuple[int, int], ...]
Rule = Callable[[Any, tuple[Any, ...]], Mapping[Any, float]]
Kind = Literal["tokens", "servers", "completion", "oi", "msccc"]

# The size of a class's pool in an OI queue with infinitely many tokens.
UNLIMITED = 2**62


@dataclass(frozen=True, eq=False)
class System:
    """A model by positions instead of names. A single server is a pool of one.

    kind        a job claims
    tokens      one token; `rates` or `service` gives the total rate
    servers     one server, at which it starts service (cancel-on-start)
    completion  nothing: each server works on its oldest compatible job (matching too)
    oi          a token of its class's own pool; `service` gives the total rate
    msccc       as in `oi`, and `service` is a `Limits`
    """

    kind: Kind
    pools: Sequence[Hashable]
    sizes: Sequence[int]
    classes: Sequence[Hashable]
    arrival_rates: Sequence[Number]
    draws: Sequence[Draws]
    # The rate of one token of each pool, if the service is additive.
    rates: Sequence[Number] | None = None
    service: Service | None = None
    # Redundancy-d: the one class picks this many of all servers; its draws list every pool whole.
    degree: int | None = None
    speed: Speed = field(default_factory=Speed)
    capacity: int | None = None
    assignment: str | Rule = "longest_idle"
    # Whether the servers were given as a count, so that 0, 1, … name the members of the one pool.
    counted: bool = False

    @property
    def is_steady(self) -> bool:
        """Whether η is constant and there is no capacity, so that no later job changes a delay."""
        return self.speed.is_constant and self.capacity is None

    @property
    def is_unlimited(self) -> bool:
        return self.kind == "oi" and self.sizes[0] == UNLIMITED

    @property
    def pool_word(self) -> str:
        """What the user calls the things that `pools` names."""
        return {"tokens": "token", "oi": "class", "msccc": "class"}.get(self.kind, "server")

    @cached_property
    def pool_names(self) -> Names:
        return Names(self.pools, self.pool_word)

    @cached_property
    def class_names(self) -> Names:
        return Names(self.classes, "class")

    @cached_property
    def size_array(self) -> NDArray[np.int64]:
        return np.array(self.sizes, np.int64)

    @cached_property
    def rate_array(self) -> NDArray[np.float64]:
        """The additive rates, without η."""
        return np.array(self.rates, float)

    @cached_property
    def arrival_array(self) -> NDArray[np.float64]:
        return np.array(self.arrival_rates, float)

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        """Class c owns the rows `offsets[c]:offsets[c + 1]` of `draw_array`."""
        return np.cumsum([0, *map(len, self.draws)], dtype=np.int64)

    @cached_property
    def draw_array(self) -> NDArray[np.int64]:
        """All classes' draws, as rows of a pool and a count."""
        flat = chain.from_iterable(chain.from_iterable(self.draws))
        return np.fromiter(flat, np.int64).reshape(-1, 2)

    @cached_property
    def draw_classes(self) -> NDArray[np.int64]:
        """The class of each row of `draw_array`."""
        return np.repeat(np.arange(len(self.classes)), np.diff(self.offsets))

    @cached_property
    def has_fixed_tokens(self) -> NDArray[np.bool_]:
        """By class, whether all its jobs have the same set of tokens."""
        if self.degree is not None:
            return np.array([self.degree == sum(self.sizes)])
        pools, counts = self.draw_array.T
        return np.logical_and.reduceat(counts == self.size_array[pools], self.offsets[:-1])

    def class_position(self, job_class: object) -> int | None:
        """None, which means all jobs, stays None."""
        return None if job_class is None else self.class_names.position(job_class)

    def require_wait(self, question: str) -> None:
        """Refuses a question about the time or the jobs before service, where there is none."""
        self.require_tokens(question)
        if self.kind not in ("servers", "msccc") and self.rates is None:
            raise ModelError(
                f"{question} is undefined here, because holding a token need not mean being "
                "served; ask for time_till_token, number_inactive or sojourn_time"
            )

    def require_tokens(self, question: str) -> None:
        """Refuses a question about claiming tokens, where jobs claim none."""
        if self.kind == "completion":
            raise ModelError(
                f"{question} is undefined under cancel-on-completion and in Matching, where a job "
                "claims no server; ask for sojourn_time or number_in_system"
            )
