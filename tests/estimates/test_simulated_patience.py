"""Jobs that leave, against formulas and Markov chains."""

import math
import pickle

import numpy as np
import pytest
import tokenpf as tp
from estimate_checks import GRAPH, POOLS, assert_holds
from scipy import stats
from scipy.integrate import cumulative_trapezoid

JOBS = 200_000


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def birth_and_death(arrival_rate, death_rates):
    weights = np.cumprod([1, *(arrival_rate / rate for rate in death_rates)])
    return weights / weights.sum()


@pytest.mark.parametrize(
    ("patience", "survival"),
    [
        (0.8, stats.expon(scale=0.8).sf),
        (tp.Fixed(1.2), lambda x: 1.0 * (x < 1.2)),
        (stats.uniform(0.2, 2), stats.uniform(0.2, 2).sf),
        (stats.lomax(0.8), stats.lomax(0.8).sf),
        (tp.Empirical([0, 0.5, 0.5, 3]), lambda x: (2 * (x < 0.5) + (x < 3)) / 4),
    ],
)
def test_equal_servers_have_the_offered_wait_of_baccelli_and_hebuterne(patience, survival):
    servers, rate, step = 3, 3.3, 1e-4
    x = np.arange(0, 40, step) + step / 2
    stays = survival(x)
    density = rate * np.exp(rate * cumulative_trapezoid(stays, x, initial=0) - servers * x)
    idle = 1 / erlang_b(servers - 1, rate)
    idle, offered = np.array(idle), density * step
    idle, offered = idle / (idle + offered.sum()), offered / (idle + offered.sum())
    served = idle + offered @ stays

    run = tp.MMK(rate, servers, patience=patience).simulate(jobs=JOBS, seed=1)
    assert run.converged
    assert_holds(run.abandonment_probability(), 1 - served, precision=0.02)
    assert_holds(run.waiting_probability(), 1 - idle, precision=0.02)
    assert_holds(run.waiting_time().mean(), offered @ np.cumsum(stays) * step, precision=0.03)
    assert_holds(run.waiting_time().ccdf(0.3), offered[x > 0.3].sum() * survival(0.3))
    assert_holds(run.waiting_time(of="served").mean(), offered @ (stays * x) / served)
    assert_holds(run.sojourn_time(of="served").mean(), offered @ (stays * x) / served + 1)
    assert_holds(run.waiting_time(of="offered").mean(), offered @ x, precision=0.03)
    assert_holds(run.waiting_time(of="offered").ccdf(1.5), offered[x > 1.5].sum())
    assert_holds(run.sojourn_time(of="offered").mean(), offered @ x + 1, precision=0.02)
    assert_holds(run.service_level(0.4), idle + offered @ (stays * (x < 0.4)), precision=0.02)
    assert_holds(run.matching_rates(), [[rate * served]], precision=0.01)


def test_a_fixed_patience_is_an_atom_of_the_wait():
    run = tp.MMK(2, 1, service_rate=0.7, patience=tp.Fixed(1.2)).simulate(jobs=JOBS, seed=1)
    wait, leaves = run.waiting_time(), run.abandonment_probability().value
    assert wait.ccdf([1.2, 1.201]).value.tolist() == [0, 0]
    assert wait.ccdf(1.2 - 1e-9).value == pytest.approx(leaves, abs=1e-6) and leaves > 0.5
    assert (wait.icdf(0.9).low, wait.icdf(0.9).value, wait.icdf(0.9).high) == (1.2, 1.2, 1.2)
    assert run.service_level(1.2).value == pytest.approx(1 - leaves, abs=1e-12)


def test_a_job_that_ends_just_as_its_patience_does_is_served():
    model = tp.Redundancy(
        [3], [(1, [0])], cancel="completion", job_size=tp.Fixed(0.3), patience=tp.Fixed(0.1)
    )
    run = model.simulate(jobs=JOBS, seed=1)
    # A job is served just if it finds the server idle, and each keeps it busy for 0.1.
    assert_holds(run.abandonment_probability(), 1 - math.exp(-0.1), precision=0.01)


def test_no_patience_gives_erlang_b():
    run = tp.MMK(12, 10, patience=0, job_size=stats.lognorm(1)).simulate(jobs=JOBS, seed=1)
    lost = erlang_b(10, 12 * math.exp(0.5))
    assert_holds(run.abandonment_probability(), lost, precision=0.01)
    assert_holds(run.waiting_probability(), lost)
    assert_holds(run.sojourn_time().cdf(0), lost)
    assert run.waiting_time().mean().value == 0


def test_a_run_in_which_every_job_leaves_at_once_still_ends():
    run = tp.Matching([1], [(1, [0])], patience=0).simulate(seed=1)
    assert run.stopped_by == "rtol" and run.jobs < JOBS
    assert (run.abandonment_probability().value, run.sojourn_time().moment(3).value) == (1, 0)
    assert run.service_level(1).value == 0
    assert_holds(run.sojourn_time(of="offered").mean(), 1, precision=0.02)
    with pytest.raises(tp.ModelError, match="no job was served"):
        run.sojourn_time(of="served")


def test_a_capacity_with_patience_has_its_birth_and_death_chain():
    run = tp.MMK(7, 4, patience=2, capacity=9).simulate(jobs=JOBS, seed=1)
    levels = birth_and_death(7, [min(n, 4) + max(n - 4, 0) / 2 for n in range(1, 10)])
    waiting, admitted = np.maximum(np.arange(10) - 4, 0), 1 - levels[-1]
    assert_holds(run.number_in_system().pmf(range(10)), levels)
    assert_holds(run.blocking_probability, levels[-1], precision=0.02)
    assert_holds(run.abandonment_probability(), levels @ waiting / 2 / 7 / admitted, precision=0.02)
    assert_holds(run.service_level(0), levels[:4].sum(), precision=0.04)
    # A job that finds n waiting moves up n + 1 times.
    offered = np.append(np.zeros(4), np.cumsum(1 / (4 + np.arange(5) / 2)))
    assert_holds(run.waiting_time(of="offered").mean(), levels[:-1] @ offered / admitted)


def test_lost_jobs_count_as_late_without_patience_too():
    run = tp.MMK(4.2, 12, service_rate=0.5, capacity=14).simulate(jobs=JOBS, seed=1)
    levels = birth_and_death(4.2, [min(n, 12) / 2 for n in range(1, 15)])
    in_time = levels[:12].sum() + levels[12:14] @ stats.gamma.cdf(0.2, [1, 2], scale=1 / 6)
    assert_holds(run.service_level(0.2), in_time, precision=0.005)


def tagged_sojourns(rate, capacity, leaving, progress):
    """By the jobs ahead and behind, the mean time of a job that stays, at one server. `progress`
    gives the rates at which it is served, one ahead is, and one behind is."""
    states = [(a, b) for a in range(capacity) for b in range(capacity - a)]
    generator = np.zeros((len(states), len(states)))
    for row, (ahead, behind) in enumerate(states):
        own, first, last = progress(ahead, behind)
        generator[row, row] = own
        moves = {(ahead - 1, behind): first + ahead * leaving, (ahead, behind + 1): rate}
        moves[ahead, behind - 1] = last + behind * leaving
        for state in moves.keys() & set(states):
            generator[row, [row, states.index(state)]] += moves[state], -moves[state]
    times = np.linalg.solve(generator, np.ones(len(states)))
    return np.array([times[states.index((ahead, 0))] for ahead in range(capacity)])


@pytest.mark.parametrize("name", ["eta", "function", "ps"])
def test_an_offered_time_counts_what_the_job_changes_by_staying(name):
    speeds = [1, 3, 0.2, 0.6] if name != "ps" else [1] * 4
    options = {"patience": 1.5, "capacity": 4}
    if name == "ps":
        model = tp.Redundancy([1], [(2, [0])], cancel="completion", discipline="ps", **options)
    else:
        eta = speeds if name == "eta" else lambda jobs: speeds[jobs - 1]
        model = tp.Matching([1], [(2, [0])], eta=eta, **options)

    def progress(ahead, behind):
        if name == "ps":
            return np.array([1, ahead, behind]) / (ahead + behind + 1)
        return np.array([ahead == 0, ahead > 0, 0]) * speeds[ahead + behind]

    levels = birth_and_death(2, np.array(speeds) + np.arange(1, 5) / 1.5)
    offered = levels[:-1] @ tagged_sojourns(2, 4, 1 / 1.5, progress) / levels[:-1].sum()
    run = model.simulate(jobs=JOBS // 2, seed=1)
    assert_holds(run.number_in_system().pmf(range(5)), levels)
    assert_holds(run.sojourn_time(of="offered").mean(), offered, precision=0.01)


def test_a_large_system_follows_only_some_of_the_jobs_that_leave():
    run = tp.MMK(660, 600, patience=0.5).simulate(jobs=10**6, seed=1)
    levels = birth_and_death(660, [min(n, 600) + 2 * max(n - 600, 0) for n in range(1, 900)])
    offered = levels[600:] @ np.cumsum(1 / (600 + 2 * np.arange(300)))
    assert_holds(run.waiting_time(of="offered").mean(), offered, precision=0.03)


@pytest.mark.parametrize("cancel", ["start", "completion"])
@pytest.mark.parametrize("graph", [GRAPH, POOLS])
def test_a_patience_that_never_runs_out_gives_the_product_form(graph, cancel):
    exact = tp.Redundancy(*graph, cancel=cancel).solve()
    run = tp.Redundancy(*graph, cancel=cancel, patience=1e12).simulate(jobs=2 * JOBS, seed=1)
    for name in exact.per_class()["job_class"]:
        assert_holds(run.sojourn_time(name).ccdf(1), exact.sojourn_time(name).ccdf(1))
    assert_holds(run.matching_rates(), exact.matching_rates())
    assert_holds(run.empty_probability, exact.empty_probability, precision=0.03)


def test_each_class_has_its_own_patience():
    """The values are from a numerical integration of the product form, in a separate program."""
    classes = [(1.5, [0, 1]), (2.4, [1, 2, 3]), (0.3, [0]), (0.9, [0, 2])]
    patience = {0: 0.7, 1: tp.Fixed(1.2), 3: stats.uniform(0, 3)}
    for cancel, leaves, level in (
        ("start", [0.497501, 0.178038, 0, 0.326863], 0.322559),
        ("completion", [0.617997, 0.225735, 0, 0.390445], 0.193931),
    ):
        model = tp.Redundancy([1, 1.7, 0.8, 0.5], classes, cancel=cancel, patience=patience)
        run = pickle.loads(pickle.dumps(model.simulate(jobs=JOBS, seed=1)))
        table = run.per_class()
        errors = table["abandonment_probability_stderr"]
        assert np.all(abs(table["abandonment_probability"] - leaves) <= 4 * errors)
        assert errors[2] == 0 and errors.max() < 0.005
        assert_holds(run.service_level(0.5, 3), level, precision=0.03)
        # The run is repeated for the offered times, and takes the same course.
        assert run.sojourn_time(2, of="offered").mean().value == run.sojourn_time(2).mean().value
