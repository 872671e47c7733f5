"""A count that is Poisson with a random mean. Every answer is a sum of positive terms."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.cache import cached
from .inverted_count import Counts, InvertedCount
from .law import Points, Reals
from .window import Curve

# SciPy's incomplete gamma function loses digits beyond this mean.
MOST_MEAN = 1e5
# A Poisson law has no mass that a float can hold this far from its mean, in square roots.
REACH = 28
# Where the first mixture gives less than this, the deep one takes over.
FAINT = 1e-17


class Mixture(NamedTuple):
    """A quadrature over the rising `means`, in steps that are short beside their square roots."""

    means: Reals
    weights: Reals


class MixedPoisson(InvertedCount):
    """`mixture(is_deep)` is None if a mean is above `MOST_MEAN`, and the generating function is
    then inverted. A deep mixture follows a probability as far as a float can."""

    def __init__(
        self,
        mean: Callable[[], float],
        counts: Callable[[], Counts],
        mixture: Callable[[bool], Mixture | None],
    ) -> None:
        super().__init__(mean, counts)
        self._mixture = mixture

    @cached
    def _first(self) -> Mixture | None:
        return self._mixture(False)

    @cached
    def _deep(self) -> Mixture | None:
        return self._mixture(True)

    def _curve(self, curve: Curve, n: Reals, floor: float | Reals) -> tuple[Reals, Reals]:
        if self._first is None:
            return super()._curve(curve, n, floor)
        values, errors = _summed(self._first, curve, n), np.zeros(len(n))
        if (faint := (values < FAINT) & (n >= 0) & (n < math.inf)).any():
            if self._deep is None:
                errors[faint] = 1e-7 * FAINT
            else:
                values[faint] = _summed(self._deep, curve, n[faint])
        return values, errors

    def _moment(self, order: int) -> float:
        if order == 1 or (mixture := self._first if order < 5 else self._deep) is None:
            return super()._moment(order)
        from scipy.special import stirling2

        # Touchard's polynomial, whose terms are the factorial moments.
        powers = np.arange(1, order + 1)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(mixture.weights) + powers[:, None] * np.log(mixture.means)
            return float(stirling2(order, powers, exact=True).astype(float) @ np.exp(logs).sum(1))

    def _variance(self) -> float:
        if self._first is None:
            return super()._variance()
        (means, weights), mean = self._first, self._mean()
        return mean + float(weights @ (means - mean) ** 2)

    def _transform(self, points: Points) -> Points:
        if self._first is None or abs(points).max() > 1:
            return super()._transform(points)
        values = _generated(self._first, points)
        if (faint := abs(values) < FAINT).any():
            own, deep = points[faint], self._deep
            values[faint] = super()._transform(own) if deep is None else _generated(deep, own)
        return values


def _generated(mixture: Mixture, points: Points) -> Points:
    return np.array([mixture.weights @ np.exp((z - 1) * mixture.means) for z in points])


def _summed(mixture: Mixture, curve: Curve, n: Reals) -> Reals:
    from scipy.special import gammainc, gammaincc, gammaln, xlogy

    (means, weights), roots = mixture, np.sqrt(mixture.means)

    def at(n: float) -> float:
        if n < 0 or n == math.inf:
            return float(curve == ("ccdf" if n < 0 else "cdf"))
        low, high = np.searchsorted(roots, [math.sqrt(n) - REACH, math.sqrt(n) + REACH])
        near, own = means[low:high], weights[low:high]
        if curve == "pmf":
            return float(own @ np.exp(xlogy(n, near) - near - gammaln(n + 1)))
        if curve == "ccdf":
            return float(own @ gammainc(n + 1, near) + weights[high:].sum())
        return float(own @ gammaincc(n + 1, near) + weights[:low].sum())

    distinct, places = np.unique(n, return_inverse=True)
    return np.minimum([at(n) for n in distinct.tolist()], 1)[places]
