"""The law of a time under a capacity, which has a bounded number of exponential phases.

Its transform's first pole says little about where the mass lies: the time may be nearly a
constant, or decay as if there were no capacity. So the lines of both inversions are placed by the
transform's own growth.
"""

import math

import numpy as np

from .._util.cache import cached
from . import euler
from .inverted_time import InvertedTime
from .law import Points, Reals
from .surrogate import Curve, Surrogate
from .tails import Mixture, Tails

# The ratio of the moments of this order and the one before gives a tail's apparent decay.
ORDER = 6
# A transform whose logarithm is beyond this leaves no room in a float for the sums.
RANGE = 600.0
# A line is near enough to the saddle once its neighbours' bounds are within this logarithm.
FLAT = 2.0
ROUNDS = 8


class Apparent(Tails):
    """The same tails, each with the decay that its bulk shows."""

    def __init__(self, tails: Tails) -> None:
        self._tails, self.positive, self.fastest = tails, tails.positive, tails.fastest
        before, last = tails.kept("moments", ORDER)[-2:]
        known = (np.minimum(before, last) > 1e-300) & (np.maximum(before, last) < math.inf)
        self.decay = np.where(known, np.minimum(tails.decay, before / last), tails.decay)

    def transforms(self, points: Points) -> Points:
        return self._tails.kept("transforms", points)

    def atoms(self) -> Reals:
        return self._tails.atoms()


class BoundedTime(InvertedTime):
    @cached
    def _surrogate(self) -> Surrogate:
        time = self._time
        # Without the classes that never wait, the mixture's atom would lack their share.
        return Surrogate(Mixture(Apparent(time.tails), *time._all))

    def _summed(self, curve: Curve, x: float) -> tuple[float, float]:
        time = self._time
        if x * time.tails.fastest < 1e-17:
            return super()._summed(curve, x)
        centre, log_size = _saddle(time, curve, x)
        if (bound := log_size + centre * x) < -RANGE:
            return 0.0, 0.0

        def tilted(points: Points) -> Points:
            points = points + centre
            values = time.transform(points) if curve == "tail" else time.ending(points)
            return _of_curve(time, curve, points, values) * math.exp(-log_size)

        value, error = euler.inverse(tilted, x, 0) * np.exp(np.full(2, bound))
        return float(value), float(error)


def _of_curve(time: Mixture, curve: Curve, points: Points, values: Points) -> Points:
    return (time.atom + values) / points if curve == "head" else values


def _saddle(time: Mixture, curve: Curve, x: float) -> tuple[float, float]:
    """The real s at which exp(sx) times the curve's transform is least, and the logarithm of the
    transform there. The search takes fixed grids in ln(1 + s / decay), so that all x share them."""
    question = "transforms" if curve == "tail" else "endings"
    highest = 8 * math.ceil(math.log1p(4096 / (x * time.decay)) / 8)
    grid = np.arange(0 if curve == "head" else -8, highest + 1, 2.0)
    for _ in range(ROUNDS):
        points = time.decay * np.expm1(grid)
        values = time.mixed(time.tails.kept(question, points + 0j)).real
        logs = np.log(_of_curve(time, curve, points, values))
        bounds = np.where(abs(logs + math.log(x) * (curve == "density")) < RANGE, logs, np.inf)
        bounds += points * x
        best = int(np.argmin(bounds))
        ends = [max(best - 1, 0), min(best + 1, len(grid) - 1)]
        if bounds[ends].max() < bounds[best] + FLAT:
            break
        grid = np.linspace(grid[ends[0]], grid[ends[1]], 9)
    return float(points[best]), float(logs[best])
