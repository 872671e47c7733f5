"""Servers, pools and classes as users write them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._frozen import FrozenMapping, frozen
from .._spec.coverage import ORDERED_RULES
from .._spec.system import Draws, Rule, System
from .._util import checks as check
from .._util.checks import Number
from .._util.errors import ModelError
from . import bulk

RULES = ("longest_idle", "balanced", "uniform", *ORDERED_RULES)


@dataclass(frozen=True, repr=False)
class Pool:
    """A number of equal servers under one name, such as a team of agents or a rack of machines.

    Parameters
    ----------
    size
        How many servers there are; it may be 0.
    rate
        The service rate of each.

    Raises
    ------
    ModelError
        If the size is not a whole number, or the rate is not above zero.

    Examples
    --------
    >>> desk = tp.SkillBased({"temps": tp.Pool(20, 0.8)}, {"sales": (12, ["temps"])})
    >>> desk.stability().load
    0.75
    """

    size: int
    rate: Number

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", check.whole(self.size, "a pool's size", least=0))
        object.__setattr__(self, "rate", check.rate(self.rate, "a pool's rate"))

    def __repr__(self) -> str:
        return f"Pool({self.size}, {self.rate!r})"


ServersLike = Iterable[Number | Pool] | Mapping[Any, Number | Pool]
JobClass = tuple[Number, Iterable[Any] | Mapping[Any, int]]
ClassesLike = Iterable[JobClass] | Mapping[Any, JobClass]
RatesLike = Iterable[Number] | Mapping[Any, Number]


class Servers(NamedTuple):
    names: Sequence[Hashable]
    sizes: Sequence[int]
    rates: Sequence[Number] | None
    argument: Any


class Classes(NamedTuple):
    names: Sequence[Hashable]
    rates: Sequence[Number]
    draws: Sequence[Draws]
    argument: Any
    # By class, its pools as the user listed them; only if that order was asked for.
    preferences: Sequence[tuple[int, ...]] | None = None


def parse_servers(servers: object, word: str = "server") -> Servers:
    if check.real(servers) is not None:
        count = check.shown(servers)
        raise ModelError(f"{word}s must give the rates, as in [1.0] * {count}, not just {count}")
    names, members = check.named(servers, f"{word}s")
    members = [
        member if isinstance(member, Pool) else _rate(member, f"the rate of {word}", name)
        for name, member in zip(names, members, strict=True)
    ]
    sizes = [member.size if isinstance(member, Pool) else 1 for member in members]
    rates = [member.rate if isinstance(member, Pool) else member for member in members]
    return Servers(names, sizes, rates, frozen(names, members))


def parse_counted_servers(servers: object, service_rate: object) -> tuple[Servers, Number | None]:
    """Servers that may be a count, and `service_rate` as the model keeps it."""
    if not isinstance(check.plain(servers), Iterable):
        count = check.whole(servers, "servers")
        rate = 1 if service_rate is None else check.rate(service_rate, "service_rate")
        return Servers(("servers",), [count], [rate], count), rate
    if service_rate is not None:
        raise ModelError(
            f"service_rate={check.shown(service_rate)} goes with a count of servers; these "
            "servers have rates of their own"
        )
    return parse_servers(servers), None


def parse_classes(
    classes: object, servers: Servers, word: str = "server", *, ordered: bool = False
) -> Classes:
    """With `ordered`, the order in which a class lists its servers has a meaning, and is kept."""
    names, members = check.named(classes, "classes")
    if parsed := bulk.parse(members, servers.names, servers.sizes, ordered):
        argument = frozen(names, zip(parsed.rates, parsed.compatible, strict=True))
        return Classes(names, parsed.rates, parsed.draws, argument, parsed.preferences)
    positions = check.Names(servers.names, word)
    rates, draws, arguments, preferences = [], [], [], []
    for name, member in zip(names, members, strict=True):
        if isinstance(member, str | bytes) or not isinstance(member, Sequence) or len(member) != 2:
            raise ModelError(
                f"class {check.shown(name)} must be a pair (arrival rate, compatible {word}s), "
                f"not {check.shown(member)}"
            )
        rates.append(_rate(member[0], "the arrival rate of class", name, zero=True))
        listed = _parse_compatible(member[1], f"class {name!r}", servers, positions, word)
        draws.append(tuple(sorted(listed)))
        if not ordered:
            listed = draws[-1]
        elif isinstance(member[1], Set):
            raise ModelError(
                f"assignment='first' needs an order: give class {check.shown(name)} a list, not "
                f"the set {check.shown(member[1])}"
            )
        else:
            preferences.append(tuple(pool for pool, _ in listed))
        # A draw of all that a pool now holds must stay a draw when the pool grows.
        is_drawn = isinstance(member[1], Mapping) and any(
            count and _is_pool(servers, pool) for pool, count in listed
        )
        if not is_drawn and all(count == servers.sizes[pool] for pool, count in listed):
            compatible: object = tuple(servers.names[pool] for pool, _ in listed)
        else:
            compatible = FrozenMapping((servers.names[pool], count) for pool, count in listed)
        arguments.append((rates[-1], compatible))
    return Classes(names, rates, draws, frozen(names, arguments), preferences or None)


def parse_own_classes(arrival_rates: object) -> Classes:
    """Classes given by their rates alone; `own_draws` gives each a pool of its own."""
    names, members = check.named(arrival_rates, "arrival_rates")
    rates = [
        _rate(member, "the arrival rate of class", name, zero=True)
        for name, member in zip(names, members, strict=True)
    ]
    return Classes(names, rates, (), frozen(names, rates))


def own_draws(sizes: Sequence[int]) -> list[Draws]:
    """Each class takes the whole pool at its own position."""
    return [(draw,) for draw in enumerate(sizes)]


def parse_assignment(assignment: object) -> str | Rule:
    return assignment if callable(assignment) else check.choice(assignment, "assignment", RULES)


def with_assignment(system: System, rule: str | Rule) -> System:
    """A rule that can only ever pick the longest idle server becomes that one."""
    if rule == "fastest":
        if system.rates is None:
            raise ModelError("assignment='fastest' needs a rate for each token, not `service`")
        rates = system.rate_array[system.draw_array[:, 0]]
        if (system.by_class(rates, np.minimum) == system.by_class(rates, np.maximum)).all():
            rule = "longest_idle"
    elif rule == "first" and len(system.draw_array) == len(system.classes):
        rule = "longest_idle"
    return system if rule == system.assignment else replace(system, assignment=rule)


def parse_capacity(capacity: object) -> int | None:
    return None if capacity is None else check.whole(capacity, "capacity")


def _rate(value: object, what: str, name: Hashable, *, zero: bool = False) -> Number:
    # Writing the message costs more than the check, and there may be a million rates.
    if type(value) is float and check.LEAST_RATE <= value <= check.GREATEST_RATE:
        return value
    return check.rate(value, f"{what} {name!r}", zero=zero)


def _is_pool(servers: Servers, position: int) -> bool:
    written = servers.argument
    return not isinstance(written, int) and isinstance(written[servers.names[position]], Pool)


def _parse_compatible(
    compatible: object, owner: str, servers: Servers, positions: check.Names, word: str
) -> Draws:
    if isinstance(compatible, str):
        raise ModelError(f"{owner} needs a list of {word}s: write [{compatible!r}]")
    counts: dict[int, int] = {}
    where, is_mapping = f" in {owner}", isinstance(compatible, Mapping)
    for name in check.items(compatible, f"the {word}s of {owner}"):
        pool = positions.position(name, where)
        if pool in counts:
            raise ModelError(f"{owner} lists {word} {check.shown(name)} twice")
        counts[pool] = size = servers.sizes[pool]
        if is_mapping:
            draw, what = compatible[name], f"the draw from {name!r}{where}"  # type: ignore[index]
            counts[pool] = check.whole(draw, what, least=min(size, 1))
            if counts[pool] > size:
                raise ModelError(
                    f"{owner} draws {counts[pool]} from {name!r}, which has {size}; such a number "
                    f"says how many {word}s a job picks, and is not a proficiency level"
                )
    if not counts:
        raise ModelError(f"{owner} has no {word}; give it at least one")
    return tuple(counts.items())
