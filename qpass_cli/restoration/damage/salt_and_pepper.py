"""Salt and pepper: samples that were set to black or white at random."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Indices, Mask, UInt8
from qpass_cli.restoration.raster.morphology import neighbours

# A sample at black or white is surely wrong if it is this many levels of 255 past all its neighbours.
_SURE_AT_LIMIT = 60
# The share of a spike that its neighbours may have. Fur can lend a pixel some, and a star has a quarter or more.
_GLOW, _STUCK_GLOW = 0.05, 0.16
# With at least this share and number of stuck samples, the picture has noise whose density can be measured.
_NOISY, _LEAST_COUNT = 5e-4, 10
_BRIGHTNESS_CLASSES = np.searchsorted([100, 150, 180, 200, 215, 230, 242], np.arange(256)).astype(np.uint8)
_CLASSES = 8
# Stuck samples count as noise up to this many times the expected number, since missing an impulse costs far more than
# repainting a good pixel.
_EXCESS = 5


def is_salted(image: UInt8) -> bool:
    """Whether sharp spikes pile up at black or white. Clipped Gaussian noise has as many just short of them."""
    at_limit = near_limit = 0
    for plane in _polarities(image).reshape(-1, *image.shape[:2]):
        rows, columns = np.add(np.nonzero(plane[2:-2, 2:-2] >= 255 - _SURE_AT_LIMIT // 2), 2)
        is_sharp = _is_sharp(plane, rows, columns)
        is_stuck = plane[rows, columns] == 255
        at_limit += int(np.count_nonzero(is_sharp & is_stuck))
        near_limit += int(np.count_nonzero(is_sharp & ~is_stuck))
    return at_limit > max(_LEAST_COUNT * image.shape[2], _NOISY / 5 * image.size, 4 * near_limit)


def find_stuck_pixels(image: UInt8) -> Mask:
    """Find lone pixels of pure black or white that have no glow around them, even if there are very few."""
    found = np.zeros(image.shape[:2], bool)
    for planes in _polarities(image):
        plane = planes.min(axis=0)
        is_lone = (plane == 255) & (reduce(np.maximum, neighbours(plane)) < 255 - _SURE_AT_LIMIT)
        rows, columns = np.add(np.nonzero(is_lone[2:-2, 2:-2]), 2)
        found[rows, columns] = _is_sharp(plane, rows, columns, _STUCK_GLOW)
    return found


def _is_sharp(plane: Array, rows: Indices, columns: Indices, glow: float = _GLOW) -> Mask:
    """Whether the samples beside each place are far under white, and no brighter than those beyond them."""
    # The neighbours are sorted, so that the brightest can be ignored: in dense noise it is often an impulse too.
    near, far = (
        np.sort([plane[rows + y * k, columns + x * k] for y, x in ((0, 1), (1, 0), (0, -1), (-1, 0))], axis=0) * 1.0
        for k in (1, 2)
    )
    return (near[2] < 255 - _SURE_AT_LIMIT) & (near[1] - far[1] < glow * (255 - far[1]))


def find_salt_and_pepper(image: UInt8) -> Mask:
    """Find the impulses of an (h, w, c) image that has salt and pepper.

    True black or white areas and lines are kept.
    """
    found, polarities = np.zeros(image.shape[:2], bool), _polarities(image)
    for planes in (polarities[0], polarities[1]):
        found |= _stuck(planes.min(axis=0), np.zeros_like(found))
    whole_pixels = found.copy()
    for plane in polarities.reshape(-1, *found.shape) if image.shape[2] > 1 else ():
        found |= _stuck(plane, whole_pixels)
    return found


def _polarities(image: UInt8) -> Array:
    """Return the image and its negative, as (2, channel, h, w). A dark impulse is a bright one in the negative."""
    return np.array([image.transpose(2, 0, 1), 255 - image.transpose(2, 0, 1)])


def _stuck(plane: Array, explained: Mask) -> Mask:
    """The samples at 255 that are more likely faults than part of the picture, apart from those `explained`."""
    at_limit = (plane == 255) & ~explained
    if not at_limit.any():
        return at_limit
    solid = ndimage.maximum_filter(ndimage.minimum_filter(at_limit, 3, mode="constant"), 3)
    large = _in_large_clusters(at_limit, solid)
    usable = ~at_limit & ~explained
    values = neighbours(plane * usable)
    brightest, touching = reduce(np.maximum, values), reduce(np.add, neighbours(large.view(np.uint8)))
    far_from_limit = (touching == 0) & (brightest < 255 - _SURE_AT_LIMIT) & ~explained
    sure = at_limit & far_from_limit
    density = np.count_nonzero(sure) / max(1, int(np.count_nonzero(far_from_limit)))
    if density < _NOISY or np.count_nonzero(sure) < _LEAST_COUNT:
        return sure

    # Noise strikes all kinds of surroundings equally. Where many more samples are at the limit than its density
    # explains, as beside highlights, they are part of the picture.
    counts = np.maximum(reduce(np.add, neighbours(usable.view(np.uint8))), 1)
    mean = sum(values, np.zeros(plane.shape, np.uint16)) // counts
    kinds = (np.minimum(touching, 3) * _CLASSES + _BRIGHTNESS_CLASSES[brightest]) * _CLASSES + _BRIGHTNESS_CLASSES[mean]
    expected = density * np.bincount(kinds[~explained & ~solid], minlength=256)
    mostly_noise = np.bincount(kinds[at_limit & ~solid], minlength=256) <= _EXCESS * (expected + 0.6)
    return sure | (at_limit & ~solid & mostly_noise[kinds])


def _in_large_clusters(at_limit: Mask, solid: Mask) -> Mask:
    """Clusters with a solid core, or larger than noise of this density is likely to form."""
    labels, _ = ndimage.label(at_limit, np.ones((3, 3)))
    sizes = np.bincount(labels[at_limit])
    singles, density = int(np.count_nonzero(sizes == 1)), int(sizes[sizes <= 8].sum()) / at_limit.size
    # Each further pixel makes a chance cluster rarer by about six times the density.
    by_chance = math.log(0.002 / singles) / math.log(min(6 * density, 0.85)) + 1 if singles else 0
    is_large = sizes > max(2, by_chance)
    is_large[labels[solid]] = True
    return is_large[labels]
