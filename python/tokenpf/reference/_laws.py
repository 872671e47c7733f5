"""Laws that know their mean and their transform, as the paper does."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from .._laws.count import CountLaw
from .._laws.law import Law, Points, elementwise
from .._laws.time import TimeLaw
from ._limits import beyond_the_paper


class _PaperLaw(Law):
    def __init__(self, mean: Callable[[], Any], transform: Callable[[Any], Any]) -> None:
        self._mean, self._transform_at = mean, transform

    def _moment(self, order: int) -> Any:
        if order > 1:
            raise beyond_the_paper("moments above the mean")
        return self._mean()

    def _transformed(self, points: object, what: str) -> Any:
        given = np.asarray(points, object)
        if not given.size or not all(type(point) in (int, Fraction) for point in given.flat):
            return super()._transformed(points, what)
        return elementwise(
            lambda flat: np.array([self._transform_at(Fraction(point)) for point in flat]), given
        )

    def _transform(self, points: Points) -> Points:
        return np.array([self._transform_at(point) for point in points.tolist()], complex)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise beyond_the_paper("distributions and quantiles, only their transforms")

    _head = _tail = _quantiles = _density = _mass = _refuse


class PaperTimeLaw(_PaperLaw, TimeLaw):
    """A time's mean and LST."""


class PaperCountLaw(_PaperLaw, CountLaw):
    """A count's mean and PGF."""
