"""A count of all classes under a varying speed or a capacity, whose pmf needs no inversion."""

import math
from collections.abc import Callable

import numpy as np

from .inverted_count import Counts, InvertedCount
from .law import Reals
from .window import Curve

# Beyond this many jobs, an inversion takes fewer passes than the table.
FAR = 2**16


class TabulatedCount(InvertedCount):
    """`masses(n)` gives the pmf at least up to n, and then the mass of all the rest in one."""

    def __init__(
        self,
        mean: Callable[[], float],
        counts: Callable[[], Counts],
        masses: Callable[[int], Reals],
    ) -> None:
        super().__init__(mean, counts)
        self._masses, self._table = masses, np.ones(1)

    def _up_to(self, n: float) -> Reals:
        """The table grows until it reaches n, or until the rest underflows."""
        while len(self._table) - 2 < n and self._table[-1] > 0:
            self._table = self._masses(max(64, int(2 * min(n, 4 * len(self._table)))))
        return self._table

    def _curve(self, curve: Curve, n: Reals, floor: float | Reals) -> tuple[Reals, Reals]:
        endless = min(self._counts.largest, self._counts.cut) == math.inf
        far = (n > max(FAR, len(self._table) - 2)) & (n < math.inf) & endless
        values, errors = self._read(curve, np.where(far, 0, n)), np.zeros(len(n))
        if far.any():
            floors = np.broadcast_to(floor, n.shape)[far]
            values[far], errors[far] = super()._curve(curve, n[far], floors)
        return values, errors

    def _read(self, curve: Curve, n: Reals) -> Reals:
        table = self._up_to(n[n < math.inf].max(initial=0))
        if curve == "pmf":
            values = np.r_[0, table[:-1], 0]
        elif curve == "cdf":
            values = np.r_[0, np.cumsum(table[:-1]), 1]
        else:
            values = np.r_[1, np.cumsum(table[::-1])[-2::-1], 0]
        return np.minimum(values[np.clip(n + 1, 0, len(table)).astype(int)], 1)

    def _about(self, order: int, centre: float) -> float:
        if self._counts.largest == math.inf:
            return super()._about(order, centre)
        masses = self._up_to(self._counts.largest)[1:]
        with np.errstate(over="ignore", invalid="ignore"):
            return float((np.arange(1.0, len(masses) + 1) - centre) ** order @ masses)

    def _variance(self) -> float:
        if self._counts.largest == math.inf:
            return super()._variance()
        return self._about(2, self._mean()) + float(self._up_to(0)[0]) * self._mean() ** 2
