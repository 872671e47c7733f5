"""A generating function at all points of a circle, from few of them.

It either dies out along the circle, or is smooth enough there to be interpolated, once the steady
turning of its phase is taken out.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .law import Points, Reals

NODES = 24
# The function is 1 at most, and below this it may be nothing but rounding.
NEGLIGIBLE = 1e-15
# What the errors of one stretch may add up to, as a share of the sum of the values so far.
ALLOWED = 2e-14
# A stretch of many blocks is so smooth on each that a few values there give the others.
BLOCK, BLOCKS, BLOCK_NODES = 128, 32, 10


def along_circle(function: Callable[[Reals], Points], count: int) -> tuple[Points, float]:
    """The function at 0, 1, …, count − 1, and the sum of the errors of those not computed."""
    values, slack, total = np.zeros(count, complex), 0.0, 0.0
    start, end = 0, min(count, NODES)
    while start < count:
        slack += _fill(function, values, range(start, end), ALLOWED * total / (end - start))
        sizes = abs(values[start:end])
        if sizes[3 * len(sizes) // 4 :].max() < NEGLIGIBLE and end < count:
            probes = np.geomspace(end, count - 1, 2 + int(math.log2(count / end))).round()
            if abs(function(probes)).max() < NEGLIGIBLE:
                return values, slack + NEGLIGIBLE * end
        start, end, total = end, min(count, 2 * end), total + sizes.sum()
    return values, slack


def _fill(
    function: Callable[[Reals], Points],
    values: Points,
    stretch: range,
    allowed: float,
    last: float = math.inf,
) -> float:
    """Writes a stretch of the values, given those before it, and gives the sum of their errors."""
    start, end = stretch.start, stretch.stop
    if len(stretch) > 3 * NODES // 2:
        middle, half = (start + end - 1) / 2, (end - 1 - start) / 2
        turning = 1j * np.angle(values[start - 1] * values[start - 2].conjugate())
        series: Any = chebyshev.chebinterpolate(  # type: ignore[no-untyped-call,unused-ignore]
            lambda t: function(middle + half * t) * np.exp(-turning * half * t), NODES - 1
        )
        error, size = float(abs(series[-3:]).max()), abs(series).max()
        # Halving no longer helps once the error is the function's own noise.
        is_flat = 4 * error > abs(series[-10:-7]).max() or 8 * error > last
        if error < allowed + 1e-18 or (is_flat and error < 1e-9 * size + 1e-14):
            _evaluate(series, turning, values[start:end])
            return error * len(stretch)
        if error < 1e-3 * size or len(stretch) > 8 * NODES:
            halves = stretch[: len(stretch) // 2], stretch[len(stretch) // 2 :]
            return sum(_fill(function, values, part, allowed, error) for part in halves)
    values[start:end] = function(np.arange(start, end, dtype=float))
    return 0.0


def _evaluate(series: Points, turning: complex, values: Points) -> None:
    """Writes a Chebyshev series at equal steps from end to end, times the turning of its phase."""
    half = (len(values) - 1) / 2

    def smooth(steps: Reals) -> Any:
        return chebyshev.chebval(steps / half, series)  # type: ignore[no-untyped-call,unused-ignore]

    whole = len(values) // BLOCK * BLOCK if len(values) >= BLOCKS * BLOCK else 0
    rest = np.arange(whole, len(values)) - half
    values[whole:] = smooth(rest) * np.exp(turning * rest)
    if whole:
        firsts = np.arange(0, whole, BLOCK)[:, None] - half
        nodes, weights = _block_rule()
        samples = smooth(firsts + nodes) * np.exp(turning * firsts)
        weights = weights * np.exp(turning * np.arange(BLOCK))
        np.matmul(samples, weights, out=values[:whole].reshape(-1, BLOCK))


@cache
def _block_rule() -> tuple[Reals, Reals]:
    """Places in a block, and the weight of the value at each in that at every step."""
    half, nodes = (BLOCK - 1) / 2, chebyshev.chebpts1(BLOCK_NODES)  # type: ignore[no-untyped-call,unused-ignore]
    at_nodes, at_steps = (
        np.cos(np.outer(np.arange(BLOCK_NODES), np.arccos(places)))
        for places in (nodes, np.linspace(-1, 1, BLOCK))
    )
    return half * (1 + nodes), np.linalg.solve(at_nodes, at_steps)
