"""The points of a sweep."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

from .._util import checks as check
from .._util.errors import ModelError

MOST_POINTS = 10**6


@dataclass(frozen=True)
class Grid:
    """The product of its axes; the last one varies fastest."""

    axes: dict[str, list[Any]]

    @classmethod
    def checked(cls, grid: object) -> "Grid":
        if not isinstance(grid, Mapping) or not grid:
            raise ModelError(f"grid must map names to lists of values, not {check.shown(grid)}")
        axes = {key: _axis(key, values) for key, values in grid.items()}
        if (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise ModelError(
                f"the grid has {check.shown(size)} points, above the limit of {MOST_POINTS}"
            )
        return cls(axes)

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.axes)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __getitem__(self, index: int) -> dict[str, Any]:
        values = []
        for axis in reversed(self.axes.values()):
            index, place = divmod(index, len(axis))
            values.append(axis[place])
        return dict(zip(self.axes, reversed(values), strict=True))

    def columns(self) -> dict[str, list[Any]]:
        columns = zip(*product(*self.axes.values()), strict=True)
        return dict(zip(self.axes, map(list, columns), strict=True))


def _axis(key: object, values: object) -> list[Any]:
    if not isinstance(key, str):
        raise ModelError(f"a key of the grid must be text, not {check.shown(key)}")
    what = f"the grid's {check.shown(key)}"
    values = check.plain(values)
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ModelError(f"{what} must be a list of values: write [{check.shown(values)}]")
    if isinstance(values, set | frozenset):
        raise ModelError(f"{what} must have an order: give a list, not a set")
    axis = list(islice(values, MOST_POINTS + 1))
    if len(axis) > MOST_POINTS:
        raise ModelError(f"{what} has more values than the limit of {MOST_POINTS} points")
    if not axis:
        raise ModelError(f"{what} is empty; give at least one value")
    return [check.plain(value) for value in axis]
