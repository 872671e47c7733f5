"""The exact method: the Rust routes, and what follows from their sums."""

from .._analysis import Analysis
from .._errors import ModelError
from .._options import Options
from .._stability import require_stable
from .._system import System
from . import msccc, unlimited
from .analysis import ExactAnalysis


def analyse(system: System, method: str, options: Options) -> Analysis:
    require_stable(system, options)
    # Without arrivals the planner finds no part, so it cannot refuse the method.
    if method == "connected" and system.kind != "completion" and not any(system.arrival_rates):
        raise ModelError(
            "method='connected' needs cancel-on-completion or Matching; use method='auto'"
        )
    if system.is_unlimited:
        return unlimited.analyse(system, method, options)
    if system.kind == "msccc":
        return msccc.analyse(system, method, options)
    return ExactAnalysis.of(system, method, options)
