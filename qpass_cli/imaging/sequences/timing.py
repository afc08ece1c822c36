"""The durations of an animation's frames: how browsers show them, and rounding them without drift."""

from __future__ import annotations

import math
from fractions import Fraction

from qpass_cli.errors import notify
from qpass_cli.imaging.sequences.frames import USUAL_DURATION, Outline

# Browsers show a frame that is no longer than this for a tenth of a second, in every format of animation.
TOO_SHORT = Fraction(1, 100)


def as_browsers_show(duration: Fraction) -> Fraction:
    return USUAL_DURATION if duration <= TOO_SHORT else duration


class Ticker:
    """Rounds durations to a format's ticks so that the errors do not add up, and no frame becomes too short."""

    def __init__(self, per_second: int, outline: Outline) -> None:
        self._per_second, self._is_video = per_second, outline.video is not None
        self._least, self._owed = math.floor(TOO_SHORT * per_second) + 1, Fraction(0)

    def __call__(self, duration: Fraction) -> int:
        if duration <= TOO_SHORT and not self._is_video:  # It stays as it was, and so plays as it did.
            return round(duration * self._per_second)
        self._owed += duration * self._per_second
        self._owed -= (ticks := max(round(self._owed), self._least))
        if self._owed <= -self._least / 2:
            most = self._per_second // self._least
            notify(f"browsers play this format at up to {most} frames a second, so it is slowed; video is not")
        return ticks
