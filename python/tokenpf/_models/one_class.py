"""The models with one stream of jobs that treats all servers alike."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from .._backend.stability import find_stability
from .._spec.system import Kind, System
from .._util import checks as check
from .._util.checks import Number
from .._util.errors import ModelError
from . import graph
from .compatibility import KINDS
from .model import Model


class RedundancyD(Model):
    """Each job sends copies to `d` servers, picked uniformly from all.

    `servers` is a count (of rate `service_rate`, by default 1), or rates and `Pool`s. Give either
    `load` or the total `arrival_rate`. The one class is named 0.

    >>> model = tp.RedundancyD(10**6, 2, load=0.9, cancel="completion")
    >>> round(model.solve().sojourn_time().mean(), 6)
    1.73159
    """

    def __init__(
        self,
        servers: int | graph.ServersLike,
        d: int,
        *,
        cancel: str,
        load: Number | None = None,
        arrival_rate: Number | None = None,
        service_rate: Number | None = None,
    ) -> None:
        pools, service_rate = graph.parse_counted_servers(servers, service_rate)
        d, cancel = check.whole(d, "d"), check.choice(cancel, "cancel", KINDS)
        if d > sum(pools.sizes):
            raise ModelError(f"d={d} is above the number of servers, {sum(pools.sizes)}")
        if (load is None) == (arrival_rate is None):
            given = "neither" if load is None else "both"
            raise ModelError(f"give exactly one of load and arrival_rate, not {given}")
        system = replace(_lower(KINDS[cancel], pools, 1), degree=d)
        if load is None:
            total = arrival_rate = check.rate(arrival_rate, "arrival_rate", zero=True)
        else:
            load = check.rate(load, "load", zero=True)
            total = load * _critical_rate(system)
            total = check.rate(total, f"the arrival rate at load {load}", zero=load == 0)
        self._define(
            replace(system, arrival_rates=[total]),
            servers=pools.argument,
            d=d,
            cancel=cancel,
            load=load,
            arrival_rate=arrival_rate,
            service_rate=service_rate,
        )

    def at_load(self, load: Number) -> "RedundancyD":
        """The model with its arrival rate scaled, so that its load is `load`.

        >>> tp.RedundancyD(10, 2, arrival_rate=1, cancel="start").at_load(0.5)
        RedundancyD(servers=10, d=2, cancel='start', load=0.5)
        """
        return self._replace(load=check.rate(load, "load", zero=True), arrival_rate=None)


class MMK(Model):
    """M/M/K, where an arrival picks any idle server with equal probability.

    `servers` is a count (of rate `service_rate`, by default 1), or unequal rates. The one class
    is named 0.

    >>> round(tp.MMK(990, 1000).solve().waiting_probability(), 6)
    0.65908
    """

    def __init__(
        self,
        arrival_rate: Number,
        servers: int | graph.ServersLike,
        *,
        service_rate: Number | None = None,
    ) -> None:
        arrival_rate = check.rate(arrival_rate, "arrival_rate", zero=True)
        pools, service_rate = graph.parse_counted_servers(servers, service_rate)
        self._define(
            replace(_lower(Kind.SERVERS, pools, arrival_rate), assignment="uniform"),
            arrival_rate=arrival_rate,
            servers=pools.argument,
            service_rate=service_rate,
        )

    def _scaled_arrivals(self, load: Number, present: float) -> dict[str, Any]:
        return {"arrival_rate": self.arrival_rate / present * load}


def _lower(kind: Kind, pools: graph.Servers, arrival_rate: Number) -> System:
    draws, counted = [tuple(enumerate(pools.sizes))], isinstance(pools.argument, int)
    return System(
        kind,
        pools.names,
        pools.sizes,
        range(1),
        [arrival_rate],
        draws,
        pools.rates,
        counted=counted,
    )


def _critical_rate(system: System) -> Number:
    """The arrival rate at load 1, from a system whose arrival rate is 1; exact on fractions."""
    assert system.rates is not None and system.degree is not None
    if len(system.pools) == 1:
        return system.sizes[0] * system.rates[0]
    stability = find_stability(system)
    if any(isinstance(rate, float) for rate in system.rates) or sum(system.sizes) > 1000:
        return 1 / stability.load
    pools = [system.pool_names.position(name) for name in stability.bottleneck]
    inside = math.comb(sum(system.sizes[pool] for pool in pools), system.degree)
    service = sum(system.sizes[pool] * system.rates[pool] for pool in pools)
    return service * Fraction(math.comb(sum(system.sizes), system.degree), inside)
