"""Shows how a run is going: on standard error, or in a notebook."""

import sys
import time
from collections.abc import Callable
from html import escape
from typing import Any, Self

from rbmc.errors import printable
from rbmc.mlmc.observer import Observer

_LONG_SECONDS = 60
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
_SECONDS_BETWEEN_UPDATES = 0.2  # of a notebook, each of which is a message to the browser


def duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.0f} s"


def show_note(text: str) -> None:
    print(f"note: {printable(text)}", file=sys.stderr, flush=True)


class _TerminalBar:
    def __init__(self) -> None:
        from rich.console import Console  # slow to import
        from rich.progress import BarColumn, Progress, TextColumn

        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        texts = (TextColumn(f"{{task.fields[{name}]}}", markup=False) for name in ("stage", "left"))
        self._bar = Progress(next(texts), BarColumn(), *texts, console=console, transient=True)
        self._task = self._bar.add_task("", total=None, stage="", left="")
        self._bar.start()

    def show(self, stage: str, fraction: float | None, left: str) -> None:
        total = None if fraction is None else 1
        self._bar.update(self._task, total=total, completed=fraction, stage=stage, left=left)

    def note(self, text: str) -> None:
        self._bar.console.print(f"note: {printable(text)}", style="yellow")

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    note = staticmethod(show_note)

    def __init__(self) -> None:
        from IPython.display import display

        self._handle: Any = display({"text/plain": ""}, raw=True, display_id=True)
        self._due, self._stage = 0.0, ""

    def show(self, stage: str, fraction: float | None, left: str) -> None:
        if time.monotonic() >= self._due or stage != self._stage:
            self._due, self._stage = time.monotonic() + _SECONDS_BETWEEN_UPDATES, stage
            value = "" if fraction is None else f' value="{fraction:.3f}"'
            html = f"{escape(stage)} <progress{value}></progress> {left}"
            self._handle.update({"text/html": html, "text/plain": f"{stage} {left}"}, raw=True)

    def close(self) -> None:
        self._handle.update({"text/plain": ""}, raw=True)


def _is_in_a_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class ProgressLine(Observer):
    """Shows a bar on a terminal or in a notebook, and elsewhere a line for each stage."""

    def __init__(self, worded: Callable[[str], str] = str) -> None:
        """Notes are `worded` by that function."""
        self._stage, self._left, self._announced = "", "", _LONG_SECONDS / 4
        self._bar: _TerminalBar | _NotebookBar | None = None
        self._shown, self._worded = set[str](), worded

    def __enter__(self) -> Self:
        if _is_in_a_notebook():
            self._bar = _NotebookBar()
        elif sys.stderr.isatty():
            self._bar = _TerminalBar()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.close()

    def stage(self, text: str) -> None:
        text = printable(text)
        if self._bar:
            self._bar.show(text, None, self._left)
        elif text != self._stage:
            print(text, file=sys.stderr, flush=True)
        self._stage = text

    def warn(self, text: str) -> None:
        if text not in self._shown:  # the result repeats the notes from before the run
            self._shown.add(text)
            (self._bar.note if self._bar else show_note)(self._worded(text))

    def progress(self, fraction: float, seconds_left: float | None) -> None:
        if seconds_left is not None:
            self._left = f"{duration(seconds_left)} left"
        if self._bar:
            self._bar.show(self._stage, fraction, self._left)
        if seconds_left is not None and seconds_left > 4 * self._announced:
            self._announced = seconds_left
            self.warn(
                f"the expected time is about {duration(seconds_left)}; a larger --rmse takes far "
                "less, and --max-time sets a limit"
            )
