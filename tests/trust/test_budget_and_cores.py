"""A call gets the memory and the cores that are really there, in a container too."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from tokenpf._backend.options import Options

from .child import output
from .workloads import dense, overtaking, pool, ring, station, unequal

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits")

GIB = 2**30
SHARE = 0.9
PRIVATE_MOUNTS = ["unshare", "--map-root-user", "--mount"]
# One for each of the two ways to allocate. Both take about half a second.
LARGE = {"subsets": lambda: dense(25), "pools": lambda: pool(10**7)}


@pytest.fixture
def container(tmp_path):
    """Gives a launcher under which a child sees these files in place of its control groups.

    They set no real limit, and do not change as the child grows.
    """
    if not shutil.which("unshare") or subprocess.run([*PRIVATE_MOUNTS, "true"]).returncode:
        pytest.skip("it needs a mount namespace")

    def launcher(version, files):
        groups = tmp_path / "groups"
        for name, text in ({"cgroup.controllers": "cpu memory"} | files).items():
            (groups / name).parent.mkdir(parents=True, exist_ok=True)
            (groups / name).write_text(f"{text}\n")
        membership = tmp_path / "membership"
        membership.write_text({1: "2:memory:/\n1:cpu:/\n", 2: "0::/\n"}[version])
        script = 'mount --bind "$1" /sys/fs/cgroup && mount --bind "$2" /proc/$$/cgroup'
        script += ' && shift 2 && exec "$@"'
        return [*PRIVATE_MOUNTS, "sh", "-c", script, "sh", groups, membership]

    return launcher


def budget():
    with Options(progress=False).run("memory") as run:
        return run.memory_budget()


def figure(file, key):
    return int(Path("/proc/self", file).read_text().split(key)[1].split()[0])


def touched():
    return 1024 * figure("status", "RssAnon:")


def solve_in_a_full_container():
    print(budget())
    dense(22).solve()


FULL_OF_CACHE = {
    1: {
        "memory/memory.limit_in_bytes": GIB,
        "memory/memory.usage_in_bytes": GIB,
        "memory/memory.stat": f"total_inactive_file 0\ntotal_active_file {GIB // 2}",
    },
    2: {
        "memory.max": GIB,
        "memory.current": GIB,
        "memory.stat": f"inactive_file 0\nactive_file {GIB // 2}",
    },
}


@pytest.mark.parametrize("version", [1, 2])
def test_a_container_that_has_read_large_files_keeps_its_budget(container, version):
    [free] = output(solve_in_a_full_container, launcher=container(version, FULL_OF_CACHE[version]))
    assert float(free) == SHARE * GIB / 2


def print_threads():
    """The default, the threads that a long solve starts, and a count that was asked for."""
    most = before = figure("status", "Threads:")
    with ThreadPoolExecutor(1) as executor:
        solving = executor.submit(dense(24).solve)
        while not solving.done():
            most = max(most, figure("status", "Threads:"))
            time.sleep(0.001)
    solving.result()
    # Two are the executor's and the one that hands out the work.
    print(Options().thread_count(), most - before - 2, Options(threads=3).thread_count())


@pytest.mark.parametrize(
    ("version", "files", "threads"),
    [
        (1, {"cpu/cpu.cfs_quota_us": 100_000, "cpu/cpu.cfs_period_us": 100_000}, 1),
        (2, {"cpu.max": "50000 100000"}, 1),
        (2, {"cpu.max": "200000 100000"}, 2),
    ],
)
def test_the_default_threads_keep_to_a_cpu_quota(container, version, files, threads):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("it needs two cores")
    [line] = output(print_threads, launcher=container(version, files))
    assert line == f"{threads} {threads if threads > 1 else 0} 3"


def print_reads_of_small_calls():
    def small_calls():
        for model in dense(8), pool(20), ring(12), unequal(9), station(6), overtaking(2, 3):
            model.solve().sojourn_time().lst(1.0)

    def reads_of(work):
        before = figure("io", "syscr:")
        work()
        return figure("io", "syscr:") - before

    # The first calls import modules.
    small_calls()
    idle = reads_of(lambda: None)
    print(reads_of(small_calls) - idle, reads_of(Options().thread_count) - idle)


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="it needs the count of reads")
def test_a_small_solve_reads_no_file():
    small, counting_cores = map(int, output(print_reads_of_small_calls)[0].split())
    assert small == 0 < counting_cores


def watch_a_solve(name, data_limit):
    """Prints the tables' size, and what the solve took off the budget: at the most, and when
    they were fullest."""
    import resource

    if data_limit:
        resource.setrlimit(resource.RLIMIT_DATA, (data_limit, data_limit))
    model, samples = LARGE[name](), []
    before, free = touched(), budget()
    with ThreadPoolExecutor(1) as executor:
        solving = executor.submit(model.solve, method=name, threads=1)
        while not solving.done():
            first, taken, second = touched(), free - budget(), touched()
            samples.append((min(first, second) - before, taken))
            time.sleep(0.001)
    solving.result()
    size, when_fullest = max(samples)
    print(size, max(taken for _, taken in samples), when_fullest)


@pytest.mark.parametrize("name", LARGE)
def test_a_table_is_booked_only_until_it_is_touched(container, name):
    launcher = container(2, {"memory.max": 2 * GIB})
    size, most, when_fullest = map(
        float, output(watch_a_solve, name, None, launcher=launcher)[0].split()
    )
    # A real container would count the touched part itself.
    assert size > 1e8 and most > 0.5 * size
    assert when_fullest < 0.3 * size


@pytest.mark.parametrize("name", LARGE)
def test_a_table_counts_once_against_a_limit_of_the_process(name):
    size, most, _ = map(float, output(watch_a_solve, name, 2 * GIB)[0].split())
    assert size > 1e8 and 0.8 * size < most < 1.5 * size


def fork_during_a_solve():
    free = budget()
    with ThreadPoolExecutor(1) as executor:
        solving = executor.submit(dense(25).solve, threads=1)
        while budget() > free - 1e8:
            assert not solving.done()
        if not (child := os.fork()):
            print("child", free - budget(), flush=True)
            os._exit(0)
        os.waitpid(child, 0)
    solving.result()
    print("parent", free - budget())


def test_a_forked_child_has_none_of_its_parents_bookings(container):
    lines = output(fork_during_a_solve, launcher=container(2, {"memory.max": 2 * GIB}))
    assert lines[-2:] == ["child 0.0", "parent 0.0"]
