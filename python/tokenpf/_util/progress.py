"""A progress bar on standard error for a terminal, or in the cell's output for a notebook."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

# Shorter calls show nothing.
PATIENCE = 0.5
REDRAW = 0.1

_covering: ContextVar["ProgressBar | None"] = ContextVar("covering", default=None)


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def is_watched() -> bool:
    """Whether a person would see a progress bar."""
    return in_notebook() or bool(sys.stderr and not sys.stderr.closed and sys.stderr.isatty())


class ProgressBar:
    """Appears at the first report after `PATIENCE` seconds, and leaves no trace."""

    def __init__(self, task: str, wanted: bool | str) -> None:
        self._task, self._wanted, self._share = task, wanted, 0.0
        self._due = time.monotonic() + PATIENCE
        self._cover = _covering.get()
        self._display: _TerminalBar | _NotebookBar | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.close()

    def report(self, share: float) -> None:
        self._share = share
        if self._cover is not None:
            self._cover.report(self._cover._share)
        elif self._wanted and (now := time.monotonic()) > self._due:
            self._due = now + REDRAW
            if self._display is None and (self._wanted is True or is_watched()):
                self._display = (_NotebookBar if in_notebook() else _TerminalBar)(self._task)
            if self._display is not None:
                self._display.draw(share)

    @contextmanager
    def covering(self) -> Iterator[None]:
        """Calls made inside show no bar of their own; they keep this one alive."""
        token = _covering.set(self)
        try:
            yield
        finally:
            _covering.reset(token)


class _TerminalBar:
    def __init__(self, task: str) -> None:
        import rich.console
        import rich.progress

        self._bar = rich.progress.Progress(
            console=rich.console.Console(stderr=True, force_terminal=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(task, total=1)

    def draw(self, share: float) -> None:
        self._bar.update(self._task, completed=share, refresh=True)
        self._bar.start()

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """Plain HTML, because rich's bar needs ipywidgets in a notebook."""

    def __init__(self, task: str) -> None:
        self._task = task
        self._ipython: Any = sys.modules["IPython.display"]
        self._handle = self._ipython.display(self._ipython.HTML(""), display_id=True)

    def draw(self, share: float) -> None:
        bar = f'{self._task} <progress value="{share:.3f}"></progress> {share:.0%}'
        self._handle.update(self._ipython.HTML(bar))

    def close(self) -> None:
        self._handle.update(self._ipython.HTML(""))
