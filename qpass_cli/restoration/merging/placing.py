"""Reading each frame at the first one's scale, moving it to the first one's place, and making its small copy."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64, Mask
from qpass_cli.errors import QpassError
from qpass_cli.imaging.picture import Picture, check_finite
from qpass_cli.restoration.motion.warping import warped, warped_mask
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import colour_layer
from qpass_cli.runtime.jit import kernel, unsigned
from qpass_cli.runtime.primitives import greater

STILL: Float64 = np.eye(3)
_SMALL_PIXELS = 25_000  # The background is decided on small copies of about this many pixels.
NEAR_WHITE = 3  # A sample within this many levels of white may have been clipped.


class Small(NamedTuple):
    """A frame's small copy."""

    image: Float32
    shown: Mask
    clipped: Mask

    def at_exposure(self, gains: Float32, white: float) -> tuple[Float32, Mask]:
        """Return the copy as the usual exposure would have recorded it, and where it shows the scene."""
        image = self.image.reshape(len(self.image), -1) / np.tile(gains, self.image.shape[1])
        shown = self.shown & ~self.clipped if is_brighter(gains) else self.shown
        return np.minimum(image, white).reshape(self.image.shape), shown


class Placed(NamedTuple):
    """A frame, seen from the first one's viewpoint."""

    image: Float32
    shown: Mask
    small: Small
    blemished: Mask | None = None  # Where the sensor's hot pixels and dust have come to lie.


def is_brighter(gains: Float32) -> bool:
    """Whether the exposure is above the usual one, so that it has clipped what other frames show."""
    return bool(gains.max() > 1.03)


class Viewpoint:
    """The first frame's size, range of samples and position, which all frames are brought to."""

    def __init__(self, first: Picture) -> None:
        self.first, self.layer, self.shape = first, exposed(colour_layer(first)), (first.height, first.width)
        self.reduction = min(max(1, round(np.sqrt(first.height * first.width / _SMALL_PIXELS))), *self.shape)
        self.white = np.inf if first.value_range else (first.levels[1] - self.layer.levels[0]) / self.layer.level

    def check(self, picture: Picture, name: str) -> None:
        if (picture.height, picture.width) != self.shape:
            raise QpassError(
                f"{name} is {picture.width} x {picture.height} but the first is {self.first.width} x "
                f"{self.first.height}; merge needs shots of one size"
            )
        check_finite(picture)

    def read(self, picture: Picture) -> Float32:
        scale = 1 if picture.value_range and self.first.value_range else picture.levels[1] / self.first.levels[1]
        return replace(
            colour_layer(picture), levels=(scale * self.layer.levels[0], scale * self.layer.levels[1])
        ).read()

    def moved(self, picture: Picture, matrix: Float64, image: Float32 | None = None) -> tuple[Float32, Mask | None]:
        """Return the picture at the first one's place, and where it shows. `image` saves reading it again."""
        image, shown = self.read(picture) if image is None else image, colour_layer(picture).visible
        if matrix is STILL:
            return image, shown
        image, inside = warped(image, matrix)
        return image, inside if shown is None else inside & warped_mask(shown, matrix)

    def placed(self, image: Float32, shown: Mask | None) -> Placed:
        shown = np.ones(self.shape, bool) if shown is None else shown
        height = self.shape[0] // self.reduction
        sums, counts = np.zeros((height, 3 * self.shape[1]), np.float32), np.zeros((2, height, self.shape[1]), "f4")
        _add_rows(
            image.reshape(len(image), -1), shown, np.float32(self.white - NEAR_WHITE), self.reduction, sums, counts
        )
        small, (seen, clipped) = self._across(sums.reshape(height, -1, 3)), map(self._across, counts)
        return Placed(image, shown, Small(small.clip(-255, 510), seen > 0.5, clipped > 0.2))

    def sampled(self, plane: Array, cell: int = 1) -> Array:
        """Return the values at the middles of the small copy's pixels. `plane` is at 1 / `cell` of the full size."""
        step = self.reduction
        return plane[np.ix_(*((np.arange(side // step) * step + step // 2) // cell for side in self.shape))]

    def _across(self, sums: Array) -> Float32:
        """Return the means of squares, given the sums of their columns."""
        step = self.reduction
        means = np.empty((len(sums), self.shape[1] // step, *sums.shape[2:]), np.float32)
        _add_columns(sums.reshape(len(sums), -1), step, sums[0, 0].size, means.reshape(len(sums), -1))
        return means


@kernel
def _add_rows(rows: Float32, shown: Mask, white: float, step: int, sums: Float32, counts: Float32) -> None:
    """Add each `step` rows into `sums`, and count their shown and their clipped pixels."""
    for row in range(len(sums) * step):
        source, visible, total = rows[row], shown[row], sums[row // step]
        seen, clipped = counts[0, row // step], counts[1, row // step]
        for at in range(len(total)):
            total[at] += source[at]
        for at in range(len(seen)):
            seen[at] += np.float32(visible[at])
        for at in range(len(clipped)):
            clipped[at] += np.float32(greater(greater(source[3 * at], source[3 * at + 1]), source[3 * at + 2]) >= white)


@kernel
def _add_columns(sums: Float32, step: int, channels: int, means: Float32) -> None:
    for row in range(len(means)):
        for column in range(means.shape[1] // channels):
            for channel in range(channels):
                total = np.float32(0)
                for at in range(column * step, (column + 1) * step):
                    total += sums[row, unsigned(at * channels + channel)]
                means[row, unsigned(column * channels + channel)] = total / np.float32(step * step)
