"""The stationary law (theorem 1), and its sums over the ordered tuples of distinct tokens."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._spec.analysis import CountKind
from .._spec.service import ROUNDING
from .._util.errors import ModelError
from ._assignment import Assignment
from ._limits import out_of_range
from ._queue import Queue, Real, Stream, Tokens
from ._series import Series

# By stream, λ_c (z_c − 1) for a generating function, which Little's law turns into −s.
Shifts = Mapping[Stream, Any]


@dataclass(frozen=True, eq=False)
class Step:
    """The j-th place of a tuple (T_1, …, T_i)."""

    token: int  # T_j
    held: Tokens  # {T_1, …, T_j}
    claim_rate: Real  # λ_{T_j}({T_1, …, T_{j−1}})
    service: Real  # k(T_1, …, T_j)
    alpha: Real  # α_j = λ_U({T_1, …, T_j}) / k(T_1, …, T_j)
    # `claim_rate` over the arrival rate of the token's classes. Times λ_c it is the paper's G.
    claim_share: Real
    # Only in MSCCC does a token's holder wait for a server.
    holder_waits: bool

    def counts_holder(self, kind: CountKind) -> bool:
        return kind == "system" or (kind == "waiting" and self.holder_waits)


class ProductForm:
    """Weights are stationary probabilities over π(0), so that `total` is 1/π(0)."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.assignment = queue, Assignment(queue)
        self._next = self._list_steps()
        self._steps = [step for steps in self._next.values() for step in steps.values()]
        largest_alpha = max((step.alpha for step in self._steps), default=0)
        self._series = Series(queue, largest_alpha)
        numbers = [*self._series.speeds, self._series.limit, *(s.rate for s in queue.streams)]
        numbers += [x for step in self._steps for x in (step.claim_rate, step.service)]
        numbers += queue.system.rates or ()
        self.is_exact = not any(isinstance(number, float) for number in numbers)
        self.require_quick(passes=len(queue.tuple_counts))

        # The weights of the held sets: at any time, and when there is room for an arrival.
        self.held: dict[Tokens, Real] = defaultdict(int)
        self.held_with_room: dict[Tokens, Real] = defaultdict(int)
        self.blocked: Real = 0
        # The derivatives of the weights by one class's arrival rate, which give the means.
        self._by_inactive_rate: dict[Tokens, Real] = defaultdict(int)
        self._by_claim_rate: dict[Step, Real] = defaultdict(int)
        for steps in self._tuples():
            self._add(steps)
        self.total, self.admitted = sum(self.held.values()), sum(self.held_with_room.values())
        if not self.total < math.inf:
            raise out_of_range()

    def weight(self, tokens: Sequence[int], inactive: Sequence[int]) -> Real:
        """Theorem 1, for the state (T_1, n_1, …, T_i, n_i)."""
        held: Tokens = frozenset()
        factors: list[Real] = []
        for token, count in zip(tokens, inactive, strict=True):
            if (step := self._next[held].get(token)) is None:
                return 0
            factors += [step.claim_rate / step.service] + [step.alpha] * count
            held = step.held
        speed = self.queue.system.speed
        return math.prod(factor / speed(jobs) for jobs, factor in enumerate(factors, 1))

    def transform(self, kind: CountKind, shifts: Shifts) -> Any:
        """E[Π z_c^count_c]: theorem 2 for inactive jobs, and theorem 4 for all."""
        ratios, alphas = self._shifted(kind, shifts)
        weights = (
            ratio * self._series([alphas[step] for step in steps])
            for steps in self._tuples()
            if (ratio := math.prod(ratios[step] for step in steps))
        )
        try:
            return sum(weights) / self.total
        except OverflowError:
            raise out_of_range() from None

    def converges(self, kind: CountKind, shifts: Shifts) -> bool:
        """Whether `transform` does, at real shifts that leave no rate negative."""
        ratios, alphas = self._shifted(kind, shifts)
        return all(
            self._series.converges(alphas[steps[-1]])
            for steps in self._tuples()
            if steps and all(ratios[step] for step in steps)
        )

    def mean_per_rate(self, kind: CountKind, stream: Stream) -> Real:
        """The stream's mean count over its arrival rate; at a rate of zero, the limit."""
        inactive = (w for held, w in self._by_inactive_rate.items() if stream.tokens <= held)
        holders = (
            weight
            for step, weight in self._by_claim_rate.items()
            if step.token in stream.tokens and step.counts_holder(kind)
        )
        return (sum(inactive) + sum(holders)) / self.total

    def require_quick(self, passes: int) -> None:
        self.queue.require_quick(passes, len(self._series.speeds))

    def _add(self, steps: Sequence[Step]) -> None:
        held = steps[-1].held if steps else frozenset()
        ratios = [step.claim_rate / step.service for step in steps]
        alphas = [step.alpha for step in steps]
        # Π_λ / Π_k, and the sum over n_1, …, n_i.
        ratio, series = math.prod(ratios, start=self.queue.number(1)), self._series(alphas)
        self.held[held] += ratio * series
        if self.queue.system.capacity is None:
            self.held_with_room[held] += ratio * series
        else:
            *with_room, full = self._series.by_jobs(alphas)
            self.held_with_room[held] += ratio * sum(with_room)
            self.blocked += ratio * full
        for j, step in enumerate(steps):
            # The derivative of a geometric series is its square, so α_j comes twice.
            derivative = self._series([*alphas, step.alpha])
            self._by_inactive_rate[step.held] += ratio * derivative / step.service
            others = math.prod(ratios[:j] + ratios[j + 1 :])
            self._by_claim_rate[step] += others * series * step.claim_share / step.service

    def _shifted(self, kind: CountKind, shifts: Shifts) -> tuple[dict[Step, Any], dict[Step, Any]]:
        """By step, λ_{T_j} / k and α_j, with z_c on each counted job."""
        ratios, alphas = {}, {}
        for step in self._steps:
            claim_rate = step.claim_rate
            if step.counts_holder(kind):
                shift = sum(x for stream, x in shifts.items() if step.token in stream.tokens)
                claim_rate += step.claim_share * shift
            ratios[step] = claim_rate / step.service
            shift = sum(x for stream, x in shifts.items() if stream.tokens <= step.held)
            alphas[step] = step.alpha + shift / step.service
        return ratios, alphas

    def _tuples(self) -> Iterator[tuple[Step, ...]]:
        pending: list[tuple[Step, ...]] = [()]
        while pending:
            yield (steps := pending.pop())
            held = steps[-1].held if steps else frozenset()
            pending += [(*steps, step) for step in self._next[held].values()]

    def _list_steps(self) -> dict[Tokens, dict[int, Step]]:
        """By held set and token, the step that can come next."""
        steps: dict[Tokens, dict[int, Step]] = {}
        pending: list[Tokens] = [frozenset()]
        while pending:
            if (held := pending.pop()) not in steps:
                has_room = len(held) < self.queue.longest
                rates = self.assignment.claim_rates(held) if has_room else {}
                steps[held] = {t: self._step(held, t, rate) for t, rate in rates.items()}
                pending += [step.held for step in steps[held].values()]
        return steps

    def _step(self, before: Tokens, token: int, claim_rate: Real) -> Step:
        queue, held = self.queue, before | {token}
        service, service_before = queue.service(held), queue.service(before)
        if queue.system.service is not None and service < service_before * (1 - ROUNDING):
            raise ModelError(
                "service must not fall as more is held, but it does at "
                + queue.system.service.describe(queue.counts(held))
            )
        return Step(
            token,
            held,
            claim_rate,
            service,
            alpha=queue.inactive_rate(held) / service,
            claim_share=(
                1 if queue.has_own_tokens else claim_rate / queue.compatible_rate(held - before)
            ),
            holder_waits=queue.system.limits is not None and service == service_before,
        )
