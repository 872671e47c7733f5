"""The exact steady state of a model, in the user's names."""

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._laws.count import CountLaw
from .._laws.time import TimeLaw
from .._spec.analysis import Analysis, CountKind, TimeKind
from .._spec.columns import Columns, class_columns, server_columns
from .._spec.states import parse_held, parse_state
from .._util import checks as check
from .._util.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.model import Model


class Solution:
    """What `model.solve()` returns. Answers beyond the means are computed when asked, and cached.

    `job_class=None` means all jobs. Under a capacity, times are those of admitted jobs.

    >>> solution = tp.MMK(1, 2).solve()
    >>> round(solution.empty_probability, 6), round(solution.sojourn_time().mean(), 6)
    (0.333333, 1.333333)
    """

    __module__ = "tokenpf"

    def __init__(self, model: "Model", analysis: Analysis) -> None:
        self._model, self._analysis = model, analysis

    @property
    def model(self) -> "Model":
        """The model that was solved."""
        return self._model

    @property
    def method(self) -> str:
        """The route that gave the answers; for a model in several parts, that of the costliest."""
        return self._analysis.method

    @property
    def empty_probability(self) -> float:
        """The probability of no jobs, π(0). The normalising constant is its reciprocal."""
        return self._analysis.empty_probability

    @property
    def log_empty_probability(self) -> float:
        """The natural logarithm of π(0), which is right even where π(0) underflows."""
        return self._analysis.log_empty_probability

    @property
    def blocking_probability(self) -> float:
        """The probability that an arrival finds `capacity` jobs; 0 without a capacity."""
        return self._analysis.blocking_probability

    def sojourn_time(self, job_class: Hashable = None) -> TimeLaw:
        """The law of the time from arrival to departure.

        >>> round(tp.MMK(0.5, 1).solve().sojourn_time().icdf(0.99), 4)
        9.2103
        """
        return self._time_law("sojourn", job_class)

    def time_till_token(self, job_class: Hashable = None) -> TimeLaw:
        """The law of the time from arrival to claiming a token.

        >>> round(tp.TokenQueue([1], [(0.5, [0])]).solve().time_till_token().mean(), 6)
        1.0
        """
        self._model._system.require_tokens("time_till_token")
        return self._time_law("token", job_class)

    def waiting_time(self, job_class: Hashable = None) -> TimeLaw:
        """The law of the time until service starts, which has an atom at 0.

        >>> round(tp.MMK(10 / 3, 14, service_rate=1 / 3).solve().waiting_time().cdf(1 / 3), 5)
        0.88835
        """
        self._model._system.require_wait("waiting_time")
        return self._time_law("wait", job_class)

    def waiting_probability(self, job_class: Hashable = None) -> float:
        """The probability that service does not start at once. In a `TokenQueue` or `OIQueue`,
        that of finding no token.

        >>> round(tp.MMK(1, 2).solve().waiting_probability(), 6)
        0.333333
        """
        self._model._system.require_tokens("waiting_probability")
        return self._analysis.waiting_probability(self._position(job_class))

    def number_in_system(self, job_class: Hashable = None) -> CountLaw:
        """The law of the number of jobs.

        >>> tp.MMK(0.5, 1).solve().number_in_system().pmf([0, 1, 2]).round(6).tolist()
        [0.5, 0.25, 0.125]
        """
        return self._count_law("system", job_class)

    def number_inactive(self, job_class: Hashable = None) -> CountLaw:
        """The law of the number of jobs without a token.

        >>> round(tp.TokenQueue([1], [(0.5, [0])]).solve().number_inactive().pgf(0), 6)
        0.75
        """
        self._model._system.require_tokens("number_inactive")
        return self._count_law("inactive", job_class)

    def number_waiting(self, job_class: Hashable = None) -> CountLaw:
        """The law of the number of jobs whose service has not started.

        >>> round(tp.MMK(1, 2).solve().number_waiting().mean(), 6)
        0.333333
        """
        self._model._system.require_wait("number_waiting")
        return self._count_law("waiting", job_class)

    def joint_pgf(
        self, z: Iterable[complex] | Mapping[Any, complex], of: str = "system"
    ) -> float | complex:
        """E[Π z_c^N_c], where N_c counts class c in the "system", or its "inactive" jobs.

        `z` is in the order of the classes, or a mapping in which a missing class has z = 1.

        >>> round(tp.MSCCC({"a": 0.5, "b": 0.2}, 2).solve().joint_pgf({"a": 0}), 6)
        0.5
        """
        system = self._model._system
        inactive = check.choice(of, "of", ("system", "inactive")) == "inactive"
        if inactive:
            system.require_tokens("the number of inactive jobs")
        values = [
            check.point(value, f"z of class {name!r}")
            for name, value in zip(
                system.classes, check.by_class(z, "z", system.classes, 1), strict=True
            )
        ]
        return self._analysis.joint_pgf(values, inactive)

    def probability(self, state: Iterable[Any]) -> float:
        """The probability of the paper's state `[(token, n), …]`: the held tokens, oldest holder
        first, each with the number of inactive jobs right behind its holder.

        A pool's name stands for any of its tokens. Under completion, in `Matching` and in `MSCCC`
        the classes are the tokens. The state of an `OIQueue` is its jobs' classes, oldest first.

        >>> round(tp.SkillBased({"ann": 1}, [(0.5, ["ann"])]).solve().probability([("ann", 2)]), 6)
        0.0625
        """
        return self._analysis.probability(parse_state(self._model._system, state))

    def matching_rates(self) -> NDArray[np.float64]:
        """The rate at which each server completes jobs of each class, as classes × servers.

        A pool is one column.

        >>> tp.MMK(1, [1, 3]).solve().matching_rates().round(4).tolist()
        [[0.3824, 0.6176]]
        """
        if self._model._system.kind in ("oi", "msccc"):
            raise ModelError(f"{type(self._model).__name__} has no servers that differ to match")
        return self._analysis.matching_rates()

    def assignment_rule(self, job_class: Hashable, held: Iterable[Any]) -> dict[Any, float]:
        """The probability that an arrival claims each free token, given the `held` ones.

        `held` lists names, a pool's once for each held token, or maps names to counts.

        >>> tp.MMK(1, [1, 3, 5]).solve().assignment_rule(0, [1])
        {0: 0.5, 2: 0.5}
        """
        system = self._model._system
        system.require_tokens("assignment_rule")
        position = system.class_names.position(job_class)
        shares = self._analysis.assignment_rule(position, parse_held(system, held))
        return {system.pools[pool]: share for pool, share in shares.items()}

    def per_class(self) -> Columns:
        """The means by class, as NumPy columns. One that is undefined or not exact is left out.

        >>> list(tp.Matching([1], [(0.5, [0])]).solve().per_class())
        ['job_class', 'arrival_rate', 'mean_sojourn', 'mean_number']
        """
        return class_columns(self._model._system, self._analysis.class_means())

    def per_server(self) -> Columns:
        """The size, rate and utilisation of each server or pool, as NumPy columns.

        >>> tp.MMK(1, 4).solve().per_server()["utilization"].round(6).tolist()
        [0.25]
        """
        return server_columns(self._model._system, self._analysis.utilization())

    def plot_matching_rates(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the matching rates as a heat map. Needs the `studies` extra.

        >>> axes = tp.MMK(1, [1, 3]).solve().plot_matching_rates()
        """
        from .._plots import plot_matching_rates

        return plot_matching_rates(self, ax)

    def __repr__(self) -> str:
        return f"<Solution of {type(self._model).__name__} by {self.method}>"

    def __str__(self) -> str:
        from .._display import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from .._display import result_html

        return result_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_analysis": self._analysis}

    @cached_property
    def _laws(self) -> dict[tuple[str, int | None], Any]:
        return {}

    def _position(self, job_class: Hashable) -> int | None:
        system = self._model._system
        position = system.class_position(job_class)
        return 0 if len(system.classes) == 1 else position

    def _time_law(self, kind: TimeKind, job_class: Hashable) -> TimeLaw:
        key = kind, self._position(job_class)
        if key not in self._laws:
            self._laws[key] = self._analysis.time_law(*key)
        return self._laws[key]

    def _count_law(self, kind: CountKind, job_class: Hashable) -> CountLaw:
        key = kind, self._position(job_class)
        if key not in self._laws:
            self._laws[key] = self._analysis.count_law(*key)
        return self._laws[key]
