"""Which arguments take a system out of the product form, and which engine then still runs it."""

from dataclasses import replace

from .._util import checks as check
from .._util.errors import not_exact
from .copies import PLAIN_COPIES
from .system import Kind, System

ORDERED_RULES = ("fastest", "first")


def departures(system: System) -> list[str]:
    """The arguments that break the product form, as a refusal names them. Patience does not."""
    copies, names = system.copies, []
    if system.kind is Kind.SHORTEST_QUEUE:
        names.append("joining the shortest queue")
    if system.job_sizes is not None:
        names.append("a job_size other than exponential with one mean")
    if copies != PLAIN_COPIES:
        names += ["copies='identical'"] * copies.identical
        names += ["a slowdown"] * (copies.slowdown is not None)
        for name in "hedge_delay", "cancel_delay", "needed", "discipline":
            if (value := getattr(copies, name)) != getattr(PLAIN_COPIES, name):
                names.append(f"{name}={check.shown(value)}")
    if system.assignment in ORDERED_RULES:
        names.append(f"assignment={system.assignment!r}")
    return names


def has_equal_choices(system: System) -> bool:
    """Whether all servers have one rate, and every job can use them all."""
    return (
        system.rates is not None
        and len(set(system.rates)) == 1
        and all(len(draws) == len(system.pools) for draws in system.draws)
        and bool(system.has_fixed_tokens.all())
    )


def require_product_form(system: System) -> None:
    """That of the times and counts, which among equal choices no assignment breaks."""
    if system.assignment in ORDERED_RULES and has_equal_choices(system):
        system = replace(system, assignment="longest_idle")
    if names := departures(system):
        raise not_exact(f"no exact answer is known with {' and '.join(names)}")
