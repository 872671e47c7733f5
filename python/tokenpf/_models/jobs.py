"""The arguments that say what jobs do: how long they stay, how large they are, how copies run."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._spec.copies import Copies
from .._spec.durations import NEVER, UNIT, Exponential
from .._spec.speed import Speed
from .._spec.system import Kind, System
from .._util import checks as check
from .._util.errors import ModelError
from . import durations, graph

DISCIPLINES = ("fcfs", "ps", "random")
Defined = tuple[System, dict[str, Any]]


def with_jobs(system: System, patience: object, capacity: object, job_size: object = 1) -> Defined:
    """The system with these arguments, and the arguments in their plain form."""
    changes: dict[str, Any] = {}
    if capacity is not None:
        changes["capacity"] = capacity = graph.parse_capacity(capacity)
    if patience is not None:
        parsed = durations.parse_by_class(patience, "patience", system.classes, NEVER)
        changes["patience"], patience = parsed
    if type(job_size) is not int or job_size != 1:
        sizes, job_size = durations.parse_by_class(job_size, "job_size", system.classes, UNIT)
        if sizes is not None and isinstance(sizes[0], Exponential) and len(set(sizes)) == 1:
            # That is the product form with slower servers.
            mean = sizes[0].parameters["mean"]
            changes["speed"] = Speed(limit=1 / (Fraction(mean) if type(mean) is int else mean))
        else:
            changes["job_sizes"] = sizes
    arguments = {"patience": patience, "capacity": capacity, "job_size": job_size}
    return replace(system, **changes) if changes else system, arguments


def with_copies(
    system: System,
    copies: object,
    slowdown: object,
    hedge_delay: object,
    cancel_delay: object,
    needed: object,
    discipline: object,
) -> Defined:
    """As `with_jobs`, which comes first."""
    factor, slowdown = (
        (None, None) if slowdown is None else durations.parse_work(slowdown, "slowdown")
    )
    arguments: dict[str, Any] = {
        "copies": check.choice(copies, "copies", ("independent", "identical")),
        "slowdown": slowdown,
        "hedge_delay": check.length_of_time(hedge_delay, "hedge_delay"),
        "cancel_delay": check.length_of_time(cancel_delay, "cancel_delay", infinite=False),
        "needed": check.whole(needed, "needed"),
        "discipline": check.choice(discipline, "discipline", DISCIPLINES),
    }
    given = Copies(
        identical=arguments["copies"] == "identical",
        slowdown=factor,
        hedge_delay=float(arguments["hedge_delay"]),
        cancel_delay=float(arguments["cancel_delay"]),
        needed=arguments["needed"],
        discipline=arguments["discipline"],
    )
    if given == system.copies:
        return system, arguments
    _require_meaning(system, given)
    return replace(system, copies=_effective(system, given)), arguments


def _require_meaning(system: System, copies: Copies) -> None:
    needed = f"needed={copies.needed}"
    if system.kind is Kind.SERVERS and copies.discipline != "fcfs":
        raise ModelError(
            f"discipline={copies.discipline!r} has no meaning with cancel='start', where jobs "
            "wait in one line; use cancel='completion', or leave it out"
        )
    # Under start, only a job that leaves while it waits for more copies cancels one in service.
    may_leave_in_service = copies.needed > 1 and system.patience is not None
    if system.kind is Kind.SERVERS and copies.cancel_delay and not may_leave_in_service:
        raise ModelError(
            f"cancel_delay={copies.cancel_delay:g} has no meaning with cancel='start', where no "
            "copy is cancelled in service; leave it out"
        )
    if copies.needed == 1:
        return
    if system.replace:
        raise ModelError(
            f"{needed} has no meaning with replace=True, where a job may get only one copy"
        )
    if copies.hedge_delay == math.inf:
        raise ModelError(f"{needed} has no meaning with hedge_delay=inf, where a job has one copy")
    counts = system.copy_counts
    for job in np.flatnonzero((counts > 0) & (counts < copies.needed))[:1]:
        name = check.shown(system.classes[job])
        raise ModelError(f"{needed} is above the number of copies of class {name}, {counts[job]}")


def _effective(system: System, copies: Copies) -> Copies:
    """Without the options that change nothing, so that an exact answer is not refused for them."""
    # Picks with replacement from one server are several copies in the limit of many servers.
    if (system.degree or system.copy_counts.max()) == 1:
        copies = replace(copies, identical=False, hedge_delay=0)
        if system.patience is None:
            copies = replace(copies, cancel_delay=0)
    if system.kind is Kind.SERVERS and copies.needed == 1:
        copies = replace(copies, identical=False)
    slowdown = copies.slowdown
    if slowdown is not None and slowdown.variance == 0 and slowdown.mean == 1:
        copies = replace(copies, slowdown=None)
    return copies
