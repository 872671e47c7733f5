"""Sweeps: a grid of models that ends in a table."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from .._backend.options import Options, Progress
from .._util import disk
from .._util.extras import require
from .._util.progress import ProgressBar
from . import running
from .grid import Grid
from .results import ResultsFile
from .study import Outcome, Study

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame


def sweep(
    build: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    measures: Mapping[str, Callable[[Any], Any]] | None = None,
    executor: "Executor | Client | None" = None,
    out: str | os.PathLike[str] | None = None,
    study: str | None = None,
    progress: Progress = "auto",
) -> "DataFrame":
    """Computes a table with a row for each point of a grid of models. Needs the `studies` extra.

    Parameters
    ----------
    build
        Called as `build(**point)`. It returns a model, which is then solved, or a solution, or
        estimates.
    grid
        A list of values for each argument of `build`. The points are the product of the lists.
    measures
        Maps column names to functions of a point's result; by default its means.
    executor
        A `concurrent.futures.Executor` or a Dask client; by default points run in this process.
    out
        A CSV file in which rows are saved as they finish. A rerun computes only what is missing or
        was too large. The file belongs to the grid's keys, the measures' names and `study`.
    study
        A tag for that file. Change it when `build` or a measure changes its meaning.
    progress
        True or False. With "auto", a long call shows a bar on a terminal or in a notebook.

    Returns
    -------
    pandas.DataFrame
        A point that raised a `TokenpfError` has the message in the column `error`.

    Raises
    ------
    ModelError
        If an argument is invalid, or `out` belongs to another study.

    Examples
    --------
    >>> table = tp.sweep(
    ...     lambda servers: tp.MMK(1.5, servers),
    ...     {"servers": [1, 2, 3]},
    ...     measures={"wait": lambda solution: solution.waiting_time().mean()},
    ... )
    >>> table["wait"].round(4).tolist(), table["error"][0][:21]
    ([nan, 1.2857, 0.1579], 'the model is unstable')
    """
    pandas = require("pandas", "studies", "tokenpf.sweep")
    points = Grid.checked(grid)
    plan = Study.checked(build, points.keys, measures, study)
    with ExitStack() as stack:
        saved = None if out is None else stack.enter_context(opened(out, plan, points))
        columns = run(plan, points, saved, running.workers_of(executor), progress)
    return pandas.DataFrame(
        {
            name: pandas.Series(values, dtype=None if _is_uniform(values) else object)
            if name in points.keys
            else pandas.Series(values, dtype=_measure_type(name, values))
            for name, values in columns.items()
        }
    )


def opened(out: object, study: Study, grid: Grid) -> ResultsFile:
    return ResultsFile(disk.as_path(out, "out"), study, grid)


def run(
    study: Study,
    grid: Grid,
    saved: ResultsFile | None,
    workers: running.Workers | None,
    progress: Progress,
) -> dict[str, list[Any]]:
    """The table as plain columns, in the grid's order."""
    outcomes: dict[int, Outcome] = {} if saved is None else saved.outcomes()
    missing = [index for index in range(len(grid)) if index not in outcomes]
    before = len(outcomes)
    with (
        ProgressBar("sweep", Options.checked(None, None, progress).progress) as bar,
        bar.covering(),
        closing(running.evaluate(study, grid, missing, workers)) as finished,
    ):
        for batch in finished:
            for index, outcome in batch:
                outcomes[index] = outcome
                if saved is not None and outcome.is_lasting:
                    saved.add(index, outcome)
            bar.report((len(outcomes) - before) / max(len(missing), 1))
    if saved is not None:
        saved.put_in_order()
        outcomes |= saved.outcomes()
    rows = [outcomes[index].cells for index in range(len(grid))]
    names = study.columns({name for row in rows for name in row})
    return grid.columns() | {name: [row.get(name) for row in rows] for name in names}


def _is_uniform(values: list[Any]) -> bool:
    """Otherwise pandas would turn None into NaN, and a large integer into a float."""
    kinds = set(map(type, values))
    return len(kinds) == 1 or (kinds == {int, float} and all(abs(v) <= 2**53 for v in values))


def _measure_type(name: str, values: list[Any]) -> type | None:
    kinds = set(map(type, values))
    if name == "error" or str in kinds:
        return object
    return float if kinds <= {float, type(None)} else None
