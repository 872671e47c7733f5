"""Exact steady-state performance of token-based central queues.

>>> solution = tp.RedundancyD(1000, 2, load=0.9, cancel="completion").solve()
>>> round(solution.sojourn_time().mean(), 4)
1.7349
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._backend.stability import Stability
from ._core import __version__
from ._laws.count import CountLaw
from ._laws.time import TimeLaw
from ._models.compatibility import Matching, Redundancy, SkillBased
from ._models.graph import Pool
from ._models.model import Model
from ._models.msccc import MSCCC
from ._models.oi_queue import OIQueue
from ._models.one_class import MMK, RedundancyD
from ._models.token_queue import TokenQueue
from ._results.solution import Solution
from ._util.errors import ModelError, NotExactError, TokenpfError, TooLargeError, UnstableError

if _TYPE_CHECKING:
    from . import reference as reference
    from ._estimates import Estimate, Estimates, EstimateWarning
    from ._files import load
    from ._plots import plot_sweep
    from ._studies import sweep

# These load at first use, so that `import tokenpf` costs little more than NumPy.
_LAZY = {
    "Estimate": "._estimates",
    "Estimates": "._estimates",
    "EstimateWarning": "._estimates",
    "load": "._files",
    "plot_sweep": "._plots",
    "sweep": "._studies",
}

__all__ = [
    "MMK",
    "MSCCC",
    "CountLaw",
    "Estimate",
    "EstimateWarning",
    "Estimates",
    "Matching",
    "Model",
    "ModelError",
    "NotExactError",
    "OIQueue",
    "Pool",
    "Redundancy",
    "RedundancyD",
    "SkillBased",
    "Solution",
    "Stability",
    "TimeLaw",
    "TokenQueue",
    "TokenpfError",
    "TooLargeError",
    "UnstableError",
    "__version__",
    "load",
    "plot_sweep",
    "sweep",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "reference":
            return _import_module(".reference", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module 'tokenpf' has no attribute {name!r}")
        return getattr(_import_module(_LAZY[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, "reference"})
