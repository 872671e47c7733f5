"""Whole laws of small queues, as exact partial fractions of sums over paths of held counts."""

import itertools
import math
from collections import defaultdict
from functools import cached_property

from .laws import Count, Time, mp

# Poles that coincide are moved apart by multiples of this share, far below a float's last digit.
NUDGE = mp.mpf(10) ** -32


class Paths:
    """The vectors of counts up to `sizes`. A path gains `weight(state, pool)` with each step."""

    def __init__(self, sizes, weight):
        self.states = list(itertools.product(*(range(size + 1) for size in sizes)))
        self.top, self.empty = self.states[-1], self.states[0]
        self.up, self.down = defaultdict(list), defaultdict(list)
        for state, pool in itertools.product(self.states, range(len(sizes))):
            if state[pool] < sizes[pool]:
                after = (*state[:pool], state[pool] + 1, *state[pool + 1 :])
                self.up[state].append((weight(state, pool), after))
                self.down[after].append((weight(state, pool), state))

    def forward(self, divisor):
        table = {self.empty: mp.one}
        for state in self.states[1:]:
            table[state] = mp.fdot((w, table[n]) for w, n in self.down[state]) / divisor[state]
        return table

    def poles(self, constant, slope, sink, step=lambda point: 1):
        """B(n) = (sink(n) + step(t) Σ weight × B(next)) / (constant(n) + slope(n) × t). For each
        pole t: that t, and by state the coefficient of B on 1 / (constant + slope × t)."""
        # A constant of 0 belongs to the empty state, whose factor is 1.
        constant = {n: (value or 1) * (1 + NUDGE * sum(n)) for n, value in constant.items()}
        for pole in (state for state in self.states if slope[state]):
            point = -constant[pole] / slope[pole]
            factor, table = step(point), {}
            above = itertools.product(
                *map(range, self.top, (n - 1 for n in pole), [-1] * len(pole))
            )
            below = itertools.product(*(range(n, -1, -1) for n in pole))
            for state in above:
                inflow = sink[state] + factor * mp.fdot((w, table[n]) for w, n in self.up[state])
                if state != pole:
                    table[state] = inflow / (constant[state] + slope[state] * point)
            table = {next(below): inflow}
            for state in below:
                inflow = mp.fdot((w, table[n]) for w, n in self.up[state] if n in table)
                table[state] = factor * inflow / (constant[state] + slope[state] * point)
            yield point, constant[pole], table

    def masses(self, service, counted, sink, holding, length):
        """The weights of 0, 1, … counted jobs. `service` is less the rates of the others."""
        masses, last = [], dict.fromkeys(self.states, mp.zero)
        for jobs in range(length):
            table = {self.empty: mp.mpf(jobs == 0)}
            for state in self.states[1:]:
                inflow = mp.fdot((w, (last if holding else table)[n]) for w, n in self.down[state])
                table[state] = (inflow + counted[state] * last[state]) / service[state]
            masses.append(mp.fdot((table[state], sink[state]) for state in self.states))
            last = table
        return masses

    def count(self, service, counted, sink, holding, speeds=(), closed=False):
        """`speeds` are η(1), η(2), …; after them it is 1 or, if `closed`, no job is admitted."""
        length = len(speeds) + (1 if closed else sum(self.top) + 1)
        masses, factor = self.masses(service, counted, sink, holding, length), mp.one
        for jobs in range(1, length):
            factor /= speeds[jobs - 1] if jobs <= len(speeds) else 1
            masses[jobs] *= factor
        if closed:
            return Count(masses)
        slope = {state: -rate for state, rate in counted.items()}
        poles = self.poles(service, slope, sink, lambda z: z**holding)
        return Count(masses, [(factor * t[self.empty] / rate, 1 / z) for z, rate, t in poles])


class Servers:
    """`pools` are pairs of a size and a rate, and `classes` of a rate and {pool: number drawn}."""

    def __init__(self, pools, classes, cancel):
        self.sizes, self.rates = [size for size, _ in pools], [mp.mpf(rate) for _, rate in pools]
        self.arrivals, self.draws = [mp.mpf(rate) for rate, _ in classes], [d for _, d in classes]
        self.start = cancel == "start"
        self.paths = paths = Paths(self.sizes, lambda state, pool: self.sizes[pool] - state[pool])
        self.shares = [{n: self._share(draws, n) for n in paths.states} for draws in self.draws]
        self.service = {n: mp.fdot(self.rates, n) for n in paths.states}
        self.covered = {
            n: mp.fdot(self.arrivals, [q[n] for q in self.shares]) for n in paths.states
        }
        self.slack = {n: self.service[n] - self.covered[n] for n in paths.states}
        self.open = {n: self.covered[paths.top] - self.covered[n] for n in paths.states}
        self.sink = defaultdict(int, {paths.top: mp.one})
        for state in paths.states[-2::-1] if self.start else ():
            onward = mp.fdot((w, self.sink[n]) for w, n in paths.up[state])
            self.sink[state] = onward / self.open[state]
        forward = paths.forward(self.slack)
        total = mp.fdot((forward[n], self.sink[n]) for n in paths.states)
        self.forward = {state: value / total for state, value in forward.items()}

    def _share(self, draws, state):
        return mp.fprod(
            mp.mpf(math.comb(state[pool], drawn)) / math.comb(self.sizes[pool], drawn)
            for pool, drawn in draws.items()
        )

    def _jobs(self, job):
        total = mp.fsum(self.arrivals)
        return (
            [(rate / total, c) for c, rate in enumerate(self.arrivals)]
            if job is None
            else [(1, job)]
        )

    @cached_property
    def _poles(self):
        slope = {state: any(q[state] for q in self.shares) for state in self.paths.states}
        return [(rate, table) for _, rate, table in self.paths.poles(self.slack, slope, self.sink)]

    def _terms(self, source):
        source = {state: value for state, value in source.items() if value}
        return [
            (mp.fdot((source[n], table[n]) for n in source.keys() & table.keys()), rate)
            for rate, table in self._poles
        ]

    def delay(self, job):
        """The wait under start, and the sojourn time under completion."""
        jobs = self._jobs(job)
        share = {n: mp.fsum(p * self.shares[c][n] for p, c in jobs) for n in self.paths.states}
        return Time(self._terms({n: share[n] * self.forward[n] for n in share}))

    def wait_and_service(self, job):
        paths, idle = self.paths, {}
        for state in paths.states[:-1]:
            inflow = mp.fdot((w, idle[n]) for w, n in paths.down[state])
            idle[state] = (self.forward[state] + inflow) / self.open[state]
        terms, jobs = defaultdict(int), self._jobs(job)
        for pool, rate in enumerate(self.rates):
            # The rate at which the last token to be held is the one that completes a job's draw.
            later, at_once = {}, 0
            for state in (state for state in paths.states if state[pool]):
                before = (*state[:pool], state[pool] - 1, *state[pool + 1 :])
                gain = mp.fsum(
                    p * (self.shares[c][state] - self.shares[c][before]) for p, c in jobs
                )
                gain *= self.sizes[pool] - before[pool]
                later[state] = gain * self.forward[before]
                at_once += gain * idle[before] * self.sink[state]
            terms[rate] += at_once
            for density, pole in self._terms(later):
                terms[rate] += density / (pole - rate)
                terms[pole] -= density / (pole - rate) * rate / pole
        return Time((weight, rate) for rate, weight in terms.items())

    def count(self, job, holding, **speeds):
        counted = self.covered
        if job is not None:
            counted = {n: self.arrivals[job] * share for n, share in self.shares[job].items()}
        service = {n: self.slack[n] + counted[n] for n in counted}
        return self.paths.count(service, counted, self.sink, holding, **speeds)


class OrderIndependent:
    def __init__(self, arrivals, service, tokens):
        self.arrivals, self.tokens = [mp.mpf(rate) for rate in arrivals], tokens
        self.paths = paths = Paths(tokens, lambda state, job: self.arrivals[job])
        self.service = {n: mp.mpf(service(n) if any(n) else 0) for n in paths.states}
        self.covered = {n: mp.fdot(self.arrivals, map(int.__eq__, n, tokens)) for n in paths.states}
        forward = paths.forward({n: self.service[n] - self.covered[n] for n in paths.states})
        total = mp.fsum(forward.values())
        self.forward = {state: value / total for state, value in forward.items()}
        self.ones = dict.fromkeys(paths.states, 1)

    def time(self, job, waiting=False):
        def tagged(n):
            return self.service[(*n[:job], min(n[job] + 1, self.tokens[job]), *n[job + 1 :])]

        slack = {n: tagged(n) - self.covered[n] for n in self.paths.states}
        source = {
            n: p for n, p in self.forward.items() if not waiting or tagged(n) == self.service[n]
        }
        return Time(
            (mp.fdot((source[n], table[n]) for n in source.keys() & table.keys()), rate)
            for _, rate, table in self.paths.poles(slack, self.ones, self.ones)
        )

    def count(self, **speeds):
        return self.paths.count(self.service, self.covered, self.ones, True, **speeds)
