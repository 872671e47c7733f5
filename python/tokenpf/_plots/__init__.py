"""Pictures of laws, matching rates and sweeps. Matplotlib loads at the first one."""

from .curves import plot_sweep
from .laws import plot_law
from .matching import plot_matching_rates

__all__ = ["plot_law", "plot_matching_rates", "plot_sweep"]
