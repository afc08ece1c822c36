"""What a restoration has done so far: its progress, and the figures that it reports."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qpass_cli.restore.request import Restoration

Progress = Callable[[float], None] | None


class Run:
    def __init__(self, request: Restoration, progress: Progress) -> None:
        self._progress = progress
        self._done, self._scale = 0.0, 1.0
        # The passes are those of each factorisation, as its source counted them.
        self.figures: dict[str, Any] = {
            "layout": request.layout,
            "algorithm": request.method.algorithm,
            "rank": 0,
            "passes": 0,
            "iterations": 0,
        }

    def note(self, rank: int, passes: int, iterations: int) -> None:
        for name, value in (("rank", rank), ("passes", passes), ("iterations", iterations)):
            self.figures[name] = max(self.figures[name], value)

    def advance(self, share: float) -> None:
        """By a share of the current part."""
        self._done += share * self._scale
        if self._progress:
            self._progress(min(self._done, 1.0))

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        done, scale = self._done, self._scale
        self._scale *= share
        yield
        self._done, self._scale = done, scale
        self.advance(share)
