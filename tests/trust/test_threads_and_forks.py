"""Solves from several threads and after a fork, and the number of threads that a solve takes."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest
import tokenpf as tp

from .child import PATIENCE, output
from .workloads import (
    bounded,
    centre,
    dense,
    lines,
    overtaking,
    pool,
    ring,
    station,
    tenants,
    tree,
    unequal,
)

MODELS = [
    dense(18),
    dense(17, "start"),
    pool(20_000),
    ring(40),
    ring(170),
    unequal(300),
    station(200),
    tenants(1000),
    overtaking(2, 60),
    bounded(100, 300),
    lines(100, 30_000),
]


def digits(solution):
    """The bytes of answers that between them take every kind of pass."""
    found = [solution.log_empty_probability, *solution.per_class()["mean_number"]]
    found += [*solution.number_in_system().pgf([0.5j, 0.9, 0.99, 0.999])]
    if solution.model._system.speed.is_constant:
        law = solution.sojourn_time()
        found += [law.moment(3), *law.lst(np.arange(9) * 1j)]
    return np.array(found).tobytes()


def solved(model, **options):
    return digits(model.solve(**options))


def solve_from_threads():
    expected = [solved(model) for model in MODELS]
    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(solved, MODELS * 2)) == expected * 2
        for ask in (
            lambda solution: solution.sojourn_time().ccdf(2),
            lambda solution: solution.number_in_system().ccdf(20),
        ):
            shared = [dense(10).solve()] * 6
            assert set(threads.map(ask, shared)) == {ask(dense(10).solve())}
    print("agreed")


def test_threads_get_the_digits_of_a_lone_solve():
    assert output(solve_from_threads) == ["agreed"]


def test_the_number_of_threads_changes_no_digit_of_the_idle_side():
    solutions = (centre(12).solve(threads=threads) for threads in (1, 2, 5))
    assert len({solution.per_class()["mean_sojourn"].tobytes() for solution in solutions}) == 1


def test_the_number_of_threads_changes_no_digit():
    for model in MODELS:
        assert len({solved(model, threads=threads) for threads in (1, 2, 5)}) == 1, model


def test_the_number_of_threads_changes_no_digit_of_a_forest():
    def found(threads):
        solution = tree(600, "start").solve(threads=threads)
        return digits(solution), solution.sojourn_time().ccdf(3)

    assert found(1) == found(3)


def test_nor_does_it_on_the_idle_side_of_a_ring():
    model = ring(72, cancel="start")
    assert len({model.solve(threads=n).matching_rates().tobytes() for n in (1, 2, 5)}) == 1


def solve_after_a_fork():
    model = dense(21)
    expected = solved(model, threads=2)
    if not (child := os.fork()):
        os._exit(solved(model, threads=2) != expected)
    print(os.waitpid(child, 0)[1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_solves():
    assert output(solve_after_a_fork) == ["0"]


@contextmanager
def a_solve_under_way():
    """Another thread is in the middle of a solve, where it waits for the block to end."""
    entered, may_go_on = threading.Event(), threading.Event()

    def service(held):
        entered.set()
        may_go_on.wait()
        return len(held)

    # A table this large is made only in the solve, and a capacity skips the check of stability.
    model = tp.TokenQueue(13, [(1, range(13))], service=service, capacity=2)
    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(model.solve)
        entered.wait()
        try:
            yield
        finally:
            may_go_on.set()
        assert 0 < solving.result().blocking_probability < 1


def test_calls_in_different_threads_overlap():
    with ThreadPoolExecutor(1) as thread, a_solve_under_way():
        assert thread.submit(solved, dense(8)).result(timeout=PATIENCE)


def fork_during_a_solve():
    expected = solved(dense(8))
    with a_solve_under_way():
        if not (child := os.fork()):
            signal.alarm(PATIENCE)
            os._exit(solved(dense(8)) != expected)
        print(os.waitpid(child, 0)[1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_child_forked_during_a_solve_solves():
    assert output(fork_during_a_solve)[-1] == "0"


def count_threads(threads):
    """The threads of a long call, less the caller's and the one that hands out the work."""
    process, law = psutil.Process(), dense(20).solve(threads=threads).sojourn_time()
    law.lst(1)
    while process.num_threads() > 1:
        time.sleep(0.01)
    threading.Thread(target=law.lst, args=[np.arange(10**5)], daemon=True).start()
    # The call's own CPU time is the clock, because a busy machine may hold it back.
    begun = time.process_time()
    while time.process_time() < begun + 0.5:
        time.sleep(0.02)
    print(process.num_threads() - 3)
    os._exit(0)


@pytest.mark.parametrize(("threads", "setting", "count"), [(None, "5", 5), (3, "5", 3)])
def test_the_number_of_threads_can_be_set(threads, setting, count):
    assert output(count_threads, threads, TOKENPF_THREADS=setting) == [str(count)]


@pytest.mark.parametrize("name", ["TOKENPF_THREADS", "TOKENPF_MEMORY_LIMIT"])
@pytest.mark.parametrize("setting", ["0", "-1", "many", "nan", "inf"])
def test_a_bad_setting_is_named(monkeypatch, name, setting):
    monkeypatch.setenv(name, setting)
    with pytest.raises(tp.ModelError, match=name):
        tp.MMK(1, 2).solve()
