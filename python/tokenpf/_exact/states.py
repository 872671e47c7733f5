"""The probability of one state, by the paper's product form."""

import math
from collections.abc import Sequence

import numpy as np

from .._backend import Solver
from .._backend.engine import MOST_CAPACITY, Engine, speeds_up_to
from .._spec.analysis import State
from .._spec.system import System


def log_weight(engine: Engine, system: System, state: State) -> float:
    """ln of the state's probability over that of the empty one. `system` has all its tokens."""
    jobs = sum(1 + inactive for _, inactive in state.parts)
    if jobs > (system.capacity or math.inf):
        return -math.inf
    own_tokens = system.has_own_pools or not system.claims_tokens
    held = [0] * len(system.classes if own_tokens else system.pools)
    terms, waiting = [-_log_speeds(system, jobs)], 0
    for token, inactive in state.parts:
        if own_tokens:
            terms.append(_log(system.arrival_array[token]))
        elif not state.particular:
            terms.append(math.log(system.sizes[token] - held[token]))
        held[token] += 1
        terms.append(-(1 + inactive) * math.log(_service(system, held)))
        if system.patience is not None:
            # Under completion, the part's first job may still leave too.
            first = waiting + (not system.claims_tokens)
            waiting = first + inactive
            terms.append(_log_staying(system, held, first, waiting))
        if inactive:
            terms.append(inactive * _log(_covered(system, held)))
    if not own_tokens:
        terms.append(engine.ask("a state", Solver.log_assignment_weight, np.array(held, np.int64)))
    return math.fsum(terms)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _log_staying(system: System, held: Sequence[int], first: int, last: int) -> float:
    """One exponential patience adds its rate to k for each job so far that may leave. This is ln
    of the factor that it makes for `first`, …, `last` such jobs."""
    services = system.patience_laws[0][0].mean * _service(system, held) * float(system.speed(1))
    if last == 0 or services == 0:
        return -math.inf if last else 0.0
    # Long before, the factor has underflowed beside any other.
    counts = np.arange(first, min(last, first + MOST_CAPACITY) + 1)
    return -float(np.log1p(counts / services).sum()) if counts[-1] == last else -math.inf


def _log_speeds(system: System, jobs: int) -> float:
    speed = system.speed
    listed = jobs if speed.function is not None else min(jobs, len(speed.first))
    rest = (jobs - listed) * math.log(speed.limit or 1) if jobs > listed else 0
    return float(np.log(speeds_up_to(system, listed)).sum()) + rest


def _service(system: System, held: Sequence[int]) -> float:
    if system.service is not None:
        return float(system.service(tuple(map(min, held, system.sizes))))
    if system.claims_tokens:
        return float(system.rate_array @ np.array(held))
    pools = np.unique(system.draw_array[np.array(held, bool)[system.draw_classes], 0])
    return float(system.rate_array[pools] @ system.size_array[pools])


def _covered(system: System, held: Sequence[int]) -> float:
    if not system.claims_tokens:
        return float(system.arrival_array @ np.array(held))
    if system.degree is not None:
        share = _independent_share if system.replace else _share
        return float(system.arrival_array[0]) * share(sum(held), sum(system.sizes), system.degree)
    shares = (
        math.prod(_share(held[pool], system.sizes[pool], count) for pool, count in draws)
        for draws in system.draws
    )
    return float(system.arrival_array @ np.fromiter(shares, float))


def _share(held: int, size: int, drawn: int) -> float:
    """The probability that a draw finds all its tokens held."""
    return math.comb(held, drawn) / math.comb(size, drawn) if held >= drawn else 0.0


def _independent_share(held: int, size: int, picks: int) -> float:
    """The same for picks with replacement."""
    if 2 * held < size:
        return (held / size) ** picks
    return math.exp(picks * math.log1p((held - size) / size))
