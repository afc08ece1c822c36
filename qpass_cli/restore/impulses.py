"""Finding dead, hot and salt-and-pepper pixels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import as_picture
from qpass_cli.linalg.quaternion import Array

# In levels of 255: how far past all its neighbours a sample at the limit, or any sample, is surely wrong.
_SURE_AT_LIMIT = 48
_SURE_ANYWHERE = 100
# How far from its neighbours' median a sample at the limit is wrong, in an image that has such noise.
_DOUBTFUL = 10
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)


def find_impulses(image: Any) -> Array:
    """An (h, w) mask of the dead, hot and salt-and-pepper pixels. Areas of true black or white are left out."""
    return impulses_of(as_picture(image))


def impulses_of(picture: Picture) -> Array:
    samples = picture.with_depth(8).colour
    found = np.zeros(samples.shape[:2], bool)
    if found.size == 1:
        return found
    # A dark impulse is a bright one in the negative.
    for planes in (samples.transpose(2, 0, 1), 255 - samples.transpose(2, 0, 1)):
        darkest = np.minimum.reduce(list(planes))
        whole_pixels = _stuck(darkest, found)
        found |= whole_pixels
        for plane in planes:
            found |= _stuck(plane, whole_pixels) if len(planes) > 1 else False
    for plane in samples.transpose(2, 0, 1):
        found |= _standing_out(plane) | _standing_out(255 - plane)
    return found


def _standing_out(plane: Array) -> Array:
    around = ndimage.maximum_filter(plane, footprint=_NEIGHBOURS, mode="mirror")
    return plane.astype(np.int16) - around > _SURE_ANYWHERE


def _stuck(plane: Array, explained: Array) -> Array:
    """Samples at 255, in clusters small enough to be chance, that do not fit their surroundings."""
    at_limit = plane == 255
    labels, _ = ndimage.label(at_limit, np.ones((3, 3)))
    sizes = np.bincount(labels[at_limit], minlength=1)
    small = sizes <= _largest_by_chance(sizes, plane.size)
    small[labels[ndimage.minimum_filter(at_limit, 3, mode="constant")]] = small[0] = False
    suspects = small[labels]
    rows, columns = np.nonzero(suspects & ~explained)
    padded = np.pad(np.where(suspects, np.int16(-1), plane), 1, constant_values=-1)
    around = np.sort([padded[rows + i, columns + j] for i, j in np.argwhere(_NEIGHBOURS)], axis=0)
    unusable = (around < 0).sum(axis=0)
    median = around[(unusable + 7) // 2, np.arange(len(rows))]
    sure, doubtful = around[-1] < 255 - _SURE_AT_LIMIT, median < 255 - _DOUBTFUL
    # Clipped highlights are doubtful too, but are seldom sure. Noise is mostly sure.
    noisy = np.count_nonzero(sure) > max(0.25 * np.count_nonzero(doubtful), 2e-4 * plane.size)
    stuck = np.zeros(plane.shape, bool)
    stuck[rows, columns] = doubtful if noisy else sure
    return stuck


def _largest_by_chance(sizes: Array, pixels: int) -> int:
    """The largest cluster that noise of this density is likely to form."""
    singles, density = int(np.count_nonzero(sizes == 1)), int(sizes[sizes <= 8].sum()) / pixels
    if not singles:
        return 2
    return max(2, math.ceil(math.log(0.3 / singles) / math.log(min(5.5 * density, 0.85))))
