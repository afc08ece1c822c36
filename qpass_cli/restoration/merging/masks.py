"""What moved in a frame, as a mask for `inpaint`."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.restoration.raster.morphology import dilated, eroded

# Multiples of the scale of trust. A moving object is a region that differs faintly, and in some part clearly.
_FAINT, _CLEAR = 1.2, 5.0


def moved_in(difference: Float32, shown: Mask, scale: float, reduction: int) -> Mask:
    """Return the mask of what moved. `reduction` is that of the small copies, and sets the size of ignored specks."""
    size = 1 + reduction // 4 * 2
    distance = ndimage.uniform_filter(np.einsum("hwc,hwc->hw", difference, difference), max(3, size)) * shown
    labels, count = ndimage.label(distance > _FAINT * scale)
    is_thing = np.bincount(labels[eroded(distance > _CLEAR * scale, size + 1)], minlength=count + 1) > 0
    is_thing[0] = False
    return ndimage.binary_fill_holes(eroded(dilated(is_thing[labels], 2 * size + 3), 2 * size + 3))
