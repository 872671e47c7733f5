"""The read-only mapping in which models keep their arguments. Stored pickles name this module."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any


class FrozenMapping(Mapping[Any, Any]):
    """Unlike `MappingProxyType`, it can be hashed and pickled."""

    def __init__(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        self._values = dict(pairs)

    def __getitem__(self, key: Any) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def frozen(names: Sequence[Hashable], members: Iterable[Any]) -> tuple[Any, ...] | FrozenMapping:
    """Members in the form in which they came: a sequence if unnamed, otherwise a mapping."""
    if isinstance(names, range):
        return tuple(members)
    return FrozenMapping(zip(names, members, strict=True))
