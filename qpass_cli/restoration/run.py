"""What a restoration has done so far: its progress, and the figures that it reports."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qpass_cli.errors import notify, spelled
from qpass_cli.records import Record
from qpass_cli.restoration.request import Restoration, choose_restoration
from qpass_cli.runtime.progress import Progress, part_of


class Run:
    """The work on one picture: how it is to be done, how far it is, and the most that it has factored."""

    def __init__(self, request: Restoration, progress: Progress) -> None:
        self.request, self._progress = request, progress
        if request.layout == "whole" and request.effort != "default":
            notify(f"{spelled('effort', request.effort)} has no effect on the whole layout, which a rank alone selects")
        self._done, self._scale = 0.0, 1.0
        self._rank = self._passes = self._iterations = 0

    @classmethod
    def unseen(cls) -> Run:
        """Return a run for work that is too quick to show, and has no figures."""
        return cls(choose_restoration(), None)

    def stage(self, request: Restoration) -> Run:
        """Return a run with figures of its own, whose progress is that of the current part."""
        return Run(request, part_of(self._progress, self._done, self._scale))

    def note(self, rank: int, passes: int, iterations: int) -> None:
        """Record the figures of one factorisation. The passes are as its source counted them."""
        self._rank, self._passes = max(self._rank, rank), max(self._passes, passes)
        self._iterations = max(self._iterations, iterations)

    @property
    def figures(self) -> Record:
        return {
            "layout": self.request.layout,
            "algorithm": self.request.method.algorithm,
            "rank": self._rank,
            "passes": self._passes,
            "iterations": self._iterations,
        }

    def advance(self, share: float) -> None:
        """Move the progress on by a share of the current part."""
        self._done += share * self._scale
        if self._progress:
            self._progress(min(self._done, 1.0))

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """Make the block a part that takes this share of the current one."""
        done, scale = self._done, self._scale
        self._scale *= share
        yield
        self._done, self._scale = done, scale
        self.advance(share)
