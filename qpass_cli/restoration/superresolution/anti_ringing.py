"""Anti-ringing: bounds that keep an enlargement from overshooting at the hard edges of logos, text and pixel art."""

from __future__ import annotations

from functools import reduce

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.restoration.raster.morphology import centred
from qpass_cli.restoration.raster.palette import has_few_colours

Bounds = tuple[Float32, Float32]

# In levels of 255. A looser flat or a lower edge takes more halos from charts, and begins to clip the peaks of photos.
# These suit four CID22 charts, and cost fourteen photos nothing.
_FLAT, _EDGE = 0.75, 24


def range_beside(small: Float32) -> Bounds:
    """Return the least and the most of each pixel and its four neighbours. Diagonal ones would let specks through."""
    padded = np.pad(small, ((1, 1), (1, 1), (0, 0)), mode="edge")
    cross = small, padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    return reduce(np.minimum, cross), reduce(np.maximum, cross)


def flat_colour_bounds(small: Float32) -> Bounds:
    """The least and the most for each sample, infinite where there is no bound.

    In a photo, the peaks of fine detail do lie beyond the small image's values. A flat colour is a true limit.
    """
    near, around = 3, 7
    least, most = centred(small, near, np.minimum), centred(small, near, np.maximum)
    beside = range_beside(small)
    if has_few_colours(small):
        return beside
    is_flat = most - least <= _FLAT
    is_edge = centred(small, around, np.maximum) - centred(small, around, np.minimum) > _EDGE
    is_inside = is_edge & (beside[0] == beside[1]).all(axis=2, keepdims=True)
    darkest_flat = centred(np.where(is_flat, small, np.inf), around, np.minimum)
    brightest_flat = centred(np.where(is_flat, small, -np.inf), around, np.maximum)
    return (
        np.where(is_inside, small, np.where(is_edge & (darkest_flat <= least + _FLAT), least, -np.inf)),
        np.where(is_inside, small, np.where(is_edge & (brightest_flat >= most - _FLAT), most, np.inf)),
    )
