"""From a system to the arrays that the Rust core takes."""

import numpy as np
from numpy.typing import NDArray

from .._core import Problem, Run
from .._spec.service import count_points
from .._spec.system import System
from .._util.errors import ModelError

# The table in Python, its checks, and its copy in Rust.
TABLE_BYTES = 32


def service_table(system: System, run: Run) -> NDArray[np.float64]:
    """k at every vector of counts, without η."""
    assert system.service is not None
    run.require_memory(TABLE_BYTES * count_points(system.sizes), "the table of service rates")
    return system.service.table(system.sizes)


def lower(
    system: System,
    run: Run,
    *,
    speed: float,
    speeds: NDArray[np.float64] | None = None,
    closed: bool = False,
) -> Problem:
    """The problem with `speed` folded into the service, and `speeds` on top for 1, 2, … jobs."""
    additive = system.rates is not None
    service = system.rate_array if additive else service_table(system, run).ravel(order="F")
    if speed != 1:
        with np.errstate(over="ignore", under="ignore"):
            service = service * speed
        if not (service.max() < 1e305 and service[0 if additive else 1 :].min() > 1e-305):
            raise ModelError(f"eta={speed:g} takes the service rates out of the range of a float")
    return Problem(
        system.kind == "completion",
        system.size_array,
        service,
        additive,
        system.arrival_array,
        system.offsets,
        system.draw_array,
        system.degree,
        speeds,
        closed,
    )
