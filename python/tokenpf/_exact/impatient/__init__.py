"""Exact answers where jobs leave. They follow from the density of each class's offered delay."""

from .analysis import ImpatientAnalysis

__all__ = ["ImpatientAnalysis"]
