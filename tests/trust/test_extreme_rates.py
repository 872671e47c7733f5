"""Whatever the rates, the outcome is a right answer or a `TokenpfError`, and nothing is printed."""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np
import pytest
import tokenpf as tp
from accuracy.laws import mp
from accuracy.measures import Errors
from accuracy.paths import Servers
from hypothesis import given
from hypothesis import strategies as st

from .extremes import examples, in_fractions, models, redundancy

pytestmark = pytest.mark.filterwarnings("error", "ignore:waiting_probability is the chance")

TIMES = ("sojourn_time", "time_till_token", "waiting_time")
COUNTS = ("number_in_system", "number_inactive", "number_waiting")
# Below this a float is about to lose digits to underflow.
TINY = 1e-280


def attempt(question, *arguments):
    with suppress(tp.TokenpfError):
        return question(*arguments)


def conditioning(model):
    """Near load 1, the effect of rounding a rate once. The solver must round none, unless it splits
    a class over its draws, joins two classes or two servers, or applies η. MSCCC's chance of no
    wait is a difference from 1, which has the same effect."""
    system = model._system
    users = [frozenset() for _ in system.pools]
    for job in np.flatnonzero(system.arrival_array):
        for pool, _ in system.draws[job]:
            users[pool] |= {job}
    joins = len(set(system.draws)) < len(system.draws)
    joins |= system.kind == "completion" and len(set(users)) < sum(system.sizes)
    is_plain = system.has_fixed_tokens.all() and not joins and system.speed.limit == 1
    if (is_plain and system.kind != "msccc") or system.capacity:
        return 0
    return 2.3e-16 / (1 - model.stability().load)


def laws(solution, names):
    for job in None, 0:
        for name in names:
            if law := attempt(getattr(solution, name), job):
                yield f"{name}({job})", law


def basic_answers(solution, unit):
    found = {"empty": solution.empty_probability, "blocking": solution.blocking_probability}
    for job in None, 0:
        found[f"waiting_probability({job})"] = attempt(solution.waiting_probability, job)
    for name, law in laws(solution, TIMES):
        found[f"{name}.mean"], found[f"{name}.lst"] = attempt(law.mean), attempt(law.lst, unit)
    for name, law in laws(solution, COUNTS):
        found[f"{name}.mean"] = attempt(law.mean)
        found[f"{name}.pgf"] = attempt(law.pgf, Fraction(1, 2))
    for server, share in enumerate(solution.per_server()["utilization"]):
        found[f"utilization[{server}]"] = share
    return found


@examples(40)
@given(models(), st.sampled_from(["auto", "subsets", "pools"]))
def test_means_and_transforms_equal_those_in_fractions(model, method):
    unit = Fraction(max(model._system.arrival_rates))
    if not (solution := attempt(lambda: model.solve(method=method))):
        return
    found = basic_answers(solution, unit)
    reference = attempt(lambda: in_fractions(model).solve(method="reference"))
    tolerance = Fraction(max(1e-9, 4 * conditioning(model)))
    for name, true in basic_answers(reference, unit).items() if reference else ():
        if true is not None and found[name] is not None:
            error = abs(Fraction(found[name]) - Fraction(true))
            assert error <= tolerance * Fraction(true) + Fraction(TINY), (name, found[name])


@examples(6)
@given(models())
def test_every_answer_is_in_its_range(capfd, model):
    if not (solution := attempt(model.solve)):
        return
    for name, law in laws(solution, TIMES + COUNTS):
        mean = attempt(law.mean) or 1
        x = sorted([-math.inf, 0, 5e-324, 1e-200, 1, mean / 9, mean, 9 * mean, 1e308, math.inf])
        if (tails := attempt(law.ccdf, x)) is not None:
            assert tails[0] == 1 and tails[-1] == 0 and (np.diff(tails) <= 0).all(), name
            assert tails[x.index(9 * mean)] <= 1 / 9, name
        if (heads := attempt(law.cdf, x)) is not None:
            assert heads[0] == 0 and heads[-1] == 1 and (np.diff(heads) >= 0).all(), name
        if (values := attempt(getattr(law, "pdf", None) or law.pmf, x)) is not None:
            assert ((values >= 0) & (values < math.inf)).all(), name
        if (quantiles := attempt(law.icdf, [0, 1e-300, 1e-9, 0.5, 1 - 1e-12, 1])) is not None:
            assert quantiles[0] >= 0 and (quantiles[1:] >= quantiles[:-1]).all(), name
        for question in law.variance, law.standard_deviation, lambda law=law: law.moment(40):
            assert 0 <= (attempt(question) or 0) < math.inf, name
    for table in attempt(solution.per_class), attempt(solution.per_server):
        assert all(np.isfinite(column).all() for column in list((table or {}).values())[1:])
    if (rates := attempt(solution.matching_rates)) is not None:
        assert rates.sum(axis=1) == pytest.approx(model._system.arrival_rates, rel=1e-9, abs=TINY)
    assert "nan" not in (attempt(str, solution) or "").split()
    assert capfd.readouterr() == ("", "")


@examples(5)
@given(redundancy(most_tokens=6), st.sampled_from(["auto", "subsets"]))
def test_distributions_equal_those_in_high_precision(capfd, model, method):
    system, errors = model._system, Errors(excused=tp.TokenpfError)
    if not (solution := attempt(lambda: model.solve(method=method))):
        return
    classes = [
        (rate, dict(own)) for rate, own in zip(system.arrival_rates, system.draws, strict=True)
    ]
    start = model.cancel == "start"
    used = {pool for rate, own in classes if rate for pool in own}
    sizes = [size * (pool in used) for pool, size in enumerate(system.sizes)]
    rates = np.log10([rate for rate in (*system.rates, *system.arrival_rates) if rate])
    with mp.workdps(300 + int(8 * np.ptp(rates))):
        pools = list(zip(sizes, system.rates, strict=True))
        truth = Servers(pools, [job for job in classes if job[0]], model.cancel)
        errors.count("number_in_system()", solution.number_in_system(), truth.count(None, start), 3)
        if start:
            errors.time("waiting_time(0)", solution.waiting_time(0), truth.delay(0), 4)
        sojourn = truth.wait_and_service(None) if start else truth.delay(None)
        errors.time("sojourn_time()", solution.sojourn_time(), sojourn, 4)
    # A tail of 1e-12 lies 28 decay lengths out, and a decay rate's error counts as many times.
    broken = errors.broken(allowed=64 * conditioning(model))
    assert not broken, broken
    assert capfd.readouterr() == ("", "")


def test_the_load_of_huge_draws_from_huge_pools_comes_at_once():
    # A job avoids the fast servers with probability 1 / e, and only then loads the slow ones.
    servers = [tp.Pool(4 * 10**18, 1), tp.Pool(2 * 10**9, 1e12)]
    model = tp.RedundancyD(servers, 2 * 10**9, arrival_rate=4e18, cancel="start")
    assert model.stability().load == pytest.approx(1 / math.e, rel=1e-8)


def test_a_wait_too_rare_for_a_float_still_has_its_moments():
    wait = tp.MMK(1e-240, 4, service_rate=1e-140).solve().waiting_time()
    # It comes with probability 1e-400 / 4!, and is exponential with rate 4e-140.
    assert wait.moment(2) == pytest.approx(2e-120 / 24 / 16, rel=1e-9, abs=0)
