"""A progress bar on standard error, for a terminal or a notebook."""

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

# Shorter calls show nothing.
PATIENCE = 0.5


def is_watched() -> bool:
    """Whether a person would see a progress bar."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class ProgressBar:
    """Appears at the first report after `PATIENCE` seconds, and leaves no trace."""

    def __init__(self, task: str, wanted: bool | str) -> None:
        self._task, self._wanted = task, wanted
        self._start = time.monotonic()
        self._display: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()

    def report(self, share: float) -> None:
        if self._display is not None:
            self._display.update(self._display.task_ids[0], completed=share, refresh=True)
        elif self._wanted and time.monotonic() - self._start > PATIENCE:
            if self._wanted is True or is_watched():
                self._open(share)

    def _open(self, share: float) -> None:
        import rich.console
        import rich.progress

        self._display = rich.progress.Progress(
            console=rich.console.Console(stderr=True, force_terminal=self._wanted is True or None),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._display.add_task(self._task, total=1, completed=share)  # type: ignore[arg-type]
        self._display.start()
