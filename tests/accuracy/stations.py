"""MSCCC with nested limits: small stations by paths, and large ones by a cancelling recursion."""

import numpy as np
import tokenpf as tp

from .laws import Time, mp
from .measures import TINY
from .paths import OrderIndependent


def nested(errors, load, arrivals=(0.9, 0.5, 1.3)):
    def service(n):
        return min(min(n[0] + n[1], 3) + n[2], 4)

    limits = {(0,): 2, (1,): 2, (2,): 2, (0, 1): 3}
    model = tp.MSCCC(arrivals, 4, limits=limits).at_load(load)
    solution, truth = model.solve(), OrderIndependent(model.arrival_rates, service, [2, 2, 2])
    total = truth.count()
    errors.constant(solution, mp.log(total.head[0]))
    errors.count("number_in_system()", solution.number_in_system(), total)
    errors.time("sojourn_time(0)", solution.sojourn_time(0), truth.time(0))
    errors.time("waiting_time(1)", solution.waiting_time(1), truth.time(1, waiting=True))
    errors.time("time_till_token(1)", solution.time_till_token(1), _till_token(truth, 1))


def _till_token(truth, job):
    slack = {n: truth.service[n] - truth.covered[n] for n in truth.paths.states}
    source = {n: p for n, p in truth.forward.items() if n[job] == truth.tokens[job]}
    return Time(
        (mp.fdot((source[n], table[n]) for n in source.keys() & table.keys()), rate)
        for _, rate, table in truth.paths.poles(slack, truth.ones, truth.ones)
    )


def _product(first, second, length):
    terms = (
        [(a, second[n - i]) for i, a in enumerate(first[: n + 1]) if n - i < len(second)]
        for n in range(min(length, len(first) + len(second) - 1))
    )
    return list(map(mp.fdot, terms))


def _limited(members, limit):
    """The load and the weights of the number in service. The last one's sum cancels."""
    load, weights = mp.fsum(load for load, _ in members), [mp.one]
    for _, own in members:
        weights = _product(weights, own, limit)
    full = mp.fsum((load - busy) * weight for busy, weight in enumerate(weights)) / (limit - load)
    return load, [*weights, full]


def _unlimited(load, limit):
    return load, [mp.mpf(load) ** busy / mp.factorial(busy) for busy in range(limit)]


def tenants(errors, load, limits=(5, 9, 60), count=72, size=6):
    """Classes whose rates are six orders apart, in groups. `limits` has one for each level."""
    own, shared, servers = limits
    groups = [range(first, first + size) for first in range(0, count, size)]
    given = {(job,): own for job in range(count)} | {tuple(group): shared for group in groups}
    arrivals = np.tile(np.geomspace(1e-6, 1, size), len(groups)) * np.linspace(1, 1.3, count)
    model = tp.MSCCC(arrivals, servers, limits=given).at_load(load)
    solution, loads = model.solve(), [mp.mpf(rate) for rate in model.arrival_rates]

    def group_of(jobs, tagged=None, extra=()):
        members = ([_unlimited(loads[job], own), *extra * (job == tagged)] for job in jobs)
        return _limited([_limited(member, own) for member in members], shared)

    others = _limited([group_of(jobs) for jobs in groups[1:]], servers)

    def total(job, s):
        """With a member of limit 1 and load −s under the class's own limit."""
        first = group_of(groups[0], job, (_limited([(-s, [mp.one])], 1),))
        return mp.fsum(_limited([first, others], servers)[1])

    constant = total(0, mp.zero)
    errors.constant(solution, -mp.log(constant))
    for job in 0, size - 1:
        slacks = own - loads[job], shared - mp.fsum(loads[:size]), servers - mp.fsum(loads)
        # The residues of the tail's transform, from just beside each pole.
        step = mp.mpf(10) ** -60
        near = [(step - slack, slack) for slack in slacks]
        wait = Time((step * (1 - (1 + s) * total(job, s) / constant) / s, at) for s, at in near)
        errors.time(f"waiting_time({job})", solution.waiting_time(job), wait)
        # Even where the wait is far rarer than the tails that are promised.
        x = [multiple / wait.decay for multiple in (0.1, 1, 5)]
        tails = [wait.curves(at)[0] for at in x]
        errors.curve("tails", f"ccdf of {job}", solution.waiting_time(job).ccdf, x, tails, TINY)
        errors.add(
            "means",
            f"waiting_probability({job})",
            solution.waiting_probability(job),
            wait.curves(0)[0],
        )
    return solution
