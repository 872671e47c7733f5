"""The simulator against exact values."""

import math

import numpy as np
import pytest
import tokenpf as tp
from estimate_checks import GRAPH, POOLS, assert_agrees, assert_holds

pytestmark = pytest.mark.filterwarnings("error::tokenpf.EstimateWarning")

TOKENS = [(0.3, [0]), (0.4, [0, 1]), (0.3, [1, 2])]
LABELS = {"a": 2, "b": 3}, [(0.5, ["a"]), (0.6, {"a": 1, "b": 2})]


def evenly(_, free):
    return {token: free.count(token) / len(free) for token in free}


MODELS = {
    "M/M/K": tp.MMK(3, 4),
    "M/M/K, unequal": tp.MMK(3, [1, 3, 0.5, 0.45]),
    "skills": tp.SkillBased(*GRAPH),
    "skills, balanced": tp.SkillBased(*GRAPH, assignment="balanced"),
    "skills, a function": tp.SkillBased([1, tp.Pool(2, 0.6)], [(1.3, [0, 1])], assignment=evenly),
    "pools, start": tp.Redundancy(*POOLS, cancel="start"),
    "pools, balanced": tp.Redundancy(*POOLS, cancel="start", assignment="balanced"),
    "pools, completion": tp.Redundancy(*POOLS, cancel="completion"),
    "graph, completion": tp.Redundancy(*GRAPH, cancel="completion"),
    "d, start": tp.RedundancyD(5, 2, load=0.7, cancel="start"),
    "d, completion": tp.RedundancyD(60, 40, load=0.6, cancel="completion"),
    "d, unequal": tp.RedundancyD([1, 2, tp.Pool(2, 0.7)], 2, load=0.7, cancel="start"),
    "d of d": tp.RedundancyD([1, 2], 2, load=0.5, cancel="completion"),
    "matching, eta": tp.Matching(*GRAPH, eta=lambda n: n**0.5, eta_limit=math.inf),
    "matching, capacity": tp.Matching(*GRAPH, eta=0.4, capacity=6),
    "MSCCC": tp.MSCCC([0.5, 0.6, 0.3, 0.4], 3, service_rate=1.2),
    "MSCCC, limits": tp.MSCCC([0.6, 0.4, 0.7, 0.2], 3, limits={(0,): 2, (0, 1): 2, (2,): 2}),
    "tokens, additive": tp.TokenQueue(*GRAPH, eta=[0.5, 0.8, 1.3], capacity=8),
    "tokens, function": tp.TokenQueue(3, TOKENS, service=lambda held: len(held) ** 0.5),
    "tokens, table": tp.TokenQueue(3, TOKENS, service=[0, 1, 1, 1.5, 0.7, 1.6, 1.2, 2]),
    "tokens, labels": tp.TokenQueue(*LABELS, service=lambda held: sum(held.values()) ** 0.7),
    "OI": tp.OIQueue([0.7, 0.5], lambda n: min(n[0], 2) + 0.5 * min(sum(n), 2), tokens=2),
    "OI, capacity": tp.OIQueue([0.7, 0.9], lambda n: min(sum(n), 2), tokens=2, capacity=4),
    "OI, unlimited": tp.OIQueue([0.7, 0.5], lambda n: (2 * n[0] + n[1]) ** 0.8),
}


@pytest.mark.parametrize("name", MODELS)
def test_exact_values_lie_within_the_intervals(name):
    assert_agrees(MODELS[name].simulate(jobs=250_000, seed=1))


@pytest.mark.parametrize("rule", ["uniform", evenly])
def test_a_rule_without_a_product_form(rule):
    # From the Markov chain of the queue's rules. The product form has 0.61438.
    classes = [(0.25, [0, 1]), (0.2, [1, 2]), (0.08, [0])]
    run = tp.SkillBased([1, 1.7, 0.8], classes, assignment=rule).simulate(jobs=10**6, seed=1)
    assert_holds(run.empty_probability, 0.62335, precision=0.0015)


def test_a_rule_that_prefers_the_first_server_keeps_it_as_busy_as_in_a_loss_system():
    hunting = tp.SkillBased([1] * 14, [(1, range(14))], assignment=lambda _, free: {free[0]: 1})
    columns = hunting.simulate(jobs=10**5, seed=1).per_server()
    # Erlang's loss formula gives 1/2 and 1/5 for one and two servers.
    errors = columns["utilization"][:2] - [1 - 1 / 2, 1 / 2 - 1 / 5]
    assert np.all(abs(errors) < 5 * columns["utilization_stderr"][:2]) and max(abs(errors)) < 0.01


def test_a_varying_speed_changes_the_law_of_a_time():
    # From the Markov chain of a tagged job. Distributional Little's law would give 0.36788.
    run = tp.TokenQueue([1], [(1, [0])], eta=lambda n: n).simulate(jobs=400_000, seed=1)
    x = np.arange(0.005, 15, 0.01)
    tail = run.sojourn_time().ccdf(x)
    value, stderr = (0.01 * np.exp(-x) @ part for part in (tail.value, tail.stderr))
    assert abs(1 - value - 0.44535) < 5 * stderr < 0.01


@pytest.mark.parametrize("tokens", [3, 40])
def test_service_goes_to_the_holders_in_order_of_arrival(tokens):
    # With a constant k only the oldest job is served, whenever it got its token: that is M/M/1.
    classes = [(0.5, [0]), *((0.2 / (tokens - 1), [0, token]) for token in range(1, tokens))]
    run = tp.TokenQueue(tokens, classes, service=lambda _: 1).simulate(jobs=200_000, seed=1)
    assert_holds(run.sojourn_time(0).ccdf([1, 5]), np.exp([-0.3, -1.5]), precision=0.05)


def test_infinitely_many_tokens_can_be_infinitely_many_servers():
    run = tp.OIQueue([20, 5], lambda n: 2 * n[0] + n[1] / 2).simulate(jobs=200_000, seed=1)
    assert_holds(run.sojourn_time(1).icdf(0.5), 2 * math.log(2), precision=0.02)
    assert_holds(run.number_in_system().variance(), 20, precision=0.05)


def test_a_pool_costs_nothing_for_its_size():
    run = tp.MMK(5, 10**15).simulate(jobs=10**5, seed=1)
    assert_holds(run.number_in_system().pmf(5), math.exp(-5) * 5**5 / 120, precision=0.02)


@pytest.mark.parametrize(("cancel", "mean"), [("completion", 0.5), ("start", 1)])
def test_a_million_servers(cancel, mean):
    run = tp.RedundancyD(10**6, 2, arrival_rate=100, cancel=cancel).simulate(jobs=200_000, seed=1)
    assert_holds(run.sojourn_time().mean(), mean, precision=0.01)


def test_the_balanced_rule_on_a_graph_too_large_for_its_table():
    stars = [(0.3, [3 * star + arm, 3 * star + 2]) for star in range(12) for arm in (0, 1)]
    exact = tp.SkillBased([1, 0.5, 0.3], stars[:2]).solve().sojourn_time().mean()
    model = tp.SkillBased([1, 0.5, 0.3] * 12, stars, assignment="balanced")
    assert_holds(model.simulate(jobs=200_000, seed=1).sojourn_time().mean(), exact, precision=0.01)


@pytest.mark.parametrize(("load", "unit"), [(1e-14, 1), (0.5, 1e-200), (0.5, 1e200)])
def test_extreme_loads_and_units(load, unit):
    run = tp.MMK(load / unit, 1, service_rate=1 / unit).simulate(jobs=10**5, seed=1)
    mean = unit / (1 - load)
    assert_holds(run.sojourn_time().mean(), mean, precision=0.02)
    assert_holds(run.sojourn_time().standard_deviation(), mean, precision=0.05)
    assert_holds(run.sojourn_time().icdf(0.5), mean * math.log(2), precision=0.02)
    assert_holds(run.number_in_system().pmf(1), load * (1 - load), precision=0.02)


def test_a_full_system_spends_no_work_on_lost_jobs():
    run = tp.Matching([1], [(1e12, [0])], capacity=3).simulate(jobs=10**5, seed=1)
    assert_holds(run.sojourn_time().mean(), 3, precision=0.01)
    assert_holds(run.blocking_probability, 1 - 1e-12, precision=0.01)


def test_the_law_of_one_class_among_many_comes_from_the_same_run():
    rates = np.linspace(0.2, 0.5, 600)
    model = tp.Matching([1] * 600, [(rate, [server]) for server, rate in enumerate(rates)])
    run = model.simulate(jobs=10**6, seed=1)
    law = run.sojourn_time(599)
    assert_holds(law.ccdf(2), math.exp(-1), precision=0.1)
    assert law.moment(2).value - law.variance().value == pytest.approx(law.mean().value ** 2)
