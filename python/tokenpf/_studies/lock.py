"""Keeps two sweeps from writing one results file at once."""

import errno
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._util import disk
from .._util.errors import ModelError

# The system's locks belong to a process, so they do not keep its threads apart.
_held: dict[Path, object] = {}
_UNGUARDED = (
    "a worker imports the main script as it starts, and has run this sweep again; put the sweep "
    'and its executor under `if __name__ == "__main__":`'
)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, and forked workers do not inherit it."""
    target = Path(os.path.realpath(path))
    lock = target.with_name(f".{target.name[:200]}.lock")
    busy = ModelError(f"another sweep is writing {path}; wait for it, or choose another file")
    if _held.setdefault(lock, busy) is not busy:
        raise busy
    try:
        with disk.reporting("write", path):
            file = lock.open("ab")
        with file:
            if not _acquire(file.fileno(), lock):
                raise ModelError(_UNGUARDED) if _is_worker_starting() else busy
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
    finally:
        del _held[lock]


def _is_worker_starting() -> bool:
    """The workers of multiprocessing and of mpi4py run the main script under these names."""
    return any(
        frame.f_code.co_name == "<module>"
        and frame.f_globals.get("__name__") in ("__mp_main__", "__worker__")
        for frame, _ in traceback.walk_stack(sys._getframe())
    )


def _acquire(descriptor: int, lock: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            os.lockf(descriptor, os.F_TLOCK, 0)
        # The last holder may have removed this file after it was opened here.
        return os.path.samestat(os.fstat(descriptor), lock.stat())
    except OSError as error:
        # Some network file systems have no locks, and a sweep should still run there.
        return error.errno not in (errno.EACCES, errno.EAGAIN, errno.ENOENT)
