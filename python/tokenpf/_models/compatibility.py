"""The models that are a compatibility graph between servers and classes."""

from typing import Any

from .._spec.speed import Eta, parse_speed
from .._spec.system import Kind, Rule, System
from .._util import checks as check
from .._util.checks import Number
from .._util.errors import ModelError
from . import graph
from .durations import DurationLike
from .jobs import with_copies, with_jobs
from .model import Model

KINDS = {"start": Kind.SERVERS, "completion": Kind.COMPLETION}


class SkillBased(Model):
    """Each server takes the oldest waiting job of a class that it can serve.

    `servers` are rates or `Pool`s, in a sequence or by name. `classes` are pairs of an arrival
    rate and the compatible servers. `assignment` chooses among idle servers: "longest_idle",
    "balanced", "uniform", or a function `(job_class, free_tokens) -> {token: probability}`.

    >>> desk = tp.SkillBased({"ann": 1, "bo": 2}, {"a": (0.5, ["ann"]), "b": (1, ["ann", "bo"])})
    >>> round(desk.solve().waiting_time("a").mean(), 4)
    1.5217
    """

    def __init__(
        self,
        servers: graph.ServersLike,
        classes: graph.ClassesLike,
        *,
        assignment: str | Rule = "longest_idle",
        patience: DurationLike = None,
        capacity: int | None = None,
        job_size: DurationLike = 1,
    ) -> None:
        rule = graph.parse_assignment(assignment)
        system, arguments = _lower(Kind.SERVERS, servers, classes, rule)
        system, of_jobs = with_jobs(system, patience, capacity, job_size)
        self._define(system, **arguments, assignment=rule, **of_jobs)


class Redundancy(Model):
    """A job joins the queue of every compatible server, and its other copies are cancelled when
    one starts (`cancel="start"`) or completes (`cancel="completion"`).

    The arguments are those of `SkillBased`. A class that maps a pool's name to a number draws
    that many of the pool for each job.

    >>> model = tp.Redundancy([1, 1, 1], [(1.35, [0, 1]), (1.35, [1, 2])], cancel="completion")
    >>> round(model.solve().sojourn_time().mean(), 4)
    3.995
    """

    def __init__(
        self,
        servers: graph.ServersLike,
        classes: graph.ClassesLike,
        *,
        cancel: str,
        assignment: str | Rule = "longest_idle",
        patience: DurationLike = None,
        capacity: int | None = None,
        job_size: DurationLike = 1,
        copies: str = "independent",
        slowdown: DurationLike = None,
        hedge_delay: Number = 0,
        cancel_delay: Number = 0,
        needed: int = 1,
        discipline: str = "fcfs",
    ) -> None:
        cancel, rule = check.choice(cancel, "cancel", KINDS), graph.parse_assignment(assignment)
        if cancel == "completion" and rule != "longest_idle":
            raise ModelError(
                f"assignment={check.shown(rule)} has no meaning with cancel='completion', where "
                "every idle compatible server starts; leave it out"
            )
        system, arguments = _lower(KINDS[cancel], servers, classes, rule)
        system, of_jobs = with_jobs(system, patience, capacity, job_size)
        system, of_copies = with_copies(
            system, copies, slowdown, hedge_delay, cancel_delay, needed, discipline
        )
        self._define(system, **arguments, cancel=cancel, assignment=rule, **of_jobs, **of_copies)


class Matching(Model):
    """FCFS matching: an arriving server leaves with the oldest compatible job, or alone.

    Server type t arrives at rate `servers[t]` × η(n) when n jobs wait. A job's time until its
    match is its sojourn time. `eta`, `eta_limit` and `capacity` are as in `TokenQueue`.

    >>> market = tp.Matching([1, 1], [(0.5, [0]), (1, [0, 1])])
    >>> market.solve().matching_rates().round(4).tolist()
    [[0.5, 0.0], [0.3333, 0.6667]]
    """

    def __init__(
        self,
        servers: graph.ServersLike,
        classes: graph.ClassesLike,
        *,
        eta: Eta = 1,
        eta_limit: Number | None = None,
        capacity: int | None = None,
        patience: DurationLike = None,
    ) -> None:
        speed, speeds = parse_speed(eta, eta_limit)
        system, arguments = _lower(Kind.COMPLETION, servers, classes, "longest_idle", speed=speed)
        system, of_jobs = with_jobs(system, patience, capacity)
        del of_jobs["job_size"]
        self._define(system, **arguments, **speeds, **of_jobs)


def _lower(
    kind: Kind, servers: object, classes: object, rule: str | Rule, **rest: Any
) -> tuple[System, dict[str, Any]]:
    pools = graph.parse_servers(servers)
    jobs = graph.parse_classes(classes, pools, ordered=rule == "first")
    layout = pools.names, pools.sizes, jobs.names, jobs.rates, jobs.draws, pools.rates
    system = System(kind, *layout, preferences=jobs.preferences, **rest)
    return graph.with_assignment(system, rule), {
        "servers": pools.argument,
        "classes": jobs.argument,
    }
