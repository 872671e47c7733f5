"""Quick ways to a good staffing, which leave the proof less to search."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .proof import Proof, cheaper, roomier
from .roster import Sizes
from .trials import Trials

MOST_SERVERS = 10**7
MOST_ROUNDS = 40
MOST_NEIGHBOURS = 1000
MILP_OPTIONS = {"node_limit": 200}


def shortfall(trials: Trials, sizes: Sizes) -> float:
    """How far a staffing is from the targets, in logarithms; 0 if it meets them."""
    return float(np.maximum(_excess(trials, sizes), 0).sum())


def _excess(trials: Trials, sizes: Sizes) -> NDArray[np.float64]:
    """By target, the logarithm of the level over its allowance."""
    outcome = trials.outcome(sizes)
    if outcome.refusal is not None or outcome.room == -math.inf:
        return np.full(len(trials.targets) or 1, math.inf)
    used = [1 - target.room(outcome.levels[target]) for target in trials.targets]
    return np.log(np.maximum(used, 1e-30))


def offered_work(trials: Trials, most: Sizes) -> Sizes:
    """The sizes that just carry the traffic, if each class spreads it over its pools."""
    roster, system = trials.roster, trials.roster.system
    if system.limits is not None:
        return (math.ceil(sum(trials.rates) / system.limits.rate),)
    work = np.zeros(len(system.pools))
    open_pools = {pool for pool, size in zip(roster.pools, most, strict=True) if size}
    for rate, draws in zip(trials.rates, system.draws, strict=True):
        pools = [pool for pool, _ in draws if pool in open_pools]
        work[pools] += float(rate) / max(len(pools), 1)
    speed = system.speed.limit if system.speed.is_constant else 1
    sizes = np.minimum(np.ceil(work / system.rate_array / float(speed or 1)), MOST_SERVERS)
    return tuple(sizes[roster.pools].astype(int).tolist())


def along_ray(trials: Trials, start: Sizes, most: Sizes, step: int) -> Sizes:
    """Scales all pools together until they just meet the targets, or until more stop helping.
    Returns the sizes at which it ended."""
    base = np.minimum(np.maximum(start, 1), most)
    total = max(int(base.sum()), 1)

    def at(servers: int) -> Sizes:
        return tuple(np.clip(-(-base * servers // total), trials.roster.least, most).tolist())

    low, high = 0, total
    if trials.meets(at(total)):
        while high - step > 0 and trials.meets(at(high - step)):
            high, step = high - step, 2 * step
        low = max(high - step, 0)
    else:
        misses: list[float] = []
        while not trials.meets(at(high)):
            if high > 8 * total + 8 and trials.floors.admit(at(high)):
                misses.append(shortfall(trials, at(high)))
            if high >= MOST_SERVERS or _has_stalled(misses):
                return at(high)
            low, high, step = high, min(high + step, MOST_SERVERS), 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if trials.meets(at(middle)) else (middle, high)
    return at(high)


def _has_stalled(misses: list[float]) -> bool:
    """Whether the gains of successive doublings shrink too fast to close the gap."""
    if len(misses) < 3:
        return False
    earlier, later = misses[-3] - misses[-2], misses[-2] - misses[-1]
    return misses[-1] == math.inf or (later <= 0.75 * abs(earlier) and 10 * later < misses[-1])


def by_rescaling(trials: Trials, sizes: Sizes, most: Sizes) -> None:
    """Doubles, halves or empties pools while that nears the targets, for models in which a server
    more can do harm."""
    for _ in range(MOST_ROUNDS):
        nearest = min(
            _rescaled(sizes, trials.roster.least, most), key=lambda s: shortfall(trials, s)
        )
        if trials.best is not None or shortfall(trials, nearest) >= 0.99 * shortfall(trials, sizes):
            return
        sizes = nearest


def _rescaled(sizes: Sizes, least: Sizes, most: Sizes) -> Iterator[Sizes]:
    for pool, size in enumerate(sizes):
        for other in least[pool], max(size // 2, least[pool]), min(2 * size + 1, most[pool]):
            yield (*sizes[:pool], other, *sizes[pool + 1 :])


def improve(trials: Trials, most: Sizes) -> None:
    """Long steps by the targets' slopes, and then every short one, until none gains."""
    reach = max(trials.best or ()) if trials.targets else 0
    while reach := reach // 2:
        _by_cutting_planes(trials, most, reach)
    for reach, aim in product((1, 2), (cheaper, roomier)):
        centre = None
        while (2 * reach + 1) ** (len(most) - 1) <= MOST_NEIGHBOURS and centre != trials.best:
            centre = trials.best
            Proof(trials, *_around(trials, reach, most), aim).run()


def _by_cutting_planes(trials: Trials, most: Sizes, reach: int) -> None:
    """Integer programs near the best, with a plane for each target at each of their answers. That
    would find the cheapest if the targets were convex, which they only nearly are."""
    from scipy.optimize import LinearConstraint, milp

    assert trials.best is not None
    costs = np.array([price / max(trials.roster.prices) for price in trials.roster.prices])
    planes, sizes = [LinearConstraint(*trials.floors)], trials.best
    seen: set[Sizes] = set()
    while sizes not in seen and len(seen) < MOST_ROUNDS:
        seen.add(sizes)
        if shortfall(trials, sizes) == math.inf:
            sizes = tuple(np.minimum(np.add(sizes, 1), most).tolist())
        above = np.minimum(sizes + np.eye(len(sizes), dtype=int), most).tolist()
        excess, slopes = _excess(trials, sizes), [_excess(trials, tuple(more)) for more in above]
        if not np.isfinite([excess, *slopes]).all():
            return
        slope = (slopes - excess).T
        planes.append(LinearConstraint(slope, ub=slope @ sizes - excess))
        box = _around(trials, reach, most)
        plan = milp(costs, constraints=planes, integrality=1, bounds=box, options=MILP_OPTIONS)
        if plan.x is None:
            return
        sizes = tuple(np.rint(plan.x).astype(int).tolist())


def _around(trials: Trials, reach: int, most: Sizes) -> tuple[Sizes, Sizes]:
    best = np.array(trials.best)
    low, high = np.maximum(best - reach, trials.roster.least), np.minimum(best + reach, most)
    return tuple(low.tolist()), tuple(high.tolist())
