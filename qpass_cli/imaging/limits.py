"""The most that qpass will decode, so that a small file cannot claim all the memory, disk or time."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qpass_cli.errors import QpassError, spelled

DEFAULT_MAX_PIXELS = 250_000_000
# A sequence may have this many frames, and as many pixels as this many of the largest pictures.
MOST_FRAMES, PICTURES_PER_SEQUENCE = 100_000, 40


@dataclass(frozen=True)
class Limits:
    """The largest picture and sequence to decode. Each check is made on a header, before any pixel is read."""

    pixels: float = DEFAULT_MAX_PIXELS
    is_adjustable: bool = True  # Whether the user has the option max_pixels, which an error can then name.

    def check_picture(self, width: int, height: int) -> None:
        if width * height > self.pixels:
            raise QpassError(f"{width} x {height} pixels is over the limit of {self.pixels:,}; {self._remedy()}")

    def check_sequence(self, count: int, pixels: float) -> None:
        if count > MOST_FRAMES:
            raise QpassError(f"it has over {MOST_FRAMES:,} frames, which is the limit; split it with another program")
        if pixels > PICTURES_PER_SEQUENCE * self.pixels:
            raise QpassError(
                f"its {count:,} frames have {pixels:,.0f} pixels, over the limit of {PICTURES_PER_SEQUENCE} times "
                f"{self.pixels:,}; {self._remedy()}"
            )

    def check_held(self, count: int, width: int, height: int) -> None:
        """Check frames that can only be decoded all at once, and so may take no more room than one picture."""
        if count * width * height > self.pixels:
            raise QpassError(
                f"its {count:,} frames are decoded at once, and have over {self.pixels:,} pixels; {self._remedy()}"
            )

    def _remedy(self) -> str:
        action = f"raise {spelled('max_pixels')}" if self.is_adjustable else "give its pixels as an array"
        return f"{action} if the file is trusted"


DEFAULT_LIMITS = Limits(is_adjustable=False)
NO_LIMITS = Limits(math.inf)
