"""The probability of one state, by the paper's product form."""

import math
from collections.abc import Sequence

import numpy as np

from .._backend import Solver
from .._backend.engine import Engine, speeds_up_to
from .._spec.analysis import State
from .._spec.system import System


def log_weight(engine: Engine, system: System, state: State) -> float:
    """ln of the state's probability over that of the empty one. `system` has all its tokens."""
    jobs = sum(1 + inactive for _, inactive in state.parts)
    if jobs > (system.capacity or math.inf):
        return -math.inf
    own_tokens = system.has_own_pools or not system.claims_tokens
    held = [0] * len(system.classes if own_tokens else system.pools)
    terms = [-_log_speeds(system, jobs)]
    for token, inactive in state.parts:
        if own_tokens:
            terms.append(_log(system.arrival_array[token]))
        elif not state.particular:
            terms.append(math.log(system.sizes[token] - held[token]))
        held[token] += 1
        terms.append(-(1 + inactive) * math.log(_service(system, held)))
        if inactive:
            terms.append(inactive * _log(_covered(system, held)))
    if not own_tokens:
        terms.append(engine.ask("a state", Solver.log_assignment_weight, np.array(held, np.int64)))
    return math.fsum(terms)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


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
