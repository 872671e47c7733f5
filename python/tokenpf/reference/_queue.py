"""Any model as the paper's queue: single tokens, and classes that each have a fixed set of them."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from .._spec.system import System
from .._util.checks import Number
from ._limits import FRACTION_COST, count_tuples, require_few, require_quick, too_large

Real = float | Fraction
Tokens = frozenset[int]


def lifted(number: Number) -> Real:
    """An integer as a fraction, so that dividing by it stays exact."""
    return Fraction(number) if isinstance(number, int) else number


@dataclass(frozen=True, eq=False)
class Stream:
    """A class of the paper: the `share` of a model's class that has one set of tokens."""

    job_class: int
    share: Fraction
    rate: Real  # λ_c
    tokens: Tokens  # T_c
    # Under completion, the servers that work on the job that holds the token.
    servers: Tokens = frozenset()


class Queue:
    """Tokens are numbered from 0. `labels` gives each one's pool, or under completion its class."""

    def __init__(self, system: System) -> None:
        if system.is_unlimited:
            raise too_large("cannot list infinitely many tokens, which tokens= would make finite")
        require_few(sum(system.sizes), "tokens or servers")
        self.system = system
        # Sections 6.2, 7.2, 7.3.2 and 7.4: no two classes compete for a token.
        self.has_own_tokens = system.has_own_pools or not system.claims_tokens
        self.server_pools = [pool for pool, size in enumerate(system.sizes) for _ in range(size)]
        given = [*system.arrival_rates, *(system.rates or ()), system.speed(1)]
        given.append(system.service(self.counts(frozenset([0]))) if system.service else 1)
        self._has_floats = any(isinstance(number, float) for number in given)
        self.streams = self._list_streams()
        completion = not system.claims_tokens
        self.labels = [s.job_class for s in self.streams] if completion else self.server_pools
        # A token that no arriving job can claim is never held.
        self.claimable = frozenset().union(*(s.tokens for s in self.streams if s.rate))
        self.longest = min(len(self.labels), system.capacity or len(self.labels))
        if self.has_own_tokens:
            self.tuple_counts = count_tuples((len(s.tokens) for s in self.streams), self.longest)
        else:
            # The assignment rule orders the idle tokens too, so a capacity saves nothing.
            self.tuple_counts = count_tuples([1] * len(self.claimable), len(self.claimable))
        self.require_quick(len(self.tuple_counts), system.capacity or len(system.speed.first))

    def number(self, value: Number) -> Real:
        """A float in a model of floats, because mixing the two kinds is slow."""
        return float(value) if self._has_floats else lifted(value)

    def require_quick(self, passes: int, terms: int) -> None:
        """Refuses too many passes over the tuples, with series of this many terms in each."""
        # Fractions also grow longer with every term, and with every independent pick.
        picks = (self.system.degree or 0) * self.system.replace
        cost = 1 if self._has_floats else FRACTION_COST * (1 + terms / 100) * (1 + picks / 30) ** 2
        require_quick(self.tuple_counts, passes * (1 + terms) * cost)

    def service(self, held: Tokens) -> Real:
        """The paper's k."""
        if self.system.service is not None:
            return self.number(self.system.service(self.counts(held)))
        return self.number(sum(map(self.server_rate, self.busy_servers(held))))

    def inactive_rate(self, held: Tokens) -> Real:
        """λ_U: the arrival rate of the jobs that find all their tokens held."""
        return self.number(sum(stream.rate for stream in self.streams if stream.tokens <= held))

    def compatible_rate(self, tokens: Tokens) -> Real:
        """The arrival rate of the jobs that can claim at least one of the tokens."""
        return self.number(sum(stream.rate for stream in self.streams if stream.tokens & tokens))

    def server_rate(self, server: int) -> Real:
        assert self.system.rates is not None
        return self.number(self.system.rates[self.server_pools[server]])

    def busy_servers(self, held: Tokens) -> Tokens:
        if self.system.claims_tokens:
            return held
        return frozenset().union(*(self.streams[token].servers for token in held))

    def counts(self, servers: Tokens) -> tuple[int, ...]:
        """How many of them each pool has."""
        tally = Counter(self.server_pools[server] for server in servers)
        return tuple(tally[pool] for pool in range(len(self.system.sizes)))

    def labelled(self, labels: Iterable[int]) -> list[int]:
        """Distinct tokens with these labels, the lowest of each first."""
        seen: Counter[int] = Counter()
        tokens = []
        for label in labels:
            tokens.append(self.labels.index(label) + seen[label])
            seen[label] += 1
        return tokens

    def _list_streams(self) -> list[Stream]:
        streams: list[Stream] = []
        for job_class, rate in enumerate(self.system.arrival_rates):
            for draws, total in self._kinds_of_draws(job_class):
                ways = math.prod(math.comb(len(pool), count) for pool, count in draws)
                require_few(len(streams) + ways, "sets of tokens")
                share = total / ways
                for picks in itertools.product(*itertools.starmap(itertools.combinations, draws)):
                    sets = [frozenset[int]().union(*picks)]
                    if not self.system.claims_tokens:
                        sets.insert(0, frozenset([len(streams)]))
                    streams.append(Stream(job_class, share, self.number(share * rate), *sets))
        return streams

    def _kinds_of_draws(self, job_class: int) -> Iterator[tuple[list[tuple[range, int]], Fraction]]:
        """How many a job draws from which tokens, with the share of the class that does so."""
        system, everyone = self.system, range(len(self.server_pools))
        if system.degree is None:
            ends = list(itertools.accumulate(system.sizes, initial=0))
            draws = system.draws[job_class]
            yield [(range(ends[pool], ends[pool + 1]), count) for pool, count in draws], Fraction(1)
        elif not system.replace:
            yield [(everyone, system.degree)], Fraction(1)
        else:
            require_few(picks := system.degree, "picks")
            for count in range(1, min(picks, len(everyone)) + 1):
                # The sequences of picks that meet each of `count` servers, by inclusion-exclusion.
                terms = (
                    (-1) ** n * math.comb(count, n) * (count - n) ** picks for n in range(count)
                )
                sequences = math.comb(len(everyone), count) * sum(terms)
                yield [(everyone, count)], Fraction(sequences, len(everyone) ** picks)
