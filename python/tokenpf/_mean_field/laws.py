"""The laws of a limit: a time from its table, and those of which only the mean is known."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._laws.count import CountLaw
from .._laws.law import Law, Points, Reals
from .._laws.time import TimeLaw
from .._util import checks as check
from .._util.cache import cached
from .._util.errors import not_exact
from .panels import NODES, ORDER, TO_SERIES, Panels, refined, roughness

# A table follows its tail to this relative error, down to this value. Below it the tail is 0.
TOLERANCE, LEAST = 1e-10, 1e-200
# Gauss's rule is exact for a panel's polynomial times any power that a moment may ask for. Times
# exp(−z t), it is good up to this |z|, and beyond it integration by parts is.
GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(80)
MOST_TURNS = 60
_TO_GAUSS = chebyshev.chebvander(GAUSS_NODES, ORDER - 1) @ TO_SERIES
_END_SLOPES = np.array(
    [chebyshev.chebval(NODES[[0, -1]], chebyshev.chebder(TO_SERIES, k)) for k in range(ORDER)]
)


class Curves(NamedTuple):
    """A time's tail and density, and the absolute rounding of that tail."""

    tail: Reals
    density: Reals
    rounding: Any = 0.0


class Table(NamedTuple):
    panels: Panels
    tail: Reals
    density: Reals


def tabulated(edges: Reals, rows: int, noise: float, curves: Callable[[Panels], Curves]) -> Table:
    def attempt(panels: Panels) -> tuple[Curves, Any]:
        found = curves(panels)
        error, most, least = roughness(found.tail), found.tail.max(axis=1), found.tail.min(axis=1)
        is_rounding = (error <= found.rounding) & (most < 10 * least)
        return found, (error > (TOLERANCE + noise) * most) & (most > LEAST) & ~is_rounding

    panels, found = refined(edges, rows, attempt)
    kept = max(int(np.argmin(np.append(found.tail[:, 0] > LEAST, False))), 1)
    tail, density = np.clip(found.tail[:kept], 0, 1), np.maximum(found.density[:kept], 0)
    return Table(Panels(panels.edges[: kept + 1]), tail, density)


class TabulatedTime(TimeLaw):
    """The table is in units of `unit`, and is made only for a question beyond the mean."""

    def __init__(self, mean: float, unit: float, tabulate: Callable[[], Table]) -> None:
        self._mean, self._unit, self._tabulate = mean, unit, tabulate

    @cached
    def _table(self) -> Table:
        return self._tabulate()

    def _moment(self, order: int) -> float:
        if order == 1:
            return self._mean
        x, weighted = self._gauss
        with np.errstate(divide="ignore", over="ignore"):
            powers = (order - 1) * np.log(x) + order * math.log(self._unit)
            parts = order * np.exp(powers + np.log(np.maximum(weighted, 0))).sum(axis=1)
        self._require_spent(parts[-1], parts.sum(), f"moment {order}")
        return float(parts.sum())

    def _tail(self, x: Reals) -> Reals:
        return np.where(x < 0, 1, np.minimum(self._read(self._table.tail, x), 1))

    def _head(self, x: Reals) -> Reals:
        return 1 - self._tail(x)

    def _density(self, x: Reals) -> Reals:
        return np.where(x < 0, 0, self._read(self._table.density, x) / self._unit)

    def _quantiles(self, below: Reals, above: Reals) -> Reals:
        panels, tail, _ = self._table
        starts = np.minimum.accumulate(tail[:, 0])
        end = np.searchsorted(-starts, -above)
        low, high = panels.edges[np.maximum(end - 1, 0)], panels.edges[end]
        for _ in range(60):
            middle = (low + high) / 2
            is_beyond = panels.at(tail, middle) <= above
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        if self._is_endless:
            if (lost := above[(above > 0) & (above < LEAST)]).size:
                raise not_exact(f"the limit's tail is followed down to {LEAST}, not {lost[0]:g}")
            high[above == 0] = math.inf
        return np.where(below == 0, 0, high * self._unit)

    def _transform(self, points: Points) -> Points:
        return np.array([self._transform_at(s) for s in points])

    def _transform_at(self, point: complex) -> complex:
        """1 − s ∫ exp(−s x) P(X > x) dx."""
        (panels, tail, _), (x, weighted), s = self._table, self._gauss, point * self._unit
        with np.errstate(all="ignore"):
            parts = np.exp(np.log(weighted + 0j) - s * x).sum(axis=1) * s
            fast = abs(turns := s * panels.halves[:, 0]) > MOST_TURNS
            slopes = np.einsum("pn,kne->kep", tail[fast], _END_SLOPES)
            ends = np.polynomial.polynomial.polyval(1 / turns[fast], slopes, tensor=False)
            ends *= np.exp(-s * np.array([panels.edges[:-1][fast], panels.edges[1:][fast]]))
            parts[fast] = ends[0] - ends[1]
            value = 1 - parts.sum()
        what = f"the transform at {check.shown(point if point.imag else point.real)}"
        self._require_spent(abs(parts[-1]), max(abs(value), 1), what)
        return value if point.imag or value.real > 0 else 0j

    @cached
    def _gauss(self) -> tuple[Reals, Reals]:
        """Gauss's nodes, and the tail there times their weights."""
        panels, tail, _ = self._table
        x = panels.edges[:-1, None] + panels.halves * (GAUSS_NODES + 1)
        return x, tail @ _TO_GAUSS.T * GAUSS_WEIGHTS * panels.halves

    @property
    def _is_endless(self) -> bool:
        """Whether the tail sinks out of the table, instead of ending with a patience."""
        return bool(0 < self._table.tail[-1, 0] < 1e20 * LEAST)

    def _require_spent(self, last: float, whole: float, what: str) -> None:
        if self._is_endless and not last <= TOLERANCE * whole:
            raise not_exact(f"{what} is infinite, or depends on a tail below {LEAST}")

    def _read(self, values: Reals, x: Reals) -> Reals:
        panels = self._table.panels
        with np.errstate(over="ignore"):
            x = x / self._unit
        return np.where(x < panels.edges[-1], np.maximum(panels.at(values, x), 0), 0)


class _OnlyMean(Law):
    def __init__(self, mean: float, reason: str) -> None:
        self._mean, self._reason = mean, reason

    def _moment(self, order: int) -> float:
        return self._mean if order == 1 else self._refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise not_exact(f"the limit gives only the mean {self._reason}")

    _head = _tail = _quantiles = _transform = _density = _mass = _refuse


class MeanTime(_OnlyMean, TimeLaw):
    pass


class MeanCount(_OnlyMean, CountLaw):
    pass
