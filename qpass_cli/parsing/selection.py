"""Which frames of a sequence to take, as users write it."""

from __future__ import annotations

import re

from qpass_cli.errors import QpassError, spelled

ALL, FIRST = slice(0, None), slice(0, 1)


def parse_selection(frames: object) -> slice:
    """Parse "all", "first", "A:B" or a slice. Frames count from 0, and B is the first that is left out."""
    if isinstance(frames, slice) and frames.step in (None, 1):
        frames = f"{frames.start or 0}:{'' if frames.stop is None else frames.stop}"
    if isinstance(frames, str):
        if frames in ("all", "first"):
            return ALL if frames == "all" else FIRST
        if match := re.fullmatch(r"([0-9]{0,15}):([0-9]{0,15})", frames):
            start, stop = int(match[1] or 0), int(match[2]) if match[2] else None
            if stop is None or start < stop:
                return slice(start, stop)
    raise QpassError(f"{spelled('frames')} must be all, first, or A:B as in 0:10 for the first ten, not {frames!r}")
