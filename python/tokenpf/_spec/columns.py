"""The tables by class and by server."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .service import Limits
from .system import System

Columns = dict[str, NDArray[Any]]

MEANS = ("waiting_probability", "mean_wait", "mean_time_till_token", "mean_sojourn", "mean_number")


def name_column(names: Sequence[Hashable]) -> NDArray[Any]:
    """Names as they were given: NumPy would turn a mixture into text, and a tuple into a row."""
    if isinstance(names, range):
        return np.arange(len(names))
    return np.fromiter(names, object, len(names))


def class_columns(system: System, means: Mapping[str, NDArray[Any]]) -> Columns:
    columns = {
        "job_class": name_column(system.classes),
        "arrival_rate": system.arrival_array.copy(),
    }
    return columns | {name: means[name].copy() for name in MEANS if name in means}


def server_columns(system: System, utilization: NDArray[Any]) -> Columns:
    if isinstance(system.service, Limits):
        size, rate = system.service.groups[-1][1], float(system.service.rate)
        columns = {"server": name_column(["servers"]), "size": np.array([size])}
        columns["rate"] = np.array([rate])
    else:
        sizes = np.full(len(system.pools), np.inf) if system.is_unlimited else system.size_array
        columns = {"server": name_column(system.pools), "size": sizes.copy()}
        if system.rates is not None:
            columns["rate"] = system.rate_array.copy()
    return columns | {"utilization": utilization.copy()}
