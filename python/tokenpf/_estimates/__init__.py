"""Answers with error bars, by simulation and by sampling.

An engine starts chains in Rust, the driver runs them in batches until a budget is met, and
`EstimatedAnalysis` turns the batches' sums into answers.
"""

from .analysis import EstimatedAnalysis
from .estimate import Estimate, EstimateWarning
from .limit import stability_limit
from .sampling import sample
from .simulation import simulate

__all__ = [
    "Estimate",
    "EstimateWarning",
    "EstimatedAnalysis",
    "sample",
    "simulate",
    "stability_limit",
]
