"""What all pictures share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from .._util import checks as check
from .._util.errors import ModelError
from .._util.extras import require
from .._util.text import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

SIZE = (6.0, 4.0)
MOST_LABEL_LENGTH = 40
# Half the width of a 95% interval, in standard errors.
INTERVAL = 1.96


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is None:
        pyplot = require("matplotlib.pyplot", "studies", "plotting")
        return cast("Axes", pyplot.figure(figsize=SIZE, layout="constrained").add_subplot())
    if not hasattr(ax, "plot"):
        raise ModelError(f"ax must be a Matplotlib Axes, not {check.shown(ax)}")
    return ax


def literal(name: object) -> str:
    """A user's text, which Matplotlib would otherwise typeset between dollar signs."""
    return printable(name, MOST_LABEL_LENGTH).replace("$", r"\$")


def frame(ax: "Axes", xlabel: str, ylabel: str) -> None:
    """Keeps the labels that the user has set."""
    ax.set_xlabel(ax.get_xlabel() or xlabel)
    ax.set_ylabel(ax.get_ylabel() or ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)


def legend(ax: "Axes", handles: Sequence["Artist"], labels: Sequence[str]) -> "Legend":
    # Matplotlib drops a label that starts with an underscore, so the text goes in afterwards.
    place: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(labels) > 9 else {}
    )
    box = ax.legend(handles, [" "] * len(labels), frameon=False, fontsize="small", **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
    return box
