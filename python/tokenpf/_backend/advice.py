"""Which call will work where the exact one does not."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._spec.assignment import may_differ_from_longest_idle
from .._spec.system import System
from .._util.errors import ModelError, NotExactError, TokenpfError, TooLargeError
from .options import Options

_ADVICE = "; estimate it with "

# The sampler follows each server, so a sweep beyond these would take about a second.
MOST_SAMPLED_SERVERS, MOST_SAMPLED_PAIRS = 200_000, 10_000_000


def can_sample(system: System) -> bool:
    """Whether `sample` covers the system."""
    return sampling_refusal(system) is None


def sampling_refusal(system: System) -> TokenpfError | None:
    """Why `sample` does not cover the system, if it does not."""
    rule, instead = system.assignment, f"{_ADVICE}model.simulate()"
    if system.rates is None:
        reason = "service rates that add up over the tokens"
    elif not system.speed.is_constant:
        reason = "a constant eta"
    elif system.capacity is not None:
        reason = f"a model without a capacity, not capacity={system.capacity}"
    elif may_differ_from_longest_idle(system, Options(progress=False)):
        given = "a function" if callable(rule) else "'uniform' on this graph"
        reason = f"the assignment 'longest_idle' or 'balanced', not {given}"
    elif sum(system.sizes) > MOST_SAMPLED_SERVERS or field_size(system) > MOST_SAMPLED_PAIRS:
        return TooLargeError(
            f"the sampler would follow {sum(system.sizes):,} servers in {field_size(system):,.0f} "
            f"pairs with a class, and its limits are {MOST_SAMPLED_SERVERS:,} and "
            f"{MOST_SAMPLED_PAIRS:,}{instead}"
        )
    else:
        return None
    return ModelError(f"the sampler needs {reason}{instead}")


def field_size(system: System) -> float:
    """The number of pairs of a class and a server that it may use."""
    return float(system.size_array[system.draw_array[:, 0]].sum(dtype=float))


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
