"""Whether a system has a steady state."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

from .._spec.system import System
from .._spec.unlimited import unlimited_load
from .._util import checks as check
from .._util.errors import ModelError, Remedy, UnstableError
from .lowering import lower, once_a_system
from .options import Options

# A load within this of 1 is unstable, because the rates were rounded on their way in.
MARGIN = 1e-12


@dataclass(frozen=True)
class Stability:
    """`load` is the largest ratio, over the sets of servers, of the work that only they can do to
    the rate at which they do it, divided by η's limit. `bottleneck` names such a set.

    >>> tp.MMK(3, 2).stability()
    Stability(stable=False, load=1.5, bottleneck=('servers',))
    """

    stable: bool
    load: float
    bottleneck: tuple[Hashable, ...]


def find_stability(system: System, options: Options | None = None, enough: float = 0) -> Stability:
    limit = system.speed.limit
    if limit is None:
        raise ModelError(
            "the load depends on the limit of the function eta; give it as eta_limit= "
            "(math.inf is allowed)"
        )
    load, pools = find_load(system, options or Options(), enough)
    load = 0.0 if limit == math.inf else load / float(limit)
    stable = system.capacity is not None or load < 1 - MARGIN
    return Stability(stable, load, tuple(system.pools[pool] for pool in pools))


def find_load(system: System, options: Options, enough: float = 0) -> tuple[float, list[int]]:
    """The load at η = 1, and the positions of the pools that carry it. With infinitely many
    tokens, any bound below `enough` will do."""
    return unlimited_load(system, enough) if system.is_unlimited else _load(system, options)


@once_a_system
def _load(system: System, options: Options) -> tuple[float, list[int]]:
    with options.run("stability") as run:
        return lower(system, run).load(run, None)


def require_stable(system: System, options: Options | None = None) -> None:
    """Raises `UnstableError`. A function η without a limit passes: its series will tell."""
    if system.capacity is not None or system.speed.limit is None:
        return
    found = find_stability(system, options, float(system.speed.limit) * (1 - MARGIN))
    if not found.stable:
        word = system.pool_word + ("es" if system.pool_word == "class" else "s")
        who = "the servers" if system.counted else f"{word} {check.listed(found.bottleneck)}"
        raise UnstableError(
            f"the model is unstable: {who} carry a load of {found.load:.13g}, and it must be "
            "below 1; lower the arrival rates",
            found.load,
            found.bottleneck,
        )._advising(Remedy.LOWER_LOAD, lead=", for example with ")
