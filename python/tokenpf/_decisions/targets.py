"""The targets of a decision, one for each class and kind."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._spec.coverage import require_product_form
from .._spec.measures import MEANS
from .._spec.questions import Question
from .._spec.system import System
from .._util import checks as check
from .._util.errors import ModelError, warn

KINDS = ("service_level", "mean_wait", "mean_sojourn", "abandonment", "blocking")
SHARES = ("service_level", "abandonment", "blocking")
# The targets whose measure has another name.
_COLUMNS = {"abandonment": "abandonment_probability", "blocking": "blocking_probability"}


@dataclass(frozen=True)
class Target:
    kind: str
    # The class's position as written, and its name.
    job: int
    job_class: Hashable
    asked: float
    within: float = math.inf

    def level_of(self, solution: Any) -> float:
        if self.kind == "service_level":
            return solution.service_level(self.within, self.job_class)
        return MEANS[_COLUMNS.get(self.kind, self.kind)](solution, self.job_class)

    def room(self, level: Any) -> Any:
        """The share of the allowance that a level leaves unused: at most 1, and below 0 where the
        target is missed. A service level allows a share of late jobs."""
        if self.kind == "service_level":
            return (level - self.asked) / (1 - self.asked)
        # A limit of 0 is accepted only where the level is always 0.
        return 1 - level / (self.asked or 1)

    @property
    def idle_level(self) -> float:
        """The level of a class without arrivals."""
        return float(self.kind == "service_level")

    def words(self, system: System) -> str:
        within = f" within {self.within:g}" * (self.kind == "service_level")
        who = f" for class {check.shown(self.job_class)}" * (len(system.classes) > 1)
        return f"{self.kind}={self.asked:.12g}{within}{who}"


def parse_targets(system: System, given: Mapping[str, Any]) -> list[Target]:
    """For all classes as written, also those of rate 0."""
    require_product_form(system)
    system = system.as_written
    check.keys(given, (*KINDS, "within"), (), "the targets")
    given = {kind: value for kind, value in given.items() if value is not None}
    if ("service_level" in given) != ("within" in given):
        raise ModelError("service_level and within go together, as in service_level=0.8, within=20")
    if "mean_wait" in given:
        Question.WAIT.require_defined(system, "mean_wait")
    if "service_level" in given and system.claims_tokens:
        Question.WAIT.require_defined(system, "service_level")
    targets = [target for kind in KINDS if kind in given for target in _of(system, kind, given)]
    if not targets:
        raise ModelError(f"give at least one target: {', '.join(KINDS)}")
    if "blocking" in given and system.capacity is None:
        warn("the target blocking is always met, since the model has no capacity", UserWarning)
    if "abandonment" in given and system.patience is None:
        warn("the target abandonment is always met, since the model has no patience", UserWarning)
    return targets


def require_possible(targets: Sequence[Target], system: System, may_wait: bool) -> None:
    """Refuses a target that allows nothing, where some jobs always fall short. A large system
    would seem to meet it, once the level is too small for a float."""
    for target in targets:
        stays = system.patience is None or system.patience[target.job].mean > 0
        waits = may_wait or not system.claims_tokens
        is_positive = {
            "mean_wait": waits and stays,
            "abandonment": waits and not system.never_leaves[target.job],
            "blocking": system.capacity is not None,
        }.get(target.kind, True)
        if target.asked == 0 and is_positive and target.kind != "service_level":
            raise ModelError(f"{target.words(system)} cannot be met; give a limit above 0")


def _of(system: System, kind: str, given: Mapping[str, Any]) -> Iterator[Target]:
    times = _by_class(system, "within", given["within"]) if kind == "service_level" else None
    for job, (what, value) in _by_class(system, kind, given[kind]).items():
        asked = float(check.length_of_time(value, what, infinite=False))
        if kind in SHARES and asked > 1:
            raise ModelError(f"{what} must be a share such as 0.8, not {check.shown(value)}")
        if times is None:
            yield Target(kind, job, system.classes[job], asked)
            continue
        if asked == 1:
            raise ModelError(f"{what} cannot be 1, since some jobs are always late; ask for less")
        if job not in times:
            raise ModelError(f"within has no time for class {check.shown(system.classes[job])}")
        within = float(check.length_of_time(times[job][1], times[job][0]))
        yield Target(kind, job, system.classes[job], asked, within)


def _by_class(system: System, what: str, value: Any) -> dict[int, tuple[str, Any]]:
    """By position, how an error names the class's value, and that value."""
    if not callable(getattr(value, "items", None)):
        return dict.fromkeys(range(len(system.classes)), (what, value))
    return {
        system.class_names.position(name, f" in {what}"): (f"{what} of {check.shown(name)}", member)
        for name, member in zip(*check.named(value, what), strict=True)
        if member is not None
    }
