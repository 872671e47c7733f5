"""Laws of durations in the forms from which the simulator draws."""

import math

import numpy as np

from .._laws.law import Reals
from .._spec.durations import Discrete, Duration, Exponential, TwoPhases
from .._util.errors import ModelError

# The name of a form, and its numbers; see `Duration::named` in Rust.
Drawable = tuple[str, Reals]

# The simulator's uniform numbers are multiples of 2 to minus this.
BITS = 53
# A piece of a table is halved while it may cost the first two moments this share of themselves.
PIECE_ERROR = 1e-9
MOST_PIECES = 2**16
# SciPy may fail to invert a tail this far out, which no run reaches.
UNREACHED = 1e-11


def drawable(law: Duration, unit: float, what: str) -> Drawable:
    """The law, measured in `unit`."""
    if isinstance(law, Exponential):
        return "exponential", np.array([law.mean / unit])
    if isinstance(law, TwoPhases):
        return "two_phases", np.append(law.shares[0], law.means / unit)
    if law.name == "gamma" and "loc" not in law.parameters:
        shape = float(law.parameters["a"])
        return "gamma", np.array([shape, law.mean / shape / unit])
    if isinstance(law, Discrete):
        values, shares = law.atoms
        if (shares == shares[0]).all():
            return "fixed" if len(values) == 1 else "samples", values / unit
        levels = np.append(law.survival(values)[::-1], 1).repeat(2)[1:-1]
        return "quantiles", np.append(levels, values[::-1].repeat(2) / unit)
    levels, values = quantile_table(law, what)
    return "quantiles", np.append(levels, values / unit)


def quantile_table(law: Duration, what: str) -> tuple[Reals, Reals]:
    """Levels of the tail from 0 to 1, and the values there. Straight lines between them have the
    law's first two moments to about six digits, as far as those lie within the reach of a draw."""
    levels = np.union1d(0.5 ** np.arange(BITS + 1), np.linspace(0, 1, 65)[1:])
    levels, values = _inverted(law, levels, what)
    # A relative error counts for every job, and once more in proportion to each moment.
    widths, largest = np.diff(levels), values[:-1] / values[0]
    mean, square = widths @ largest, widths @ largest**2
    open_ends = levels[:-1]
    while len(open_ends) and len(levels) < MOST_PIECES:
        ends = levels[np.searchsorted(levels, open_ends) + 1]
        middles, exact = _inverted(law, (open_ends + ends) / 2, what)
        at = np.searchsorted(levels, middles)
        chords, size = (values[at - 1] + values[at]) / 2, exact / values[0]
        weights = (levels[at] - levels[at - 1]) * (1 + size / mean + size**2 / square)
        is_rough = weights * abs(exact - chords) > PIECE_ERROR * (exact + chords)
        is_rough &= levels[at] - levels[at - 1] > 0.5**BITS
        open_ends = np.union1d(levels[at - 1][is_rough], middles[is_rough])
        levels, values = np.insert(levels, at, middles), np.insert(values, at, exact)
    return np.append(0, levels), np.append(values[0], values)


def _inverted(law: Duration, levels: Reals, what: str) -> tuple[Reals, Reals]:
    values = law.inverse_survival(levels)
    is_valid = (values >= 0) & (values < math.inf)
    for level in levels[~is_valid & (levels > UNREACHED)][-1:]:
        raise ModelError(
            f"{what} cannot be simulated: the value that it exceeds with probability {level:g} is "
            f"{float(law.inverse_survival(level)):g}"
        )
    return levels[is_valid], values[is_valid]
