"""Where a time is a known mixture, its curves are right to rounding and need no transform."""

import numpy as np
import pytest
import tokenpf as tp
from tokenpf._laws.tails import Mixture

from . import capacities
from .paths import Servers

POOLS = [(3, 1.0), (1, 2.5), (2, 0.4)]
EVERYONE = {0: 3, 1: 1, 2: 2}


@pytest.fixture(autouse=True)
def no_inversion(monkeypatch):
    for name in "transform", "ending", "mixed":
        monkeypatch.delattr(Mixture, name)


def require_curves(law, truth, x):
    tails, densities = zip(*map(truth.curves, x), strict=True)
    for found, true in (
        (law.ccdf(x), tails),
        (law.cdf(x), [1 - tail for tail in tails]),
        (law.pdf(x), densities),
    ):
        assert found == pytest.approx([float(value) for value in true], rel=1e-11, abs=1e-35)
    levels = np.array([0.999, 0.5, 1e-3, 1e-40]) * law.ccdf(0)
    assert law.ccdf(law.iccdf(levels)) == pytest.approx(levels, rel=1e-11, abs=0)


@pytest.mark.parametrize("rate", [1e-5, 3.0, 5.799])
@pytest.mark.parametrize("cancel", ["start", "completion"])
def test_a_class_that_takes_every_server(cancel, rate):
    classes = [(0.5, {0: 2}), (rate, EVERYONE)]
    solution = tp.Redundancy([tp.Pool(*pool) for pool in POOLS], classes, cancel=cancel).solve()
    truth, x = Servers(POOLS, classes, cancel), np.geomspace(1e-9, 60, 14).tolist()
    delay = solution.waiting_time(1) if cancel == "start" else solution.sojourn_time(1)
    require_curves(delay, truth.delay(1), x)
    if cancel == "start":
        require_curves(solution.sojourn_time(1), truth.wait_and_service(1), x)


def test_a_wait_as_fast_as_the_service():
    # In M/M/2 at load 1/2 a third of the jobs wait, and their sojourn is Erlang-2.
    x = np.array([1e-8, 0.3, 5, 600])
    tails = tp.MMK(1, 2).solve().sojourn_time().ccdf(x)
    assert tails == pytest.approx(np.exp(-x) * (1 + x / 3), rel=1e-12, abs=0)


@pytest.mark.parametrize("load", [1e-3, 0.95, 30])
@pytest.mark.parametrize(("servers", "capacity"), [(1, 9), (4, 4), (4, 30)])
def test_erlang_phases_under_a_capacity(servers, capacity, load):
    pools, classes = [(servers, 1.5)], [(1.5 * load * servers, {0: servers})]
    solution = tp.TokenQueue([tp.Pool(*pools[0])], classes, capacity=capacity).solve()
    wait, sojourn = capacities.Bounded(pools, classes, "start", capacity).times(0)
    x = np.geomspace(1e-4, 9, 7).tolist()
    require_curves(solution.sojourn_time(), sojourn, x)
    if capacity > servers:
        require_curves(solution.waiting_time(), wait, x)


def test_far_out_only_the_service_is_left():
    sojourn = tp.TokenQueue([tp.Pool(500, 1)], [(900, [0])], capacity=520).solve().sojourn_time()
    x = np.array([1.0, 2, 4, 8, 300])
    assert sojourn.ccdf(x) * np.exp(x) == pytest.approx(sojourn.ccdf(1) * np.e, rel=1e-12)
    assert sojourn.pdf(x) == pytest.approx(sojourn.ccdf(x), rel=1e-12, abs=0)
    assert sojourn.cdf(x) + sojourn.ccdf(x) == pytest.approx(1, rel=1e-14)


def test_the_older_names_of_scipy():
    model = tp.MMK(3, 4)
    for result in model.solve(), model.simulate(jobs=10**4, seed=1):
        for law in result.sojourn_time(), result.number_in_system():
            assert (law.sf(2), law.ppf(0.9), law.isf(0.2)) == (
                law.ccdf(2),
                law.icdf(0.9),
                law.iccdf(0.2),
            )
    with pytest.raises(tp.ModelError, match="only the paper"):
        model.solve(method="reference").sojourn_time().sf(1)
