"""Standard output and picture files."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from .._util import disk
from .._util.errors import ModelError
from .._util.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 200
WHERE_TO_FIND_ALL = "--format csv has them all"
PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def emit(text: str, form: str) -> None:
    """A table is in the terminal's encoding. Data is UTF-8 everywhere."""
    try:
        if form == "table":
            print(text, flush=True)
        else:
            sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ModelError(f"cannot write the results: {error.strerror}") from None


def picture_path(name: str | None) -> Path | None:
    """Checks all that a picture needs, before the work that it shows."""
    if name is None:
        return None
    path = disk.as_path(name, "--plot")
    if path.suffix.lower() not in PICTURES:
        raise ModelError(f"cannot draw {path}: a picture's name ends in {', '.join(PICTURES)}")
    disk.require_writable(path)
    require("matplotlib", "studies", "--plot")
    return path


@contextmanager
def drawing(path: Path) -> Iterator["Axes"]:
    """Needs no display, unlike pyplot."""
    from matplotlib.figure import Figure

    from .._plots.axes import SIZE

    figure = Figure(figsize=SIZE)
    yield figure.add_subplot()
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=200, bbox_inches="tight")
    disk.write_atomically(path, content.getvalue())
