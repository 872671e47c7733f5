"""Exact answers under any assignment, where the servers are equal and every job can use them all.

The rule then decides which servers are busy, but not how many, so no time or count depends on it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn, cast

from .._spec.analysis import ExactAnswers
from .._spec.coverage import ORDERED_RULES, has_equal_choices
from .._spec.system import System
from .._util.errors import NotExactError, TooLargeError, not_exact


def under_any_rule(system: System, analyse: Callable[[System], ExactAnswers]) -> ExactAnswers:
    """The analysis of the system, or of as much of it as its rule leaves exact."""
    rule = system.assignment
    if not (callable(rule) or rule in ORDERED_RULES) or not has_equal_choices(system):
        return analyse(system)
    reason = f"assignment={rule!r} has no product form"
    if callable(rule):
        try:
            return analyse(system)
        except (NotExactError, TooLargeError) as error:
            # If the rule is not the cause, the next call raises the error again.
            reason = error.args[0]
    plain = analyse(replace(system, assignment="longest_idle", preferences=None))
    return cast("ExactAnswers", WithoutServers(plain, reason))


class WithoutServers:
    """Refuses the questions that tell the servers apart, and passes on the others."""

    def __init__(self, analysis: ExactAnswers, reason: str) -> None:
        self._analysis, self._reason = analysis, reason

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._analysis, name)

    def _refuse(self, *question: object) -> NoReturn:
        raise not_exact(f"times and counts are exact here, but nothing by server: {self._reason}")

    utilization = matching_rates = probability = assignment_rule = _refuse
