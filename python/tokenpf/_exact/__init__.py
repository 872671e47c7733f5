"""The exact method: the Rust routes, and what follows from their sums."""

from .._backend.options import Options
from .._backend.stability import require_stable
from .._spec.analysis import Analysis
from .._spec.system import System
from .._util.errors import ModelError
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
