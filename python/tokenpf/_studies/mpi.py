"""The shares of mpi4py's workers, which may be spread over many machines."""

import os
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend.options import Options
from .shares import Share, free_memory

PAUSE = 0.05


class _Report(NamedTuple):
    """What a worker finds on its machine before the sweep."""

    machine: str
    # A launcher may bind workers to cores, which they then share only with those bound alike.
    cores: frozenset[int]
    threads: int
    memory: int


def share_of_worker(executor: Any) -> Callable[[], Share]:
    """Hears from every worker. A collective call would hang if one of them failed."""
    reports: dict[int, _Report] = {}
    while len(reports) < executor.num_workers:
        # A worker that is busy with other tasks misses a round.
        time.sleep(PAUSE if reports else 0)
        asked = [executor.submit(_report) for _ in range(executor.num_workers)]
        reports.update(future.result() for future in asked)
    machines = defaultdict(list)
    for report in reports.values():
        machines[report.machine].append(report)
    shares = {}
    for machine, workers in machines.items():
        bound_to = Counter(worker.cores for worker in workers)
        threads = min(worker.threads // bound_to[worker.cores] for worker in workers)
        memory = max(worker.memory for worker in workers) // len(workers)
        shares[machine] = Share(max(threads, 1), max(memory, 1))
    return lambda: shares[_machine()]


def _report() -> tuple[int, _Report]:
    rank = sys.modules["mpi4py.futures"].get_comm_workers().rank
    cores = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())
    return rank, _Report(_machine(), cores, Options().thread_count(), free_memory(sys.maxsize))


def _machine() -> str:
    return str(sys.modules["mpi4py.MPI"].Get_processor_name())
