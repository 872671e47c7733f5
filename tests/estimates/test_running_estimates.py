"""Seeds, budgets, threads, processes and interrupts."""

import doctest
import multiprocessing
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import tokenpf as tp
from estimate_checks import GRAPH

MODEL = tp.SkillBased(*GRAPH)
ENGINES = pytest.mark.parametrize("engine", ["simulate", "sample"])
UNIX = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and timer signals")


def answers(engine, **options):
    # Enough work to be shared among threads.
    budget = {"jobs": 10**5} if engine == "simulate" else {"rtol": 0.03}
    return digest(getattr(MODEL, engine)(**budget | {"seed": 7} | options))


def digest(run):
    return run.sojourn_time().mean(), run.waiting_time(1).icdf([0.9, 0.99]), run.matching_rates()


@ENGINES
def test_a_seed_repeats_a_run_whatever_the_threads(engine):
    assert answers(engine, threads=1) == answers(engine, threads=2) == answers(engine, threads=5)
    assert answers(engine) != answers(engine, seed=8)


@pytest.mark.filterwarnings("ignore::tokenpf.EstimateWarning")
@ENGINES
def test_a_run_without_a_seed_tells_the_one_it_used(engine):
    run = getattr(MODEL, engine)(rtol=0.03)
    assert digest(run) == digest(getattr(MODEL, engine)(rtol=0.03, seed=run.seed))


def test_functions_give_the_same_run_on_any_threads():
    model = tp.OIQueue([1, 2], lambda n: n[0] + n[1] ** 0.9, eta=lambda n: 1 + 1 / n)
    one, many = (model.simulate(jobs=50_000, seed=1, threads=n).sojourn_time(0) for n in (1, 3))
    assert one.mean() == many.mean()


@ENGINES
def test_it_stops_at_the_requested_error(engine):
    run = getattr(MODEL, engine)(rtol=0.008, seconds=1e6, seed=1)
    mean = run.sojourn_time().mean()
    assert run.stopped_by == "rtol" and 0 < mean.stderr <= 0.008 * mean.value


@pytest.mark.filterwarnings("ignore::tokenpf.EstimateWarning")
@ENGINES
def test_it_stops_when_the_time_is_up(engine):
    for seconds in 1e-9, 0.05:
        run = getattr(MODEL, engine)(rtol=1e-12, seconds=seconds, seed=1)
        assert run.stopped_by == "seconds" and (run.jobs or run.sweeps) > 0


def test_the_samplers_default_error_holds_only_without_seconds():
    # Every sample of this mean is exact, so any rtol would stop the run at its first look.
    model = tp.Matching([1], [(0.5, [0])])
    assert model.sample(seed=1).stopped_by == "rtol"
    assert model.sample(seconds=0.5, seed=1).stopped_by == "seconds"
    assert digest(MODEL.sample(seed=7)) == answers("sample", rtol=0.001)


@pytest.mark.filterwarnings("ignore::tokenpf.EstimateWarning")
@pytest.mark.parametrize("jobs", [1, 37, 54_321])
def test_it_stops_at_the_number_of_jobs(jobs):
    for rest in {}, {"rtol": 1e-9}, {"seconds": 1e6}:
        run = MODEL.simulate(jobs=jobs, seed=1, **rest)
        assert (run.stopped_by, run.jobs, run.sweeps) == ("jobs", jobs, None)


def test_by_default_a_simulation_runs_to_one_percent():
    assert digest(MODEL.simulate(seed=7)) == answers("simulate", rtol=0.01, jobs=10**8)


def test_memory_does_not_grow_with_the_jobs():
    # So large a capacity keeps the number of chains the same.
    model = tp.Matching(*GRAPH, capacity=10**6)
    short, long = (pickle.dumps(model.simulate(jobs=n, seed=1)) for n in (10**5, 2 * 10**6))
    assert len(long) < 1.5 * len(short)


@ENGINES
def test_estimates_survive_pickling(engine):
    run = getattr(MODEL, engine)(rtol=0.03, seed=1)
    copy = pickle.loads(pickle.dumps(run))
    assert (copy.model, str(copy), digest(copy)) == (MODEL, str(run), digest(run))


@ENGINES
def test_python_threads_do_not_disturb_each_other(engine):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answers, [engine] * 3)) == [answers(engine)] * 3


@UNIX
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@ENGINES
def test_a_forked_child_can_run_after_its_parent(engine):
    expected = answers(engine, threads=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(answers, [engine], {"threads": 2}).get(120) == expected


@UNIX
@pytest.mark.parametrize(
    "endless",
    [
        lambda: MODEL.simulate(jobs=10**15),
        lambda: MODEL.sample(rtol=1e-12),
        lambda: tp.OIQueue([100] * 13, sum).simulate(jobs=10**15),
    ],
)
def test_ctrl_c_stops_a_run(endless):
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            endless()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    assert MODEL.simulate(jobs=50_000, seed=1).converged


@ENGINES
def test_progress_is_reported(engine, monkeypatch):
    class Reported(Exception):
        pass

    def report(_, share):
        if share > 0:
            raise Reported(share)

    monkeypatch.setattr("tokenpf._util.progress.ProgressBar.report", report)
    with pytest.raises(Reported) as caught:
        getattr(MODEL, engine)(rtol=1e-5)
    assert caught.value.args[0] < 0.5


@pytest.mark.parametrize("public", ["Estimate", "Estimates", "EstimateWarning"])
def test_the_examples_of_the_public_classes(public):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(
        getattr(tp, public), module=False, globs={"tp": tp}
    ):
        runner.run(example)
    assert runner.failures == 0 < runner.tries
