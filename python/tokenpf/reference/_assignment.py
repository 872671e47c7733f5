"""Which free token an arrival claims, and so the paper's rates λ_t(S)."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

from .._util import checks as check
from .._util.errors import ModelError, not_exact
from ._limits import out_of_range
from ._queue import Queue, Real, Stream, Tokens, lifted

# Rules in floats meet the assignment condition only up to rounding.
TOLERANCE = 1e-9


class Assignment:
    def __init__(self, queue: Queue) -> None:
        self._queue, self._rule = queue, queue.system.assignment
        self._is_explicit = self._rule not in ("longest_idle", "balanced")
        self._compatible_rates: dict[Tokens, Real] = {}
        self._idle_weights: dict[Tokens, Real] = {}
        if self._is_explicit:
            self._require_the_condition()

    def claim_rates(self, held: Tokens) -> dict[int, Real]:
        """λ_t(held), by free token t."""
        queue = self._queue
        if queue.has_own_tokens:
            # Section 4.3: a class's tokens are indistinguishable, so one stands for its label.
            return {min(s.tokens - held): s.rate for s in queue.streams if s.tokens - held}
        idle = queue.claimable - held
        if self._is_explicit:
            rates: dict[int, Real] = dict.fromkeys(idle, Fraction(0))
            for stream in queue.streams:
                for token, probability in self.choice(stream, held).items() if stream.rate else ():
                    rates[token] += stream.rate * probability
            return rates
        # These ratios telescope along any tuple, which is the assignment condition.
        total = self._compatible_rate(queue.claimable)
        return {t: total * (self._idle_weight(idle - {t}) / self._idle_weight(idle)) for t in idle}

    def choice(self, stream: Stream, held: Tokens) -> Mapping[int, Real]:
        """The probability that an arrival of the stream claims each of its free tokens."""
        free = stream.tokens - held
        if not free:
            return {}
        if callable(self._rule):
            return self._users_choice(stream, free)
        if self._is_explicit or self._queue.has_own_tokens:
            return dict.fromkeys(free, Fraction(1, len(free)))
        if never_held := free - self._queue.claimable:
            return {t: Fraction(t in never_held, len(never_held)) for t in free}
        idle = self._queue.claimable - held
        weights: dict[int, Real] = defaultdict(Fraction)
        for order, weight in self._idle_orders(idle):
            weights[next(token for token in order if token in free)] += weight
        return {token: weights[token] / self._idle_weight(idle) for token in free}

    def _idle_orders(self, idle: Tokens) -> Iterator[tuple[tuple[int, ...], Real]]:
        """Each order of the idle tokens, longest idle first, with its stationary weight.

        The weight is that of Adan and Weiss, whose state the paper's remark 2 describes.
        """
        total = self._compatible_rate(self._queue.claimable)
        for order in itertools.permutations(idle):
            heads = (frozenset(order[: j + 1]) for j in range(len(order)))
            yield order, math.prod(total / self._compatible_rate(head) for head in heads)

    def _idle_weight(self, idle: Tokens) -> Real:
        if idle not in self._idle_weights:
            self._idle_weights[idle] = sum(weight for _, weight in self._idle_orders(idle))
            if not self._idle_weights[idle] < math.inf:
                raise out_of_range()
        return self._idle_weights[idle]

    def _compatible_rate(self, tokens: Tokens) -> Real:
        if tokens not in self._compatible_rates:
            self._compatible_rates[tokens] = self._queue.compatible_rate(tokens)
        return self._compatible_rates[tokens]

    def _users_choice(self, stream: Stream, free: Tokens) -> dict[int, Real]:
        """The user's rule sees a pool's name once for each of its free tokens."""
        assert callable(self._rule)
        job_class = self._queue.system.classes[stream.job_class]
        names = {token: self._name(token) for token in sorted(free)}
        offered = tuple(names.values())
        answer = self._rule(job_class, offered)
        call = f"assignment({job_class!r}, {offered!r})"
        if not isinstance(answer, Mapping) or any(name not in offered for name in answer):
            raise ModelError(
                f"{call} must map free tokens to probabilities, not {check.shown(answer)}"
            )
        shares = {
            name: lifted(check.rate(answer.get(name, 0), f"{call}[{name!r}]", zero=True))
            for name in offered
        }
        if not math.isclose(sum(shares.values()), 1, rel_tol=TOLERANCE):
            raise ModelError(f"the probabilities of {call} must add up to 1: {check.shown(answer)}")
        return {token: shares[name] / offered.count(name) for token, name in names.items()}

    def _require_the_condition(self) -> None:
        """Condition 1. Swaps of neighbours give every permutation, so they are enough."""
        tokens = self._queue.claimable
        sets = (itertools.combinations(tokens, size) for size in range(len(tokens) + 1))
        rates = {held: self.claim_rates(held) for held in map(frozenset, itertools.chain(*sets))}
        total = self._compatible_rate(tokens)
        for held, first in rates.items():
            for s, t in itertools.combinations(first, 2):
                one_way = first[s] / total * rates[held | {s}][t]
                other_way = first[t] / total * rates[held | {t}][s]
                if not math.isclose(one_way, other_way, rel_tol=TOLERANCE):
                    raise not_exact(
                        "the assignment rule breaks the assignment condition: with "
                        f"{[self._name(token) for token in sorted(held)]} held, claiming "
                        f"{self._name(s)!r} and then {self._name(t)!r} has the product of rates "
                        f"{float(one_way * total):.6g}, and the other order "
                        f"{float(other_way * total):.6g}"
                    )

    def _name(self, token: int) -> object:
        return self._queue.system.pools[self._queue.labels[token]]
