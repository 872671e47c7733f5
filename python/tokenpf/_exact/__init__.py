"""The exact method: the Rust routes, and what follows from their sums."""

from .._analysis import Analysis
from .._options import Options
from .._stability import require_stable
from .._system import System
from . import msccc, unlimited
from .analysis import ExactAnalysis


def analyse(system: System, method: str, options: Options) -> Analysis:
    require_stable(system, options)
    if system.is_unlimited:
        return unlimited.analyse(system, method, options)
    if system.kind == "msccc":
        return msccc.analyse(system, method, options)
    return ExactAnalysis.of(system, method, options)
