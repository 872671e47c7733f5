"""Evaluating a sweep's points, in this process or on an executor."""

import pickle
import queue
import sys
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from .._util import checks as check
from .._util.errors import ModelError, TokenpfError
from .._util.extras import require
from .._util.progress import ProgressBar
from .shares import Share, limited_to
from .study import ERROR, Outcome, Study

Points = Iterator[tuple[int, dict[str, Any]]]
Batch = list[tuple[int, Outcome]]
Submit = Callable[..., Future[Outcome]]

# Bounds on the points handed out and not yet back: a million at once would swamp a scheduler.
LEAST_PENDING, MOST_PENDING, PENDING_BYTES = 64, 4096, 256 << 20
TICK = 0.2


@dataclass(frozen=True)
class Workers:
    submit: Submit
    # Called on the worker.
    share: Callable[[], Share]
    # Whether the workers have to be sent the study, rather than see it.
    are_remote: bool = True
    are_gone: Callable[[], bool] = lambda: False


def workers_of(executor: object) -> Workers | None:
    if executor is None:
        return None
    if isinstance(executor, _dask_class("Client")):
        from .cluster import workers_of_client

        return workers_of_client(executor)
    if not isinstance(executor, Executor):
        raise ModelError(
            "executor must be a concurrent.futures.Executor or a Dask client, not "
            + check.shown(executor)
        )
    is_threads = isinstance(executor, ThreadPoolExecutor)
    if count := getattr(executor, "_max_workers", None):
        share = Share.of_this_machine(count, are_processes=not is_threads)
    else:
        share = Share(threads=1)
    return Workers(executor.submit, lambda: share, not is_threads)


def _dask_class(name: str, module: str = "distributed") -> Any:
    """Whoever holds one of its instances has imported Dask already."""
    return getattr(sys.modules.get(module), name, ())


def evaluate(study: Study, points: Points, workers: Workers | None) -> Generator[Batch, None, None]:
    """Yields the points that have finished, or none when it has waited a while."""
    if workers is None:
        for index, point in points:
            yield [(index, study.evaluate(point))]
        return
    submit, most_pending = _submitter(study, workers)
    pending: dict[Future[Outcome], int] = {}
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    try:
        while True:
            patience = TICK
            # Two at a time, so that finished rows do not wait to be saved.
            for index, point in islice(points, min(most_pending - len(pending), 2)):
                future, patience = submit(point), 0
                pending[future] = index
                future.add_done_callback(finished.put)
            if not pending:
                return
            if (ready := _next(finished, patience)) is not None:
                yield [(pending.pop(ready), _outcome(ready))]
            elif workers.are_gone():
                raise BrokenExecutor("the connection is lost")
            else:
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
    task = _packed((study, workers.share), "build or a measure")
    return (
        lambda point: workers.submit(sweep_point, task, _packed(point, "a value of the grid")),
        min(max(PENDING_BYTES // len(task), LEAST_PENDING), MOST_PENDING),
    )


def _packed(value: object, what: str) -> bytes:
    cloudpickle = require("cloudpickle", "studies", "a sweep on other processes")
    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PicklingError) as error:
        raise ModelError(f"{what} cannot be sent to the workers: {error}") from error


_unpacked = lru_cache(maxsize=1)(pickle.loads)


def sweep_point(task: bytes, point: bytes) -> Outcome:
    """What a worker runs. Dask's dashboard shows this name."""
    study, share = _unpacked(task)
    return _evaluate(study, share, pickle.loads(point))


def _evaluate(study: Study, share: Callable[[], Share], point: dict[str, Any]) -> Outcome:
    with limited_to(share()), ProgressBar("point", False).covering():
        return study.evaluate(point)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except _dask_class("KilledWorker"):
        return Outcome({ERROR: "every worker that took this point died"}, is_lost=True)
    except CancelledError as error:
        raise BrokenExecutor("a point was cancelled") from error
    except _dask_class("CommClosedError", "distributed.comm") as error:
        raise BrokenExecutor("the connection is lost") from error
