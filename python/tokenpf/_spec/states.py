"""States and held sets as users write them."""

from collections import Counter
from collections.abc import Mapping, Sequence

from .._util import checks as check
from .._util.errors import ModelError
from .analysis import State
from .system import Kind, System


def parse_state(system: System, state: object) -> State:
    members = check.items(state, "state")
    if system.kind is Kind.ORDER_INDEPENDENT:
        return State([(system.class_names.position(name, " in state"), 0) for name in members])
    for member in members:
        if isinstance(member, str) or not isinstance(member, Sequence) or len(member) != 2:
            raise ModelError(f"state must list pairs (token, count), not {check.shown(member)}")
    names = [name for name, _ in members]
    counts = [check.whole(n, f"the count behind {name!r}", least=0) for name, n in members]
    if not system.claims_tokens:
        tokens = [system.class_names.position(name, " in state") for name in names]
        _refuse_too_many(system.classes, [1] * len(system.classes), tokens, "state")
        for token in tokens:
            if not system.has_fixed_tokens[token]:
                raise ModelError(
                    f"class {system.classes[token]!r} draws its servers at random, so it is no "
                    "single token; list its sets of servers as classes of a Redundancy model"
                )
        return State(list(zip(tokens, counts, strict=True)))
    tokens, particular = _parse_tokens(system, names, "state")
    return State(list(zip(tokens, counts, strict=True)), particular)


def parse_held(system: System, held: object) -> list[int]:
    """The number held of each pool."""
    if isinstance(held, Mapping):
        counts, written = [0] * len(system.pools), system.as_written
        for name, count in held.items():
            most = written.sizes[written.pool_names.position(name, " in held")]
            if count := check.whole(count, f"the number held of {name!r}", least=0, most=most):
                counts[system.pool_names.position(name)] = count
        return counts
    tally = Counter(_parse_tokens(system, check.items(held, "held"), "held")[0])
    return [tally[pool] for pool in range(len(system.pools))]


def _parse_tokens(system: System, names: list[object], what: str) -> tuple[list[int], bool]:
    """The pool of each name, and whether the names are numbers of a counted pool's members."""
    if system.counted and names and not any(isinstance(name, str) for name in names):
        last = system.sizes[0] - 1
        members = [check.whole(name, f"a server in {what}", least=0, most=last) for name in names]
        _refuse_too_many(range(last + 1), dict.fromkeys(members, 1), members, what)
        return [0] * len(names), True
    written = system.as_written
    pools = [written.pool_names.position(name, f" in {what}") for name in names]
    _refuse_too_many(written.pools, written.sizes, pools, what)
    return [system.pool_names.position(name) for name in names], False


def _refuse_too_many(
    names: Sequence[object], sizes: Sequence[int] | Mapping[int, int], tokens: list[int], what: str
) -> None:
    for token, count in Counter(tokens).items():
        if count > sizes[token]:
            raise ModelError(
                f"{what} holds {names[token]!r} {count} times, but it has only {sizes[token]} "
                f"token{'s' * (sizes[token] != 1)}"
            )
