"""The progress bar."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

from qpass_cli.cli.display.terminal import is_lively


class Clock:
    """The time left, from the mean speed so far. Rich forgets a speed after 30 seconds, which one photo can take."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._start, self._end = now, now(), 0.0

    def note(self, share: float) -> None:
        if share > 0:
            self._end = self._start + (self._now() - self._start) / share

    def __format__(self, _: str) -> str:
        left = self._end - self._now()
        minutes, seconds = divmod(round(left if left > 0 else self._now() - self._start), 60)
        return f"{minutes}:{seconds:02} {'left' if left > 0 else 'so far'}"


@contextmanager
def progress_bar(label: str, total: float, *, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves the progress bar. The bar is shown only on a terminal."""
    if not wanted or not is_lively():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    colours: Literal["auto"] | None = None if os.environ.get("NO_COLOR") else "auto"
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[clock]}")
    console, clock = Console(stderr=True, color_system=colours, soft_wrap=True), Clock()
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(label, total=total, clock=clock)

        def show(done: float) -> None:
            clock.note(done / total)
            progress.update(task, completed=done)

        yield show
