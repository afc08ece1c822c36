"""A hole and its surroundings at every size, with a measure of texture that survives the halving."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.imaging.pyramid import halved, pooled
from qpass_cli.restoration.inpainting.exemplar.patchmatch import PATCH
from qpass_cli.restoration.raster.morphology import over_squares
from qpass_cli.runtime.jit import allocating_kernel

# A higher weight matches texture better, and colour worse. Chosen by eye and with `bench holes`, on the CID22 photos.
_TEXTURE_WEIGHT = 24.0
_ROUNDING = 1.0  # Gradients under a level are not texture.
_FEWEST_SOURCES = 100


@dataclass
class Level:
    image: Float32  # (h, w, 4): the colours, and the mean gradient of the finest level.
    hole: Mask
    seen: Mask  # The hole, and the pixels that it must agree with.
    free: Mask  # The pixels that may be copied.

    @cached_property
    def usable(self) -> Mask:
        """The corners of the patches that may be copied."""
        return over_patches(self.free, np.logical_and)

    def halved(self) -> Level:
        hole, free = pooled(self.hole, np.logical_or), pooled(self.free, np.logical_and)
        return Level(halved(self.image), hole, pooled(self.seen, np.logical_and) | hole, free)


def over_patches(mask: Mask, combine: np.ufunc) -> Mask:
    return over_squares(mask, PATCH, combine)


def finest_level(colour: Float32, hole: Mask, seen: Mask, free: Mask) -> Level:
    return Level(_with_texture(colour, (seen | free) & ~hole), hole, seen, free)


def coarser_levels(level: Level, halvings: int) -> Iterator[Level]:
    """Yield up to `halvings` halved levels, for as long as they have enough to copy from."""
    for _ in range(halvings):
        if not has_sources((level := level.halved()).free):
            return
        yield level


def has_sources(free: Mask) -> bool:
    return bool(np.count_nonzero(over_patches(free, np.logical_and)) >= _FEWEST_SOURCES)


@allocating_kernel
def _with_texture(colour: Float32, known: Mask) -> Array:
    """Return `colour`, (h, w, 3), with a fourth channel that measures its gradients towards the `known` pixels.

    This is the texture feature of Newson and others. Without it smooth patches win, being nearest to everything.
    """
    height, width = known.shape
    image = np.empty((height, width, 4), np.float32)
    for y in range(height):
        for x in range(width):
            total, count = 0.0, 1e-6
            for i, j in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                if 0 <= i < height and 0 <= j < width and known[i, j]:
                    step = colour[i, j, 0] + colour[i, j, 1] + colour[i, j, 2]
                    total, count = total + abs(step - colour[y, x, 0] - colour[y, x, 1] - colour[y, x, 2]), count + 3
            for channel in range(3):
                image[y, x, channel] = colour[y, x, channel]
            image[y, x, 3] = _TEXTURE_WEIGHT * np.sqrt(total / count + _ROUNDING)
    return image
