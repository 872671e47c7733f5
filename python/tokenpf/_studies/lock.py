"""Keeps two sweeps from writing one results file at once."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .._util import disk
from .._util.errors import ModelError

# The system's locks belong to a process, so they do not keep its threads apart.
_held: dict[Path, object] = {}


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
                raise busy
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
    finally:
        del _held[lock]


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
