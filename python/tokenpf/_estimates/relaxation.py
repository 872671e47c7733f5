"""What can be known before a simulation: whether the queue settles, and how slowly."""

import math

import numpy as np

from .._backend.options import Options
from .._backend.stability import MARGIN, Stability, find_stability, require_stable
from .._spec.service import HeldFunction, count_points
from .._spec.system import System
from .._util import checks as check
from .._util.errors import ModelError, UnstableError

# A user's function is called at up to this many points to find the load.
MOST_POINTS = 2**20
# Beyond that, it is called at the tokens of up to this many classes.
MOST_CLASSES = 100
# With infinitely many tokens, finding the load calls it for every set of classes.
MOST_UNLIMITED_CLASSES = 12


def is_tabulated(system: System) -> bool:
    """Whether the service is a table, or a function that finding the load turns into one."""
    if not isinstance(system.service, HeldFunction):
        return system.service is not None
    return count_points(system.sizes) <= (MOST_POINTS if _has_a_load(system) else 2**12)


def slowest_service(system: System) -> float:
    """The longest mean time that a job's service can take; 0 if it is not plain to see."""
    if system.rates is None or not system.speed.is_constant:
        return 0
    pools, counts = system.draw_array.T
    rates, starts = system.rate_array[pools], system.offsets[:-1]
    if system.claims_tokens or system.replace:
        by_class = np.minimum.reduceat(rates, starts)
    elif system.degree is None:
        by_class = np.add.reduceat(rates * counts, starts)
    else:
        # The slowest servers that a job can pick.
        order = np.argsort(rates)
        picked = np.diff(np.minimum(counts[order].cumsum(dtype=float), system.degree), prepend=0)
        by_class = np.array([rates[order] @ picked])
    return 1 / float(by_class.min(where=system.arrival_array > 0, initial=np.inf)) / _limit(system)


def relaxation_time(system: System, options: Options) -> float | None:
    """About how long the bottleneck takes to forget its state; 0 if there is none to tell it by.

    An unstable model is refused, and None means that stability could not be settled.
    """
    if not _has_a_load(system):
        return None if system.capacity is None and system.speed.limit is None else 0
    found = _find_stability(system, options)
    if found is None:
        return None
    if not found.stable:
        require_stable(system, options)
    if found.load == 0:
        return 0
    inside = np.zeros(len(system.pools), bool)
    inside[[system.pool_names.position(name) for name in found.bottleneck]] = True
    if system.rates is None:
        service = _covered_rate(system, inside) / found.load
    else:
        service = float(system.rate_array @ (system.size_array * inside)) * _limit(system)
    # The relaxation time of an M/M/1 queue with the bottleneck's rates.
    return 1 / service / (1 - math.sqrt(found.load)) ** 2 if service else 0


def _find_stability(system: System, options: Options) -> Stability | None:
    if system.is_unlimited:
        if len(system.classes) > MOST_UNLIMITED_CLASSES:
            return None
        try:
            return find_stability(system, options, enough=_limit(system) / 2)
        except ModelError:
            # The service may grow without end. If it is at fault instead, the run will say so.
            return None
    if isinstance(system.service, HeldFunction) and not is_tabulated(system):
        _refuse_plain_overload(system)
        return None
    return find_stability(system, options)


def _has_a_load(system: System) -> bool:
    return system.capacity is None and system.speed.limit not in (None, math.inf)


def _limit(system: System) -> float:
    assert system.speed.limit is not None
    return float(system.speed.limit)


def _covered_rate(system: System, inside: np.typing.NDArray[np.bool_]) -> float:
    covered = np.logical_and.reduceat(inside[system.draw_array[:, 0]], system.offsets[:-1])
    return float(system.arrival_array @ covered)


def _refuse_plain_overload(system: System) -> None:
    """Tries all tokens together, and those of each of the busiest classes."""
    assert system.service is not None
    busiest = np.argsort(-system.arrival_array)[:MOST_CLASSES]
    candidates = [[pool for pool, _ in system.draws[job_class]] for job_class in busiest]
    for pools in [list(range(len(system.pools))), *candidates]:
        inside = np.zeros(len(system.pools), bool)
        inside[pools] = True
        service = float(system.service(tuple((system.size_array * inside).tolist())))
        load = _covered_rate(system, inside) / service / _limit(system)
        if load >= 1 - MARGIN:
            names = tuple(system.pools[pool] for pool in pools)
            raise UnstableError(
                f"the model is unstable: the load on {check.listed(names)} is {load:.13g}, and it "
                "must be below 1; lower the arrival rates",
                load,
                names,
            )
