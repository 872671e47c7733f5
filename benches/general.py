"""The simulator beyond exponential sizes: its speed, its intervals, and published values."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import tokenpf as tp
from estimates import SEEDS, against_ciw, share_holding
from harness import Row, row, timed
from scipy import stats

ERLANG_2 = stats.gamma(2, scale=0.5)
SERVERS = 2000
Redundant = partial(tp.RedundancyD, SERVERS, 2)
# T. Hellemans, Analysis of Large Scale Randomized Load Balancing Policies: infinitely many servers,
# d = 2 and mean size 1. With each model, its mean sojourn time and the jobs for an error of 0.3%.
SOJOURNS = {
    "start, SCV 5": (
        Redundant(load=0.9, cancel="start", job_size=tp.Hyperexponential(1, 5)),
        2.9676,
        16 * 10**6,
    ),
    "start, Erlang-2": (Redundant(load=0.9, cancel="start", job_size=ERLANG_2), 1.8514, 4 * 10**6),
    "shortest queue": (tp.ShortestQueue(SERVERS, 2, load=0.9), 2.6140, 8 * 10**6),
    "shortest queue, SCV 2": (
        tp.ShortestQueue(SERVERS, 2, load=0.9, job_size=tp.Hyperexponential(1, 2)),
        3.1823,
        12 * 10**6,
    ),
    "identical copies": (
        Redundant(load=0.5, cancel="completion", copies="identical"),
        1.470,
        2 * 10**6,
    ),
    "Erlang-2 copies": (Redundant(load=0.45, cancel="completion", job_size=ERLANG_2), 0.9, 10**6),
}
# From the same source, for identical copies under cancel-on-completion.
LIMITS = {"fixed": (tp.Fixed(1), 0.8055), "exponential": (1, 0.8167)}


def run(quick: bool) -> Iterator[Row]:
    # The first call imports SciPy.
    tp.MMK(1, 2, job_size=ERLANG_2).simulate(seed=0).sojourn_time().mean()
    yield from against_ciw("M/G/12 with gamma sizes", 2, 5_000 if quick else 30_000)
    yield growth_of_a_job(quick)
    yield growth_with_single_servers(quick)
    if not quick:
        yield coverage(tp.MMK(0.6, 1, job_size=tp.Hyperexponential(1, 10)), 1 + 0.6 * 5.5 / 0.4)


def run_large() -> Iterator[Row]:
    for name, (model, published, jobs) in SOJOURNS.items():
        with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
            mean = model.simulate(jobs=jobs, seed=1, progress=False).sojourn_time().mean()
        yield deviation(f"mean sojourn time, {name}", mean, published)
    for name, (size, published) in LIMITS.items():
        model = Redundant(load=0.5, cancel="completion", copies="identical", job_size=size)
        limit = model.stability_limit(rtol=0.003, seed=1, progress=False)
        yield deviation(f"stability limit, {name} sizes", limit, published)


def deviation(what: str, estimate: tp.Estimate, published: float) -> Row:
    percent = 100 * abs(estimate.value / published - 1)
    return row(
        f"{SERVERS:,} servers, {what}: distance from Hellemans's limit", percent, "%", at_most=1
    )


def growth_of_a_job(quick: bool) -> Row:
    """The greatest ratio for the three ways to dispatch, with gamma sizes."""
    families: list[Callable[..., tp.Model]] = [
        partial(tp.RedundancyD, d=2, load=0.9, cancel="start"),
        partial(tp.RedundancyD, d=2, load=0.7, cancel="completion"),
        partial(tp.ShortestQueue, d=2, load=0.9),
    ]

    pairs = ([family(n, job_size=ERLANG_2) for n in (10_000, 100)] for family in families)
    ratio = max(cost_ratio(*pair, 2 * 10**5 if quick else 10**6) for pair in pairs)
    return row("gamma sizes: time of a job on 10,000 servers ÷ that on 100", ratio, at_most=3)


def growth_with_single_servers(quick: bool) -> Row:
    """Unequal agents, each with some of 8 skills, and callers who hang up."""

    def centre(agents: int) -> tp.Model:
        random = np.random.default_rng(1)
        rates, skills = random.uniform(0.6, 1.4, agents), random.random((8, agents)) < 0.4
        classes = [(rates.sum() / 8, np.flatnonzero(own)) for own in skills]
        return tp.SkillBased(rates, classes, patience=1)

    ratio = cost_ratio(centre(4000), centre(40), 2 * 10**5 if quick else 10**6)
    return row("8 skills: time of a job with 4,000 unequal agents ÷ that with 40", ratio)


def cost_ratio(large: tp.Model, small: tp.Model, jobs: int) -> float:
    """The two take turns, so that a busy machine slows both."""
    runs = [partial(model.simulate, jobs=jobs, seed=1, threads=1) for model in (large, small)]
    with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
        least = np.min([[timed(run)[1] for run in runs] for _ in range(3)], axis=0)
    return float(least[0] / least[1])


def coverage(model: tp.Model, exact: float) -> Row:
    """`exact` is the mean of Pollaczek and Khinchine. Runs that warn count like the others."""
    with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
        runs = [model.simulate(jobs=150_000, seed=seed) for seed in range(SEEDS)]
    share = share_holding(exact, (one.sojourn_time().mean() for one in runs))
    return row("simulator's 95% intervals that cover, sizes with SCV 10", share, "%", at_least=90)
