"""A staffing table as a picture."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .axes import frame, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TICKS = 8


def plot_staffing(table: Mapping[Any, Any], pools: Sequence[Hashable], ax: "Axes") -> None:
    """The pools' sizes by interval, stacked. The columns before theirs name the intervals."""
    tops = np.cumsum([table[pool] for pool in pools], axis=0)
    edges = np.arange(tops.shape[1] + 1)
    bands = [
        ax.stairs(top, edges, baseline=top - table[pool], fill=True)
        for pool, top in zip(pools, tops, strict=True)
    ]
    if labels := list(table)[: list(table).index(pools[0])][:2]:
        ticks = edges[: -1 : -(-edges[-1] // MOST_TICKS)]
        texts = ["\n".join(literal(table[label][row]) for label in labels) for row in ticks]
        ax.set_xticks(ticks, texts, fontsize="small")
    if len(pools) > 1:
        legend(ax, bands[::-1], [literal(pool) for pool in reversed(pools)])
    ax.set_xlim(0, edges[-1])
    frame(ax, "interval", "servers")
