"""Finding hot pixels and sensor dust. They stay where they are while the scene moves, and so mislead the alignment."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Indices, Mask
from qpass_cli.imaging.pyramid import smoothly_halved
from qpass_cli.imaging.smoothing import blurred
from qpass_cli.restoration.raster.morphology import centred, dilated
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

# A hot or dead pixel stands out from those two steps away by this many times their range, and by this many levels. The
# nearest neighbours are passed over, since demosaicing spreads it to them. So are the highest and the lowest.
_SPIKE, _LEAST_SPIKE = 4, 3
_DUST_PIXELS = 400_000  # Dust is looked for at this size at most.
_WIDEST_DUST = 1 / 8  # As a share of the shorter side.
_DUST_DEPTH = 2.5  # In depths of the median hollow, which noise and texture make.
_OF_DEEPEST = 0.25  # What is fainter than this share of the deepest specks is left to the scene.
_MOST_DUST = 0.12  # If more than this share of the picture is dark and still, it is the scene.


class Holes:
    """A mask, with the nearest pixels outside it in four directions, from which each of its pixels is filled."""

    def __init__(self, mask: Mask) -> None:
        self.mask, (height, width) = mask, mask.shape
        self._places = np.flatnonzero(mask)
        rows, columns = np.divmod(self._places, width)
        order = np.argsort(down := columns * height + rows)
        steps = np.concatenate([_steps_out(self._places), _steps_out(down[order])[:, np.argsort(order)]])
        y, x = rows + steps * [[0], [0], [1], [1]], columns + steps * [[1], [1], [0], [0]]
        weights = ((y >= 0) & (y < height) & (x >= 0) & (x < width)) / np.abs(steps) + 1e-9
        self._sources = y.clip(0, height - 1) * width + x.clip(0, width - 1)
        self._weights = (weights / weights.sum(axis=0)).astype(np.float32)

    def fill(self, image: Float32) -> None:
        """Fill the holes of a contiguous plane or image, in place."""
        pixels = image.reshape(self.mask.size, -1)
        pixels[self._places] = (pixels[self._sources] * self._weights[..., None]).sum(axis=0)


class Blemishes(NamedTuple):
    spikes: Holes  # The hot and dead pixels.
    everything: Holes  # Those and the dust.


def find_blemishes(planes: Iterable[Float32]) -> Blemishes | None:
    """Return the spikes and the dark specks that the brightness of a few shots has at the same places, if any.

    Those of a scene that stands still are among them, so the caller must check that the rest of the scene moves.
    """
    spikes, hollows = None, []
    for plane in planes:
        spikes = np.zeros(plane.shape, np.uint8) if spikes is None else spikes
        _count_spikes(plane, spikes)
        hollows.append(_hollows(plane))
    assert spikes is not None
    spared = int(len(hollows) > 3)  # Something may pass behind a blemish in one shot.
    mask = hot = dilated(spikes >= len(hollows) - spared, 3)
    depths = np.sort(hollows, axis=0)[spared]
    dust = depths > max(_DUST_DEPTH * np.median(hollows[0]) + 1, _OF_DEEPEST * np.quantile(depths, 0.999))
    dust = _without_lines(dust)
    if 0 < dust.mean() < _MOST_DUST:
        dust = dilated(dust, 7)
        rows, columns = (np.arange(side) * few // side for side, few in zip(mask.shape, dust.shape, strict=True))
        mask = hot | dust[rows][:, columns]
    return Blemishes(Holes(hot), Holes(mask)) if mask.any() else None


def _without_lines(dark: Mask) -> Mask:
    """Return the parts of a mask that are specks. A longer one, such as a wire or a crack, belongs to the scene."""
    labels, _ = ndimage.label(dark, np.ones((3, 3)))
    lengths = np.array([0, *(max(labels[box].shape) for box in ndimage.find_objects(labels))])
    return dark & (lengths < 2 * _WIDEST_DUST * min(dark.shape))[labels]


def _hollows(plane: Float32) -> Array:
    """Return how far each place of a reduced copy lies under its morphological closing."""
    while plane.size > _DUST_PIXELS:
        plane = smoothly_halved(plane)
    plane, width = blurred(plane, 1), int(_WIDEST_DUST * min(plane.shape)) | 1
    return centred(centred(plane, width, np.maximum), width, np.minimum) - plane


def _steps_out(places: Indices) -> Indices:
    """Return the steps, back and on, that lead from each of some rising numbers out of its unbroken run."""
    starts = np.flatnonzero(np.diff(places, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(places))
    back = starts.repeat(lengths) - 1 - np.arange(len(places))
    return np.array([back, back + lengths.repeat(lengths) + 1])


@kernel
def _count_spikes(plane: Float32, counts: Array) -> None:
    for row in range(len(plane) - 4):
        above, own, below, counted = plane[row], plane[row + 2], plane[row + 4], counts[row + 2]
        for left in range(len(own) - 4):
            lowest = high = lesser(own[left], own[left + 4])
            highest = low = greater(own[left], own[left + 4])
            for step in range(6):
                value = above[left + 2 * step] if step < 3 else below[left + 2 * step - 6]
                low, high = lesser(low, greater(lowest, value)), greater(high, lesser(highest, value))
                lowest, highest = lesser(lowest, value), greater(highest, value)
            excess = greater(own[left + 2] - high, low - own[left + 2])
            counted[left + 2] += np.uint8(excess > np.float32(_SPIKE) * (high - low) + np.float32(_LEAST_SPIKE))
