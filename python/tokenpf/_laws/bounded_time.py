"""The law of a time under a capacity, which has a bounded number of exponential phases.

Its transform's first pole says little about where the mass lies: the time may be nearly a
constant, or decay as if there were no capacity. So the lines of both inversions are placed by the
transform's own growth.
"""

import math

import numpy as np

from .._util.cache import cached
from .fourier import Lines
from .inverted_time import FITTED, InvertedTime
from .law import FLOOR, Points, Reals
from .rational import ROUNDING
from .surrogate import Curve, Surrogate
from .tails import Mixture, Tails

# The ratio of the moments of this order and the one before gives a tail's apparent decay.
ORDER = 6
# The periods of the Fourier series, in multiples of x: the first try, and the careful one.
SHORT, LONG = 8, 64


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


class WarySurrogate(Surrogate):
    """What a fit misses may lie far beyond the bulk, so only the samples' line bounds it."""

    def evaluate(self, number: int, curve: Curve, x: Reals) -> tuple[Reals, Reals]:
        values, errors = super().evaluate(number, curve, x)
        if number not in self._fits:
            return values, errors
        time, missed = self._time, np.full(len(x), np.inf)
        for points in map(self._points, range(number + 1)):
            shift = -points[0].real
            size = abs(time.mixed(time.tails.kept("transforms", points))).max() * time.decay
            missed = np.minimum(missed, size * np.exp(-shift * x))
        missed *= max(self._fits[number][0].misfit, ROUNDING)
        factors = {"tail": 1, "head": np.minimum(x * time.decay, 1), "density": time.decay}
        return values, np.nan_to_num(errors + missed * factors[curve], nan=np.inf)


class BoundedTime(InvertedTime):
    @cached
    def _surrogate(self) -> Surrogate:
        # With the classes that never wait, whose share belongs to the atom.
        return WarySurrogate(Mixture(Apparent(self._time.tails), *self._time._all))

    @cached
    def _lines(self) -> dict[Curve, Lines]:
        return {curve: Lines(self._time, curve) for curve in ("tail", "head", "density")}

    @cached
    def _lines_by_part(self) -> dict[Curve, list[tuple[float, Lines]]]:
        """A rare slow class would hold back the line of the others. A head has no such limit."""
        parts, whole = self._time.parts(), self._lines
        return {
            curve: [(1.0, lines)]
            if curve == "head" or len(parts) == 1
            else [(share, Lines(part, curve)) for share, part in parts]
            for curve, lines in whole.items()
        }

    def _summed(self, curve: Curve, x: float) -> tuple[float, float]:
        time = self._time
        if x * time.tails.fastest < 1e-17:
            return super()._summed(curve, x)
        value, error = self._lines[curve].at(x, SHORT)
        if error > FITTED * max(value, FLOOR * (time.decay if curve == "density" else 1)):
            parts = self._lines_by_part[curve]
            careful = sum(share * np.array(lines.at(x, LONG)) for share, lines in parts)
            value, error = min((value, error), tuple(np.ravel(careful)), key=lambda pair: pair[1])
        return value, error
