"""How a user's assignment rule is called."""

from collections.abc import Mapping, Sequence

from .._util import checks as check
from .._util.errors import ModelError
from .system import System

# Probabilities in floats add up to 1 only roughly.
TOLERANCE = 1e-9


def users_choice(system: System, job_class: int, free: Sequence[int]) -> list[float]:
    """By draw, the probability of a claim, given how many of each draw are free. The rule sees the
    job's free tokens, a pool's name once for each."""
    assert callable(system.assignment)
    names = [system.pools[pool] for pool, _ in system.draws[job_class]]
    counts = dict(zip(names, free, strict=True))
    offered = tuple(name for name, count in counts.items() for _ in range(count))
    answer = system.assignment(system.classes[job_class], offered)
    call = f"assignment({system.classes[job_class]!r}, {check.shown(offered)})"
    if not isinstance(answer, Mapping) or not all(counts.get(name) for name in answer):
        raise ModelError(f"{call} must map free tokens to probabilities, not {check.shown(answer)}")
    shares = [float(check.rate(answer.get(n, 0), f"{call}[{n!r}]", zero=True)) for n in names]
    if abs(sum(shares) - 1) > TOLERANCE:
        raise ModelError(f"the probabilities of {call} must add up to 1: {check.shown(answer)}")
    return shares
