"""The speed of the simulator and of the sampler, and the honesty of their intervals."""

import importlib.util
import itertools
import math
import statistics
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import tokenpf as tp
from harness import Row, peak_bytes, row, timed
from scipy import stats

# Compared answers may differ by this many standard errors.
AGREEMENT = 5
SEEDS = 200


def run(quick: bool) -> list[Row]:
    """The quick form has shorter runs, and no study of coverage or memory."""
    # The first call imports SciPy.
    tp.MMK(1, [1, 2]).sample(rtol=0.1, seed=0).sojourn_time().mean()
    return [
        *against_ciw("M/M/12", 1, 5_000 if quick else 50_000),
        sampler_against_simulator("completion", 500, quick),
        sampler_against_simulator("start", 10, quick),
        growth_of_a_round(quick),
        *([] if quick else [*coverage(), rare_waits(), variances(), bytes_of_a_pair()]),
    ]


def require_agreement(what: str, one: float, other: float, stderr: float) -> None:
    if not abs(one - other) <= AGREEMENT * stderr:
        raise AssertionError(f"{what}: {one:.6g} against {other:.6g}, with error {stderr:.2g}")


def against_ciw(name: str, phases: int, their_jobs: int) -> list[Row]:
    """Twelve servers at load 0.75, and Erlang sizes with mean 1."""
    if importlib.util.find_spec("ciw") is None:
        print("Ciw is not installed, so the simulator is not compared with it")
        return []
    import ciw

    if phases == 1:
        model, their_sizes = tp.MMK(9, 12), ciw.dists.Exponential(1)
    else:
        model = tp.MMK(9, 12, job_size=stats.gamma(phases, scale=1 / phases))
        their_sizes = ciw.dists.Gamma(phases, 1 / phases)
    ciw.seed(1)
    peer = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(9)],
            service_distributions=[their_sizes],
            number_of_servers=[12],
        )
    )
    _, their_time = timed(lambda: peer.simulate_until_max_customers(their_jobs))
    theirs = statistics.fmean(job.exit_date - job.arrival_date for job in peer.get_all_records())
    ours, our_time = timed(lambda: model.simulate(jobs=100 * their_jobs, seed=1, threads=1))
    mean = ours.sojourn_time().mean()
    require_agreement(f"{name} in Ciw", theirs, mean.value, mean.stderr * math.sqrt(101))
    ratio = 100 * their_time / our_time
    return [row(f"simulator, {name}: speed-up over Ciw", ratio, at_least=100)]


def random_graph(servers: int, cancel: str) -> tp.Redundancy:
    """Four classes to a server, each on three servers, at load 0.99."""
    random = np.random.default_rng(1)
    classes = [(1.0, random.choice(servers, 3, replace=False)) for _ in range(4 * servers)]
    return tp.Redundancy([1.0] * servers, classes, cancel=cancel).at_load(0.99)


def sampler_against_simulator(cancel: str, target: int, quick: bool) -> Row:
    """The sampler's whole call to 0.1%. The simulator would take minutes, so a shorter run of it is
    carried to the same error by the square-root law."""
    model, rtol = random_graph(200, cancel), 1e-3
    sampled, sampling = timed(lambda: model.sample(rtol=rtol, seed=1, threads=1))
    jobs = {"completion": 4 * 10**7, "start": 10**7}[cancel]
    if quick:
        jobs = {"completion": 2 * 10**7, "start": 10**6}[cancel]
    # A run that is too short understates its error, which only favours the simulator.
    with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
        simulated, simulation = timed(lambda: model.simulate(jobs=jobs, seed=1, threads=1))
    precise, rough = sampled.sojourn_time().mean(), simulated.sojourn_time().mean()
    require_agreement(cancel, precise.value, rough.value, math.hypot(precise.stderr, rough.stderr))
    ratio = simulation * (rough.stderr / rough.value / rtol) ** 2 / sampling
    name = f"sampler, 200 servers at load 0.99, {cancel}: speed-up over the simulator"
    return {"name": name, "value": ratio, "unit": "×", "at_least": target}


def growth_of_a_round(quick: bool) -> Row:
    def round_time(servers: int) -> float:
        model = random_graph(servers, "completion")
        # The call checks stability first, which is no part of a round.
        _, checking = timed(model.stability)
        budget = 0.3 if quick else 1.5
        with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
            run, seconds = timed(lambda: model.sample(rtol=None, seconds=budget, seed=1, threads=1))
        assert run.sweeps is not None
        return (seconds - checking) / run.sweeps

    ratio = round_time(2000) / round_time(200)
    return {
        "name": "sampler: time of a round on 2,000 servers ÷ that on 200",
        "value": ratio,
        "unit": "×",
        "at_most": 15,
    }


def coverage() -> list[Row]:
    """The share of seeds whose interval holds the exact mean: the lesser for the two cancels."""
    graph = [1, 1.7, 0.8], [(0.5, [0, 1]), (0.9, [1, 2]), (0.4, [0])]
    models = [tp.Redundancy(*graph, cancel=cancel) for cancel in ("completion", "start")]
    studies = [
        ("simulator", 0.5, lambda model, seed: model.simulate(jobs=20_000, seed=seed)),
        ("simulator", 0.9, lambda model, seed: model.simulate(jobs=150_000, seed=seed)),
        ("sampler", 0.999, lambda model, seed: model.sample(seed=seed)),
    ]
    return [
        {
            "name": f"{engine}'s 95% intervals that cover, load {load}",
            "value": min(covered(model.at_load(load), estimate) for model in models),
            "unit": "%",
            "at_least": 90,
        }
        for engine, load, estimate in studies
    ]


def covered(model: tp.Model, estimate: Callable[[tp.Model, int], tp.Estimates]) -> float:
    """Runs that warn count like the others."""
    exact = model.solve().sojourn_time().mean()
    with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
        means = [estimate(model, seed).sojourn_time().mean() for seed in range(SEEDS)]
    return share_holding(exact, means)


def rare_waits() -> Row:
    """The lesser share for a class's mean wait and its chance of waiting, which is near 1e-11."""
    agents = range(300)
    skills = [[t for t in agents if c in (t % 4, t * t // 6 % 4, t // 5 % 4)] for c in range(4)]
    rates = [0.6 + t * 137 % 10007 / 12500 for t in agents]
    model = tp.SkillBased(rates, [(43 + 3 * c, own) for c, own in enumerate(skills)])
    exact, runs = model.solve(), [model.sample(seed=seed) for seed in range(SEEDS // 5)]
    questions: list[Callable[[Any], Any]] = [
        lambda result: result.waiting_time(3).mean(),
        lambda result: result.waiting_probability(3),
    ]
    share = min(share_holding(ask(exact), map(ask, runs)) for ask in questions)
    return row("sampler's 95% intervals that cover, rare waits", share, "%", at_least=90)


def variances() -> Row:
    """The lesser share for the sojourn time and the number of jobs."""
    graph = [1, 1.7, 0.8], [(0.5, [0, 1]), (0.9, [1, 2]), (0.4, [0])]
    model = tp.Redundancy(*graph, cancel="start").at_load(0.9)
    with warnings.catch_warnings(action="ignore", category=tp.EstimateWarning):
        runs = [model.simulate(jobs=150_000, seed=seed) for seed in range(SEEDS)]
    questions: list[Callable[[Any], Any]] = [
        lambda result: result.sojourn_time().variance(),
        lambda result: result.number_in_system().variance(),
    ]
    share = min(share_holding(ask(model.solve()), map(ask, runs)) for ask in questions)
    return row("simulator's 95% intervals that cover, variances", share, "%", at_least=90)


def share_holding(exact: float, estimates: Iterable[tp.Estimate]) -> float:
    return 100 * statistics.fmean(one.low <= exact <= one.high for one in estimates)


def bytes_of_a_pair() -> Row:
    """The peak memory of the call, over the pairs of a class and a server."""
    servers = 933
    pairs = list(itertools.combinations(range(servers), 2))
    classes = [(0.8 * servers / len(pairs), pair) for pair in pairs]
    model = tp.Redundancy([1.0] * servers, classes, cancel="start")
    each = peak_bytes(model, "sample", rtol=0.01, seed=1) / (2 * len(pairs))
    name = "sampler, 435,000 classes: memory for each pair of a class and a server"
    return row(name, each, " bytes", at_most=250)
