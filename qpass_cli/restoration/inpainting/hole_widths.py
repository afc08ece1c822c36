"""Damage, by how wide it is."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask
from qpass_cli.restoration.raster.morphology import eroded, least_significant_width, opened
from qpass_cli.restoration.raster.tiles import bounding_box, widened

# Where a slower recipe begins to pay, on twelve photos outside the Kodak set. From the last on, the fill with the
# least error is a blur that anyone can see.
STROKE_WIDTH, HOLE_WIDTH, WIDE_WIDTH = 3, 8, 21


def wide_holes(missing: Mask) -> Mask:
    """Each connected hole that is wide somewhere, without any scratch that leads from it."""
    box, wide = widened(bounding_box(missing), 1, missing.shape).window, np.zeros(missing.shape, bool)
    part = missing[box]
    least = least_significant_width(part)
    if (centres := eroded(part, max(WIDE_WIDTH, least))).any():
        labels, count = ndimage.label(opened(part, max(HOLE_WIDTH, least), beside=4))
        wide[box] = (np.bincount(labels[centres], minlength=count + 1) > 0)[labels]
    return wide
