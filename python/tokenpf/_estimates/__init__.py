"""Answers with error bars, by simulation and by sampling.

An engine starts chains in Rust, the driver runs them in batches until a budget is met, and
`Estimates` turns the batches' sums into answers.
"""

from .estimate import Estimate, EstimateWarning
from .estimates import Estimates
from .sampling import sample
from .simulation import simulate

__all__ = ["Estimate", "EstimateWarning", "Estimates", "sample", "simulate"]
