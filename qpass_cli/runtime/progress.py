"""Reporting how much of some work is done."""

from __future__ import annotations

from collections.abc import Callable

# A function that is told the share of some work that is done, from 0 to 1, or None if nobody is watching.
Progress = Callable[[float], None] | None


def part_of(progress: Progress, start: float, share: float) -> Progress:
    """Return the progress of a step that begins at `start` of the whole work, and takes `share` of it."""
    if progress is None:
        return None
    return lambda done: progress(min(1.0, start + done * share))
