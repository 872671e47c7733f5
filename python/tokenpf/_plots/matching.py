"""Matching rates as a heat map."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._spec.measures import is_estimate
from .axes import axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MOST_NAMES = 30
MOST_ANNOTATED = 12


def plot_matching_rates(result: Any, ax: "Axes | None" = None) -> "Axes":
    answer, system = result.matching_rates(), result.model._system
    rates = np.asarray(answer.value if is_estimate(answer) else answer, float)
    ax = axes_or_new(ax)
    # Pairs that never meet stay white, apart from those that seldom do.
    highest = rates.max() or 1
    image = ax.imshow(np.ma.masked_equal(rates, 0), "YlGnBu", vmin=0, vmax=highest, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="jobs per unit of time")
    _name_ticks(ax.yaxis, system.classes, "class")
    labels = _name_ticks(ax.xaxis, system.pools, system.pool_word)
    if sum(len(label) + 2 for label in labels) > 50:
        ax.tick_params("x", labelrotation=90)
    if max(rates.shape) <= MOST_ANNOTATED:
        size = "small" if rates.shape[1] <= 8 else "x-small"
        for row, column in np.argwhere(rates > 0):
            rate = rates[row, column]
            color = "white" if rate > 0.55 * highest else "black"
            text = format(rate, "#.2g" if rate < 1 else ".0f" if 100 <= rate < 1e5 else ".3g")
            ax.text(column, row, text, ha="center", va="center", color=color, size=size)
    return ax


def _name_ticks(axis: "Axis", names: Sequence[Hashable], word: str) -> list[str]:
    """Names every row or column, or evenly spaced ones if they are many."""
    places = range(0, len(names), 1 if len(names) <= MOST_NAMES else -(-len(names) // 10))
    labels = [literal(names[place]) for place in places]
    axis.set_ticks(places, labels, size="small" if len(places) <= 20 else "x-small")
    axis.set_label_text(word)
    return labels
