"""A model whose pool sizes and arrival rates are left open."""

import math
from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from .._models.graph import Pool
from .._models.model import Model
from .._spec.coverage import require_product_form
from .._util import checks as check
from .._util.checks import Number
from .._util.errors import ModelError

# The sizes of the pools that may change.
Sizes = tuple[int, ...]
# Makes the cost count first in a price, and the number of servers second.
MORE_THAN_ALL_SERVERS = 2**40


class Roster:
    """`pools` are the positions of the pools that may change. For each of them, `costs` has the
    cost of a server, `prices` a whole number that also breaks ties, and `least` its least size."""

    def __init__(self, model: Model, costs: object) -> None:
        self.model, self.system = model, model._system.as_written
        self._call = model._call()
        self._key = "tokens" if "tokens" in self._call else "servers"
        servers = self._call.get(self._key)
        self.is_counted = isinstance(servers, int) and self._key == "servers"
        self.names: Sequence[Hashable] = ("servers",) if self.is_counted else self.system.pools
        self.sizes: Sequence[int] = [servers] if self.is_counted else self.system.sizes  # type: ignore[list-item]
        self._members = [] if isinstance(servers, int | None) else _values(servers)
        self.all_pools = [pool for pool, of in enumerate(self._members) if isinstance(of, Pool)]
        self.all_pools += [0] * self.is_counted
        if not self.all_pools:
            raise ModelError(
                f"this {type(model).__name__} has nothing to staff; give its servers as a count, "
                "or as pools such as tp.Pool(0, 1.5)"
            )
        chosen = self._parse_costs(costs)
        self.pools, self.costs = list(chosen), list(chosen.values())
        self.prices = [cost * MORE_THAN_ALL_SERVERS + 1 for cost in _whole(self.costs)]
        self.least = self._least()
        self.fixed_servers = sum(self.sizes) - sum(self.sizes[pool] for pool in self.pools)
        capacity = self.system.capacity
        self.waiting_room = None if capacity is None else capacity - sum(self.sizes)

    def build(self, sizes: Sizes, rates: Sequence[Number] | None = None) -> Model:
        call = self._call | self._arrivals(self.system.arrival_rates if rates is None else rates)
        if self.is_counted:
            call["servers"] = sizes[0]
        else:
            members = list(self._members)
            for pool, size in zip(self.pools, sizes, strict=True):
                members[pool] = Pool(size, members[pool].rate)
            call[self._key] = _like(call[self._key], members)
        if self.waiting_room is not None:
            call["capacity"] = max(self.waiting_room + self.fixed_servers + sum(sizes), 1)
        return type(self.model)(**call)

    def require_product_form(self) -> None:
        """An option such as `hedge_delay` may change nothing until the pools grow."""
        sizes = tuple(least + (self.system.degree or 0) + 2 for least in self.least)
        require_product_form(self.build(sizes)._system)

    @property
    def takes_whole_pools(self) -> bool:
        """Whether every job may use all servers of its pools, however many there are."""
        classes = _values(self._call.get("classes", ()))
        has_draws = any(isinstance(compatible, Mapping) for _, compatible in classes)
        return not has_draws and self.system.degree is None and not self.system.has_own_pools

    def _arrivals(self, rates: Sequence[Number]) -> dict[str, Any]:
        if "arrival_rates" in self._call:
            return {"arrival_rates": _like(self._call["arrival_rates"], rates)}
        if "classes" not in self._call:
            return {"arrival_rate": rates[0]} | ({"load": None} if "load" in self._call else {})
        classes = self._call["classes"]
        pairs = [(rate, _drawn(job[1])) for rate, job in zip(rates, _values(classes), strict=True)]
        return {"classes": _like(classes, pairs)}

    def _parse_costs(self, costs: object) -> dict[int, Number]:
        if costs is None:
            return dict.fromkeys(self.all_pools, 1)
        if not callable(getattr(costs, "items", None)):
            raise ModelError(
                f"costs must map the names of pools to a cost for each server, as in "
                f"{{{self.names[self.all_pools[0]]!r}: 1.5}}, not {check.shown(costs)}"
            )
        chosen, positions = {}, check.Names(self.names, "pool")
        for name, cost in zip(*check.named(costs, "costs"), strict=True):
            if (pool := positions.position(name, " in costs")) not in self.all_pools:
                raise ModelError(
                    f"costs names {check.shown(name)}, which is one server; make it a Pool"
                )
            chosen[pool] = check.rate(cost, f"the cost of {check.shown(name)}")
        return dict(sorted(chosen.items()))

    def _least(self) -> Sizes:
        """A pool must hold what a job draws from it."""
        if self.is_counted:
            return (1 if self.system.replace else self.system.degree or 1,)
        classes = _values(self._call.get("classes", ()))
        draws = [compatible for _, compatible in classes if isinstance(compatible, Mapping)]
        return tuple(
            max((draw.get(self.names[pool], 0) for draw in draws), default=0) for pool in self.pools
        )


def _values(members: Any) -> list[Any]:
    return list(members.values() if isinstance(members, Mapping) else members)


def _like(members: Any, values: Sequence[Any]) -> Any:
    return dict(zip(members, values, strict=True)) if isinstance(members, Mapping) else values


def _drawn(compatible: Any) -> Any:
    """A draw of 0 is allowed only while its pool is empty."""
    if isinstance(compatible, Mapping):
        return {name: draw for name, draw in compatible.items() if draw}
    return compatible


def _whole(costs: Sequence[Number]) -> list[int]:
    """Whole numbers in the costs' proportions, in which three times 0.1 ties with 0.3."""
    ratios = [Fraction(cost) / Fraction(min(costs)) for cost in costs]
    simple = [ratio.limit_denominator(10**6) for ratio in ratios]
    ratios = [s if abs(s / r - 1) < 1e-14 else r for s, r in zip(simple, ratios, strict=True)]
    unit = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * unit) for ratio in ratios]
