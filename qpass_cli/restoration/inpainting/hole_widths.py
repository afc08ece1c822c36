"""Sorting missing pixels into specks, strokes and holes, by their width."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Mask
from qpass_cli.restoration.raster.morphology import eroded, least_significant_width, opened
from qpass_cli.restoration.raster.tiles import bounding_box, widened

# The widths at which a slower recipe begins to pay, on twelve photos outside the Kodak set. From the last one on, the
# fill with the least error is a visible blur.
STROKE_WIDTH, HOLE_WIDTH, WIDE_WIDTH = 3, 8, 21


def wide_holes(missing: Mask) -> Mask:
    """Return the connected holes that are wide somewhere, without any scratches that lead from them."""
    box, wide = widened(bounding_box(missing), 1, missing.shape).window, np.zeros(missing.shape, bool)
    part = missing[box]
    least = least_significant_width(part)
    if (centres := eroded(part, max(WIDE_WIDTH, least))).any():
        labels, count = ndimage.label(opened(part, max(HOLE_WIDTH, least), beside=4))
        wide[box] = (np.bincount(labels[centres], minlength=count + 1) > 0)[labels]
    return wide
