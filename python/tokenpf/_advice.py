"""Which call will work where the exact one does not."""

from collections.abc import Iterator
from contextlib import contextmanager

from ._errors import NotExactError, TooLargeError
from ._system import System

_ADVICE = "; estimate it with "


def can_sample(system: System) -> bool:
    """Whether `sample` covers the system."""
    return system.rates is not None and system.is_steady


def not_exact(reason: str) -> NotExactError:
    return NotExactError(f"{reason}{_ADVICE}model.simulate()")


@contextmanager
def advising(system: System) -> Iterator[None]:
    """Adds the call that will work to a `TooLargeError`."""
    try:
        yield
    except TooLargeError as error:
        if _ADVICE not in str(error):
            calls = "model.sample() or " * can_sample(system) + "model.simulate()"
            error.args = (f"{error}{_ADVICE}{calls}",)
        raise
