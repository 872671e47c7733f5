"""A worker's share of its machine's threads and memory."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from .._backend.options import Options

THREADS, MEMORY = "TOKENPF_THREADS", "TOKENPF_MEMORY_LIMIT"


@dataclass(frozen=True)
class Share:
    threads: int
    memory: int | None = None

    @classmethod
    def of_this_machine(cls, workers: int, *, are_processes: bool) -> "Share":
        """Threads of one process need no memory share, because they book from one budget."""
        memory = max(free_memory() // workers, 1) if are_processes else None
        return cls(max(Options().thread_count() // workers, 1), memory)


def free_memory(limit: int | None = None) -> int:
    """The core's budget, which knows control groups too. `limit` replaces the environment's."""
    with Options(memory_limit=limit, progress=False).run("memory") as run:
        return int(run.memory_budget())


class _Environment:
    """Holds a share while any thread of this process is at a point of a sweep.

    The share goes in the environment, so that it also binds the calls that `build` makes itself.
    """

    def __init__(self) -> None:
        self._guard, self._users = threading.Lock(), 0
        self._before: dict[str, str | None] = {}

    @contextmanager
    def limited_to(self, share: Share) -> Iterator[None]:
        with self._guard:
            if not self._users:
                self._apply(share)
            self._users += 1
        try:
            yield
        finally:
            with self._guard:
                self._users -= 1
                if not self._users:
                    self._restore()

    def _apply(self, share: Share) -> None:
        self._before = {name: os.environ.get(name) for name in (THREADS, MEMORY)}
        # A run checks the worker's own settings, which stay if they are lower than the share.
        with Options(progress=False).run("share"):
            for name, value in (THREADS, share.threads), (MEMORY, share.memory):
                if value is not None and value < float(os.environ.get(name, "").strip() or "inf"):
                    os.environ[name] = str(value)

    def _restore(self) -> None:
        for name, value in self._before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


limited_to = _Environment().limited_to
