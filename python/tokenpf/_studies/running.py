"""Evaluating a sweep's points, in this process or on an executor."""

import math
import pickle
import queue
import sys
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from .._util import checks as check
from .._util.errors import ModelError, TokenpfError
from .._util.progress import ProgressBar
from . import mpi
from .grid import Grid
from .packing import packed
from .shares import Share, limited_to
from .study import ERROR, Outcome, Study

Batch = list[tuple[int, Outcome]]
Submit = Callable[..., Future[Outcome]]

# Bounds on the points handed out and not yet back: a million at once would swamp a scheduler.
LEAST_PENDING, MOST_PENDING, PENDING_BYTES = 64, 4096, 256 << 20
TICK = 0.2
# How long a point that lost its workers waits for the cluster to have one again.
RESTART_SECONDS = 30

_UNTRIED = Outcome({ERROR: "the workers died, and none was left to try this point again"}, False)
_FATAL = Outcome({ERROR: "every worker that took this point died"}, False)


@dataclass(frozen=True)
class Workers:
    submit: Submit
    # Called on the worker.
    share: Callable[[], Share]
    # Whether the workers have to be sent the study, rather than see it.
    are_remote: bool = True
    are_gone: Callable[[], bool] = lambda: False
    # A cluster may be running and have no worker for now.
    are_present: Callable[[], bool] = lambda: True


def workers_of(executor: object) -> Workers | None:
    if executor is None:
        return None
    if _is_a(executor, "distributed", "Client"):
        from .cluster import workers_of_client

        return workers_of_client(executor)
    if not isinstance(executor, Executor):
        raise ModelError(
            "executor must be a concurrent.futures.Executor or a Dask client, not "
            + check.shown(executor)
        )
    return _workers_of_executor(executor)


def _workers_of_executor(executor: Any) -> Workers:
    if _is_a(executor, "distributed.cfexecutor", "ClientExecutor"):
        from .cluster import workers_of_client

        return workers_of_client(executor._client, executor.submit)
    if _is_a(executor, "concurrent.futures.interpreter", "InterpreterPoolExecutor"):
        raise ModelError(
            "executor cannot be an InterpreterPoolExecutor, because NumPy and tokenpf load in only "
            "one interpreter of a process; use a ThreadPoolExecutor or a ProcessPoolExecutor"
        )
    is_threads = isinstance(executor, ThreadPoolExecutor) or _is_a(
        executor, "mpi4py.futures", "ThreadPoolExecutor"
    )
    # The standard process pool and loky's list their children, which are on this machine.
    if (is_threads or hasattr(executor, "_processes")) and hasattr(executor, "_max_workers"):
        share = Share.of_this_machine(executor._max_workers, are_processes=not is_threads)
        return Workers(executor.submit, lambda: share, not is_threads)
    # Before version 4, mpi4py does not tell how many workers it has.
    if _is_a(executor, "mpi4py.futures", "MPIPoolExecutor") and hasattr(executor, "num_workers"):
        return Workers(executor.submit, mpi.share_of_worker(executor))
    return Workers(executor.submit, lambda: Share(threads=1))


def _is_a(value: object, module: str, name: str) -> bool:
    """Whoever holds an instance has imported the module already."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def evaluate(
    study: Study, grid: Grid, indices: Iterable[int], workers: Workers | None
) -> Generator[Batch, None, None]:
    """Yields the points that have finished, or none when it has waited a while."""
    if workers is None:
        for index in indices:
            yield [(index, study.evaluate(grid[index]))]
        return
    submit, most_pending = _submitter(study, workers)
    hand_out = partial(_hand_out, lambda index: submit(grid[index]), workers)
    suspects = yield from hand_out(indices, most_pending, _UNTRIED, math.inf)
    # Dask blames every point that a dead worker held, started or not. So each is tried alone.
    yield from hand_out(suspects, 1, _FATAL, RESTART_SECONDS)


def _hand_out(
    submit: Submit,
    workers: Workers,
    indices: Iterable[int],
    most_pending: int,
    if_killed: Outcome,
    seconds_without_workers: float,
) -> Generator[Batch, None, list[int]]:
    """Returns the points whose workers died."""
    waiting, last_seen = iter(indices), time.monotonic()
    killed: list[int] = []
    pending: dict[Future[Outcome], int] = {}
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while True:
            patience = TICK
            # Two at a time, so that finished rows do not wait to be saved.
            for index in islice(waiting, min(most_pending - len(pending), 2)):
                future, patience = submit(index), 0
                pending[future] = index
                future.add_done_callback(finished.put)
            if not pending or time.monotonic() > last_seen + seconds_without_workers:
                return killed
            if (ready := _next(finished, patience)) is not None:
                index, outcome, last_seen = pending.pop(ready), _outcome(ready), time.monotonic()
                if outcome is None:
                    killed.append(index)
                yield [(index, outcome or if_killed)]
            elif workers.are_gone():
                raise BrokenExecutor("the connection is lost")
            else:
                if seconds_without_workers < math.inf and workers.are_present():
                    last_seen = time.monotonic()
                yield []
    except Exception as error:
        # Dask reports a lost scheduler as whatever it was doing at the time.
        if not (isinstance(error, BrokenExecutor) or workers.are_gone()):
            raise
        reason = error if isinstance(error, BrokenExecutor) else "the connection is lost"
        raise TokenpfError(
            f"the workers cannot go on ({reason}); a rerun computes the rows that are not saved"
        ) from error
    finally:
        if not workers.are_gone():
            for future in pending:
                future.cancel()


def _next(
    finished: "queue.SimpleQueue[Future[Outcome]]", patience: float
) -> Future[Outcome] | None:
    try:
        return finished.get(timeout=patience)
    except queue.Empty:
        return None


def _submitter(study: Study, workers: Workers) -> tuple[Submit, int]:
    """A function that hands out one point, and how many may be out at once."""
    if not workers.are_remote:
        return partial(workers.submit, _evaluate, study, workers.share), MOST_PENDING
    task = packed((study, workers.share), "build or a measure")

    def submit(point: dict[str, Any]) -> Future[Outcome]:
        # An executor may take equal calls for one, as Dask does, although points can be random.
        unique = uuid.uuid4().hex
        return workers.submit(sweep_point, task, packed(point, "a value of the grid"), unique)

    return submit, min(max(PENDING_BYTES // len(task), LEAST_PENDING), MOST_PENDING)


_unpacked = lru_cache(maxsize=1)(pickle.loads)


def sweep_point(task: bytes, point: bytes, _unique: str) -> Outcome:
    """What a worker runs. Dask's dashboard shows this name."""
    study, share = _unpacked(task)
    return _evaluate(study, share, pickle.loads(point))


def _evaluate(study: Study, share: Callable[[], Share], point: dict[str, Any]) -> Outcome:
    with limited_to(share()), ProgressBar("point", False).covering():
        return study.evaluate(point)


def _outcome(future: Future[Outcome]) -> Outcome | None:
    """None if the point's workers died."""
    try:
        return future.result()
    except CancelledError as error:
        raise BrokenExecutor("a point was cancelled") from error
    except Exception as error:
        if _is_a(error, "distributed", "KilledWorker"):
            return None
        if _is_a(error, "distributed.comm", "CommClosedError"):
            raise BrokenExecutor("the connection is lost") from error
        raise
