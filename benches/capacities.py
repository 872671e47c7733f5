"""Queues with a capacity: the cost of more lines, and of a time's law."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import tokenpf as tp
from harness import THREADS, Row, graph, require_agreement, row, solved, timed
from scipy.special import softmax

LOAD = 0.999


def run(quick: bool) -> Iterator[Row]:
    for name, room in ("Erlang B", 1.0), ("M/M/c/K", 1.1):
        before = None
        for power in range(4, 6 if quick else 7):
            lines, capacity = 10**power, round(room * 10**power)
            found, seconds = timed(partial(answers, lines, capacity), 15)
            require_agreement(name, found, chain(lines, capacity))
            if before is not None:
                text = f"{name}: time with 10^{power} lines ÷ that with 10^{power - 1}"
                yield row(text, seconds / before, at_most=12)
            before = seconds
        yield row(f"{name} with 10^{power} lines: time", seconds, " s")
    servers, capacity = (8, 20) if quick else (12, 40)
    solution, seconds = solved(tp.TokenQueue(*graph(servers), capacity=capacity))
    cost = timed(lambda: solution.waiting_time(0).icdf(0.99))[1]
    yield row(
        f"{servers} servers, capacity {capacity}: solves for a 99th percentile", cost / seconds
    )


def answers(lines: int, capacity: int) -> list[float]:
    """The blocking probability, and the wait's mean and transform at 1, from a new model."""
    model = tp.TokenQueue([tp.Pool(lines, 1)], [(LOAD * lines, [0])], capacity=capacity)
    solution = model.solve(threads=THREADS, progress=False)
    wait = solution.waiting_time()
    return [solution.blocking_probability, wait.mean(), wait.lst(1)]


def chain(lines: int, capacity: int) -> list[float]:
    ratios = LOAD * lines / np.minimum(np.arange(1, capacity + 1), lines)
    masses = softmax(np.r_[-np.cumsum(np.log(ratios[::-1]))[::-1], 0])
    found, phases = masses[:-1] / masses[:-1].sum(), (np.arange(capacity) - lines + 1).clip(0)
    return [masses[-1], found @ phases / lines, found @ (lines / (lines + 1)) ** phases]
