"""Rings under both kinds of cancellation, and the refusal of a grid.

python benches/sparse.py 4000 completion     times one ring of that many servers
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
import tokenpf as tp
from harness import THREADS, Row, baseline, require_agreement, ring, row, solved, timed


def run(quick: bool) -> Iterator[Row]:
    yield from rings(quick)
    yield from grids(quick)


def against_baseline(what: str, seconds: float, servers: int, at_most: float) -> Row:
    ratio = seconds / baseline(servers, "completion").seconds
    return row(f"{what}: time ÷ the plain recursion's on {servers} servers", ratio, at_most=at_most)


def rings(quick: bool) -> Iterator[Row]:
    small, large, fewer = (60, 300, 4) if quick else (300, 2000, 0)
    model = ring(small)
    solution, seconds = solved(model, 5, table=True)
    connected = model.solve(method="connected", progress=False)
    for column in "mean_sojourn", "mean_number":
        require_agreement(column, solution.per_class()[column], connected.per_class()[column])
    yield against_baseline(f"ring of {small}, completion", seconds, 22 - fewer, 0.1)

    fresh = [solved(model, 1)[0] for _ in range(3)]
    quantile, cost = timed(lambda: fresh.pop().sojourn_time().icdf(0.99), 3)
    require_agreement("the 99th percentile", solution.sojourn_time().ccdf(quantile), 0.01, 1e-6)
    yield row(f"ring of {small}: solves for the 99th percentile", cost / seconds, at_most=30)

    for servers, cancel, plain, repeats in (small, "start", 24, 5), (large, "completion", 26, 2):
        seconds = checked_ring(servers, cancel, repeats)
        yield against_baseline(f"ring of {servers:,}, {cancel}", seconds, plain - fewer, 1)


def checked_ring(servers: int, cancel: str, repeats: int) -> float:
    """The seconds for all means of a ring."""
    model = ring(servers, cancel)
    solution, seconds = solved(model, repeats, table=True)
    if cancel == "start":
        arrivals = [rate for rate, _ in model.classes]
        require_agreement("the jobs served", solution.matching_rates().sum(axis=1), arrivals)
    return seconds


def grids(quick: bool) -> Iterator[Row]:
    side = 8
    pairs = [(t, t + 1) for t in range(side**2) if (t + 1) % side]
    pairs += [(t, t + side) for t in range(side**2 - side)]
    rates = np.random.default_rng(side).uniform(0.8, 1.5, side**2)

    def refusal(cancel: str) -> None:
        model = tp.Redundancy(rates, [(0.4, pair) for pair in pairs], cancel=cancel)
        with np.testing.assert_raises(tp.TooLargeError):
            model.solve(threads=THREADS)

    seconds = max(timed(partial(refusal, cancel), 3)[1] for cancel in ("completion", "start"))
    yield against_baseline("refusing an 8 × 8 grid", seconds, 18 if quick else 22, 1)


if __name__ == "__main__":
    print(f"{checked_ring(int(sys.argv[1]), sys.argv[2], 1):.1f} s")
