"""The forest route on large trees, with stability and planning."""

from collections.abc import Iterator

import numpy as np
import tokenpf as tp
from harness import Row, baseline, peak_bytes, require_agreement, row, solved


def tree(servers: int, cancel: str) -> tp.Redundancy:
    """Unequal servers. Each class brings two, which could carry it alone at load 0.8, and shares a
    random one of the servers before them."""
    random = np.random.default_rng(servers)
    rates = random.uniform(0.6, 1.8, servers + 1).tolist()
    firsts = np.arange(1, servers, 2)
    pairs = zip(firsts.tolist(), random.integers(firsts).tolist(), strict=True)
    classes = [(0.8 * (rates[t] + rates[t + 1]), [shared, t, t + 1]) for t, shared in pairs]
    return tp.Redundancy(rates, classes, cancel=cancel)


def measured(servers: int, cancel: str, repeats: int) -> tuple[float, int]:
    """The seconds and the bytes."""
    model = tree(servers, cancel)
    solution, seconds = solved(model, repeats, table=True)
    assert solution.method == "forest"
    # The claims are not scaled to add up, so this checks the integrals.
    done = solution.per_server()["utilization"] @ model._system.rate_array
    require_agreement("the work done", done, model._system.arrival_array.sum())
    return seconds, peak_bytes(model)


def run(quick: bool) -> Iterator[Row]:
    servers, plain = (10_000, 22) if quick else (100_000, 26)
    yardstick = baseline(plain, "completion").seconds
    for cancel in "completion", "start":
        small, large = measured(servers // 10, cancel, 5), measured(servers, cancel, 5)
        name = f"tree of {servers:,}, {cancel}"
        yield row(f"{name}: time", large[0], " s")
        yield row(
            f"{name}: time ÷ the plain recursion's on {plain} servers",
            large[0] / yardstick,
            at_most=1,
        )
        for what, now, before in zip(("time", "memory"), large, small, strict=True):
            yield row(
                f"{name}: {what} ÷ that of a tree of {servers // 10:,}", now / before, at_most=12
            )
