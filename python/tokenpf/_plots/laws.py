"""The tail of a time, and the pmf of a count."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._spec.measures import is_estimate
from .axes import axes_or_new, frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far down a tail goes, as a share of its value at 0. Estimates run out of jobs sooner.
EXACT_DEPTH, ESTIMATED_DEPTH = 1e-6, 1e-3
TAIL_POINTS = 100
MASS_LEFT_OUT = 5e-4
MOST_COUNTS, MOST_STEMS = 400, 60


def plot_law(law: Any, ax: "Axes | None" = None) -> "Axes":
    ax = axes_or_new(ax)
    (_plot_mass if hasattr(law, "pmf") else _plot_tail)(law, ax)
    return ax


def _value(answer: Any) -> Any:
    return answer.value if is_estimate(answer) else answer


def _plot_tail(law: Any, ax: "Axes") -> None:
    start = law.ccdf(0.0)
    depth = (ESTIMATED_DEPTH if is_estimate(start) else EXACT_DEPTH) * _value(start)
    # A wait may be zero for nearly every job, and then it has no tail to draw.
    end = _value(law.iccdf(depth)) if depth > 0 else 0
    times = np.linspace(0, end, TAIL_POINTS) if end > 0 else np.zeros(0)
    ax.set_yscale("log")
    _draw(ax, times, law.ccdf(times) if times.size else times)
    ax.margins(x=0)
    frame(ax, "time $x$", "P(time > $x$)")


def _plot_mass(law: Any, ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    first, last = _value(law.icdf([MASS_LEFT_OUT, 1 - MASS_LEFT_OUT]))
    step = np.ceil((last - first + 1) / MOST_COUNTS)
    counts = np.arange(np.floor(first), last + step, step)
    masses = law.pmf(counts)
    if len(counts) > MOST_STEMS:
        _draw(ax, counts, masses)
    else:
        (dots,) = ax.plot(counts, _value(masses), "o", markersize=4)
        style: dict[str, Any] = {"colors": dots.get_color(), "label": "_nolegend_"}
        ax.vlines(counts, 0, _value(masses), linewidth=1, alpha=0.4, **style)
        if is_estimate(masses):
            ax.vlines(counts, masses.low, masses.high, linewidth=2, **style)
    ax.set_ylim(bottom=0, auto=None)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    frame(ax, "number of jobs $n$", "P(number = $n$)")


def _draw(ax: "Axes", x: NDArray[Any], answer: Any) -> None:
    """A curve, with its 95% band if it is estimated."""
    values = _value(answer)
    (line,) = ax.plot(x, values)
    if is_estimate(answer):
        # A bound at zero would stretch a log scale without end.
        floor = values / 10 if ax.get_yscale() == "log" else 0
        low, color = np.maximum(answer.low, floor), line.get_color()
        ax.fill_between(x, low, answer.high, color=color, alpha=0.25, lw=0, label="_nolegend_")
