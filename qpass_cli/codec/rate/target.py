"""The target that a .qpass coder must meet, and the result that it returns."""

from __future__ import annotations

import math
from typing import NamedTuple

from qpass_cli.arrays import Array, Mask
from qpass_cli.choices import CoderName
from qpass_cli.codec.rate.exposure import Exposure
from qpass_cli.errors import QpassError
from qpass_cli.imaging.metrics import visible_psnr

# Every margin is measured in dB of PSNR. Changing the size by a factor of e counts as this many dB.
_DB_PER_SIZE = 6.0
# Changing the gap between a SSIMULACRA2 score and 100 by a factor of e counts as this many dB.
_DB_PER_SHORTFALL = 8.0
# A score this little under the quality meets it, which often saves a trial encoding.
_QUALITY_SLACK = 0.5


class Target(NamedTuple):
    """A least PSNR in dB, a greatest size of the colour section in bytes, or a quality.

    The default target has both a PSNR and a quality.
    """

    psnr: float | None = None
    size: int | None = None
    quality: float | None = None
    visible: Mask | None = None  # The pixels that count, if not all.
    exposure: Exposure | None = None  # Given when the samples are levels of a tone curve.

    def psnr_of(self, colour: Array, decoded: Array) -> float:
        """Return the PSNR. With a tone curve, it is the lowest among the picture as shown and as linear light."""
        if self.exposure is None:
            return visible_psnr(colour, decoded, self.visible)
        views = self.exposure.shown, *self.exposure.linear
        return self.exposure.headroom_db + min(
            visible_psnr(view[colour], view[decoded], self.visible) for view in views
        )

    def quality_margin(self, colour: Array, decoded: Array) -> float:
        """Return how far the SSIMULACRA2 score is above the quality, in dB. It is negative for a miss."""
        from qpass_cli.codec.rate.ssimulacra2 import ssimulacra2

        if self.exposure:
            colour, decoded = self.exposure.shown[colour], self.exposure.shown[decoded]
        shortfall = max(100 - ssimulacra2(colour, decoded, self.visible), 1e-3)
        return _DB_PER_SHORTFALL * math.log((100 + _QUALITY_SLACK - (self.quality or 0)) / shortfall)

    def margin(self, measured: float) -> float:
        """Return how far a measured PSNR or size is inside the target, in dB. It is negative for a miss."""
        if self.size is not None:
            return _DB_PER_SIZE * math.log(max(self.size, 1) / measured)
        return measured - (self.psnr or 0)


class Encoded(NamedTuple):
    """The coded colour of one picture."""

    coder: CoderName
    data: bytes
    pixels: Array  # What `data` decodes to.
    rank: int = 0
    passes: int = 0


class UnreachableError(QpassError):
    """Raised when no setting meets the target. `nearest` is the best PSNR, or the smallest size, that one gives."""

    def __init__(self, nearest: float) -> None:
        super().__init__(nearest)
        self.nearest = nearest
