"""A model as tables of its classes and its servers."""

from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING

import numpy as np

from .._spec.scipy_laws import is_distribution
from .._spec.scipy_laws import spelled as spelled_law
from .._spec.system import Draws, System
from .._util.checks import shown
from .._util.text import printable
from .sheet import Sheet, counted, spelled

if TYPE_CHECKING:
    from .._models.model import Model

MOST_ROWS = 30
MOST_COMPATIBLE = 12
_IN_TABLES = ("servers", "tokens", "classes", "arrival_rates", "arrival_rate")


def title(model: "Model") -> str:
    """The kind of model, its size, and the arguments that are neither servers nor classes."""
    system, call = model._system.as_written, model._call()
    parts = [counted(len(system.classes), "class")]
    if system.limits is not None:
        parts.insert(0, counted(model.servers, "server"))
    elif not system.has_own_pools:
        parts.insert(0, counted(sum(system.sizes), system.pool_word))
    for key, value in call.items():
        if key not in (*_IN_TABLES, "load"):
            parts.append(f"{key}={_setting(value)}")
    return f"{type(model).__name__}: {', '.join(parts)}"


def _setting(value: object) -> str:
    if is_distribution(value):
        return printable(spelled_law(value), 100)
    if callable(value):
        return "<function>"
    if hasattr(value, "__len__") and not isinstance(value, str):
        if len(value) > MOST_COMPATIBLE:
            return f"<{len(value)} values>"
        if isinstance(value, Mapping):
            return printable(spelled_law(value), 100)
        return printable(list(map(float, value)), 100)  # type: ignore[call-overload]
    return spelled(value)


def draws_note(system: System) -> list[str]:
    """Spells out the first draw, since `{"team": 3}` is easily taken for a level of skill."""
    pools, counts = system.draw_array.T
    for row in np.flatnonzero(counts < system.size_array[pools])[:1]:
        job_class, pool = shown(system.classes[system.draw_classes[row]]), pools[row]
        return [
            f"Each job of class {job_class} draws {counts[row]:,} of the "
            f"{counted(system.sizes[pool], system.pool_word)} in {shown(system.pools[pool])} at "
            "random, and can use no other of them.",
            "Such a number is not a proficiency level; to let a class use whole pools, list their "
            "names.",
        ]
    return []


def model_text(model: "Model") -> str:
    return "\n# ".join([repr(model), *draws_note(model._system.as_written)])


def model_html(model: "Model") -> str:
    system = model._system.as_written
    has_graph = not system.has_own_pools
    header = ["job_class", "arrival_rate"] + [f"{system.pool_word}s"] * has_graph
    rows = [
        [printable(name), spelled(rate), _compatible(system, draws)][: len(header)]
        for name, rate, draws in zip(
            system.classes[:MOST_ROWS], system.arrival_rates, system.draws, strict=False
        )
    ]
    notes = _rest(system.classes, "class") + draws_note(system)
    html = Sheet([title(model)], header, rows, (0, 2), notes=notes).html()
    if has_graph:
        header = [system.pool_word, "size"] + ["rate"] * (system.rates is not None)
        rates = system.sizes if system.rates is None else system.rates
        rows = [
            [printable(name), spelled(size), spelled(rate)][: len(header)]
            for name, size, rate in zip(system.pools[:MOST_ROWS], system.sizes, rates, strict=False)
        ]
        html += Sheet([], header, rows, notes=_rest(system.pools, system.pool_word)).html()
    return html


def _compatible(system: System, draws: Draws) -> str:
    if system.degree is not None:
        return f"any {system.degree}" + ", with replacement" * system.replace
    names = [
        f"{count} of " * (count < system.sizes[pool]) + printable(system.pools[pool])
        for pool, count in draws[:MOST_COMPATIBLE]
    ]
    rest = len(draws) - len(names)
    return ", ".join(names) + f" and {rest:,} more" * (rest > 0)


def _rest(names: Sized, word: str) -> list[str]:
    return [f"The first {MOST_ROWS} of {counted(len(names), word)}."] * (len(names) > MOST_ROWS)
