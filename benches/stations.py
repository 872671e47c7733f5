"""MSCCC with many limited classes."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import tokenpf as tp
from harness import Row, baseline, require_agreement, row, solved, timed


def station(classes: int, grouped: bool) -> tp.MSCCC:
    """Unequal classes with a limit of 2, at load 0.985. Groups of 6 have a limit of 4."""
    rates = np.random.default_rng(classes).uniform(0.2, 0.5, classes)
    limits: dict[tuple[int, ...], int] = {(job,): 2 for job in range(classes)}
    if grouped:
        limits |= {tuple(range(first, first + 6)): 4 for first in range(0, classes - 5, 6)}
    return tp.MSCCC(rates, round(rates.sum() / 0.985), limits=limits)


def percentile(solution: tp.Solution, job_class: int | None) -> float:
    return float(solution.sojourn_time(job_class).icdf(0.99))


def run(quick: bool) -> Iterator[Row]:
    classes, plain = (1000, 20) if quick else (10_000, 24)
    yardstick = baseline(plain, "completion").seconds
    for grouped in False, True:
        solution, seconds = solved(station(classes, grouped), table=True)
        name = f"MSCCC, {classes:,} limited classes" + " in groups" * grouped
        # The means come from the passes down the tree, and this slope from the pass up alone.
        slope = np.imag(solution.number_in_system().pgf(1 + 1e-12j)) / 1e-12
        require_agreement(name, solution.per_class()["mean_number"].sum(), slope)
        yield row(
            f"{name}: time of all means ÷ the plain recursion's on {plain} servers",
            seconds / yardstick,
            at_most=1,
        )
        for whose, job_class in ("one class", 0), ("all jobs", None):
            cost = timed(partial(percentile, solution, job_class))[1]
            yield row(f"{name}: solves for a percentile of {whose}", cost / seconds)
