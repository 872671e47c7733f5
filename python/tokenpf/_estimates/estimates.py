"""The estimated steady state of a model, in the user's names."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._spec.columns import MEANS, Columns, class_columns, server_columns
from .._util import checks as check
from .._util.errors import ModelError, NotExactError, TooLargeError
from .estimate import Estimate, warn
from .laws import EstimatedCount, EstimatedLaw, EstimatedTime
from .means import SOJOURN, TOKEN, WAIT, Means, Rows
from .ratios import Ratio
from .record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.model import Model

Law = TypeVar("Law", bound=EstimatedLaw)


class Estimates:
    """What `model.simulate()` and `model.sample()` return: a solution's answers, as `Estimate`s.

    `job_class=None` means all jobs. Under a capacity, times are those of admitted jobs. With many
    classes, the first question beyond a class's mean repeats the run from its seed.

    >>> run = tp.MMK(1, 2).simulate(jobs=10**5, seed=1)
    >>> run.method, run.stopped_by, run.jobs, run.seed, run.converged
    ('simulation', 'jobs', 100000, 1, True)
    """

    __module__ = "tokenpf"

    def __init__(self, record: Record) -> None:
        self._record, self._system, self._means = record, record.engine.system, Means(record)

    @property
    def model(self) -> "Model":
        """The model that was run."""
        return self._record.engine.model

    @property
    def method(self) -> str:
        """Either "simulation" or "sampling"."""
        return self._record.engine.method

    @property
    def stopped_by(self) -> str:
        """The argument that ended the run: "rtol", "jobs" or "seconds"."""
        return self._record.stopped_by

    @property
    def seed(self) -> int:
        """The seed that repeats the run, also if none was given."""
        return self._record.plan.seed

    @property
    def jobs(self) -> int | None:
        """The jobs that the simulator admitted, warm-up included; None for the sampler."""
        return None if self._means.is_sampled else self._record.steps

    @property
    def sweeps(self) -> int | None:
        """The sampler's sweeps over all servers, warm-up included; None for the simulator."""
        return self._record.steps if self._means.is_sampled else None

    @property
    def converged(self) -> bool:
        """Whether the run passed its checks. If not, it gave an `EstimateWarning`."""
        return self._record.converged

    @property
    def empty_probability(self) -> Estimate:
        """The share of the time without jobs. Only the simulator gives it."""
        if self._means.is_sampled:
            raise NotExactError(
                "the sampler does not give empty_probability; estimate it with model.simulate()"
            )
        return self._means.share_of_time(self._record.sums.empty).estimate(most=1)

    @property
    def blocking_probability(self) -> Estimate:
        """The probability that an arrival finds `capacity` jobs; exactly 0 without a capacity."""
        if self._system.capacity is None:
            return Estimate(0.0, 0.0, 0.0, 0.0)
        return self._means.share_of_time(self._record.sums.full).estimate(most=1)

    def sojourn_time(self, job_class: Hashable = None) -> EstimatedTime:
        """The law of the time from arrival to departure.

        >>> round(tp.MMK(0.5, 1).simulate(jobs=10**5, seed=1).sojourn_time().icdf(0.95).value)
        6
        """
        return self._law(EstimatedTime, job_class, SOJOURN)

    def time_till_token(self, job_class: Hashable = None) -> EstimatedTime:
        """The law of the time from arrival to claiming a token.

        >>> round(tp.TokenQueue([1], [(0.5, [0])]).simulate(seed=1).time_till_token().mean().value)
        1
        """
        self._system.require_tokens("time_till_token")
        return self._law(EstimatedTime, job_class, self._token_stage)

    def waiting_time(self, job_class: Hashable = None) -> EstimatedTime:
        """The law of the time until service starts, which has an atom at 0.

        >>> round(tp.MMK(0.9, 1).sample(seed=1).waiting_time().mean().value, 6)
        9.0
        """
        self._system.require_wait("waiting_time")
        return self._law(EstimatedTime, job_class, WAIT)

    def waiting_probability(self, job_class: Hashable = None) -> Estimate:
        """The probability that service does not start at once. In a `TokenQueue` or `OIQueue`,
        that of finding no token.

        >>> round(tp.MMK(1, 2).simulate(jobs=10**6, seed=1).waiting_probability().value, 1)
        0.3
        """
        self._system.require_tokens("waiting_probability")
        row = self._law(EstimatedTime, job_class, WAIT)._row
        return self._means.waiting_probability(row).estimate(most=1)

    def number_in_system(self, job_class: Hashable = None) -> EstimatedCount:
        """The law of the number of jobs. The sampler gives only its mean.

        >>> round(tp.MMK(0.5, 1).simulate(seed=1).number_in_system().mean().value)
        1
        """
        return self._law(EstimatedCount, job_class, SOJOURN)

    def number_inactive(self, job_class: Hashable = None) -> EstimatedCount:
        """The law of the number of jobs without a token.

        >>> tp.TokenQueue([1], [(0.5, [0])]).simulate(seed=1).number_inactive().icdf(0.5).value
        0.0
        """
        self._system.require_tokens("number_inactive")
        return self._law(EstimatedCount, job_class, self._token_stage)

    def number_waiting(self, job_class: Hashable = None) -> EstimatedCount:
        """The law of the number of jobs whose service has not started.

        >>> round(tp.MMK(0.5, 1).simulate(seed=1).number_waiting().mean().value, 1)
        0.5
        """
        self._system.require_wait("number_waiting")
        return self._law(EstimatedCount, job_class, WAIT)

    def matching_rates(self, job_class: Hashable = None) -> Estimate:
        """The rate at which each server completes jobs of each class, as classes × servers.

        A pool is one column. With `job_class`, the answer is that class's row alone.

        >>> tp.MMK(1, [1, 3]).sample(seed=1).matching_rates().value.round(1).tolist()
        [[0.4, 0.6]]
        """
        system, position = self._system, self._system.class_position(job_class)
        if system.kind in ("oi", "msccc"):
            raise ModelError(f"{type(self.model).__name__} has no servers that differ to match")
        first, end = (0, len(system.classes)) if position is None else (position, position + 1)
        shape = 4, end - first, len(system.pools)
        try:
            with self._record.options.run("matching rates") as run:
                run.require_memory(8.0 * np.prod(shape), "the table of matching rates")
        except TooLargeError as error:
            raise TooLargeError(f"{error}; ask for a row with matching_rates(job_class)") from None
        draws = slice(system.offsets[first], system.offsets[end])
        by_draw = self._means.matching_rates(draws).estimate((-1,))
        tables = np.zeros(shape)
        places = system.draw_classes[draws] - first, system.draw_array[draws, 0]
        tables[:, *places] = by_draw.value, by_draw.stderr, by_draw.low, by_draw.high
        return Estimate(*(tables if position is None else tables[:, 0]))

    def per_class(self) -> Columns:
        """The means by class as NumPy columns, each followed by its standard error.

        A class that had no job gets the times of all jobs, an infinite error and a warning.

        >>> list(tp.Matching([1], [(0.5, [0])]).simulate(seed=1).per_class())[2:]
        ['mean_sojourn', 'mean_sojourn_stderr', 'mean_number', 'mean_number_stderr']
        """
        system, means = self._system, self._means
        self._require_jobs(None, SOJOURN)
        questions: dict[str, Callable[[Rows], Ratio]] = {}
        questions["mean_sojourn"] = lambda rows: means.time(rows, SOJOURN)
        if system.kind != "completion":
            questions["waiting_probability"] = means.waiting_probability
        if system.kind == "msccc" or (system.kind != "completion" and system.rates is not None):
            questions["mean_wait"] = lambda rows: means.time(rows, WAIT)
        if system.kind == "tokens":
            questions["mean_time_till_token"] = lambda rows: means.time(rows, WAIT)
        ratios = {name: _filled(ask(means.classes), ask(0)) for name, ask in questions.items()}
        ratios["mean_number"] = means.number(means.classes, SOJOURN)
        if unseen := [
            system.classes[c] for c in np.flatnonzero(means.jobs(means.classes) == 0).tolist()
        ]:
            warn(
                f"the simulation saw no job of class {check.listed(unseen)}; such a row holds the "
                "times of all jobs, with an infinite standard error"
            )
        columns = class_columns(system, {})
        for name in filter(ratios.__contains__, MEANS):
            columns |= {name: ratios[name].value, f"{name}_stderr": ratios[name].stderr}
        return columns

    def per_server(self) -> Columns:
        """The size, rate and utilisation of each server or pool, as NumPy columns.

        >>> tp.MMK(2, 4).simulate(seed=1).per_server()["utilization"].round(1).tolist()
        [0.5]
        """
        columns = server_columns(self._system, np.zeros(0))
        busy = self._means.utilization(columns["size"]).known(columns["size"] == np.inf, 0)
        return columns | {"utilization": busy.value, "utilization_stderr": busy.stderr}

    def plot_matching_rates(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the matching rates as a heat map. Needs the `studies` extra.

        >>> axes = tp.MMK(1, [1, 3]).sample(seed=1).plot_matching_rates()
        """
        from .._plots import plot_matching_rates

        return plot_matching_rates(self, ax)

    def __repr__(self) -> str:
        return f"<Estimates of {type(self.model).__name__} by {self.method}>"

    def __str__(self) -> str:
        from .._display import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from .._display import result_html

        return result_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimates, (self._record,)

    @property
    def _token_stage(self) -> int:
        return TOKEN if self._system.kind == "msccc" else WAIT

    def _law(self, kind: type[Law], job_class: Hashable, stage: int) -> Law:
        position = self._system.class_position(job_class)
        position = None if len(self._system.classes) == 1 else position
        if kind is EstimatedTime:
            self._require_jobs(position, stage)
        return kind(self._means, position, stage)

    def _require_jobs(self, position: int | None, stage: int) -> None:
        row = 0 if position is None else position + 1
        if self._means.jobs(row, stage) and self._means.jobs(row):
            return
        whose = "" if position is None else f" of class {self._system.classes[position]!r}"
        if position is not None and self._system.arrival_rates[position] == 0:
            raise ModelError(
                f"the arrival rate{whose} is 0, so the simulation saw no such job; give it a small "
                "rate, or use model.solve() or model.sample() for the times of a lone job"
            )
        raise ModelError(f"no job{whose} finished after the warm-up; simulate more jobs")


def _filled(by_class: Ratio, overall: Ratio) -> Ratio:
    return replace(by_class, value=np.where(by_class.batches > 0, by_class.value, overall.value))
