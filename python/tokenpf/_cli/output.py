"""Standard output and picture files."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._display import formats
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


def rows_as_data(header: Sequence[str], rows: Sequence[Sequence[Any]], form: str) -> str:
    """All the rows, as JSON or CSV."""
    records = [dict(zip(header, row, strict=True)) for row in rows]
    return formats.as_csv(header, records) if form == "csv" else formats.as_json({"rows": records})


def notes_on_length(rows: int) -> list[str]:
    """What a table says if it cannot show so many rows."""
    return [f"The first {MOST_ROWS} of {rows:,} rows; {WHERE_TO_FIND_ALL}."] * (rows > MOST_ROWS)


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
