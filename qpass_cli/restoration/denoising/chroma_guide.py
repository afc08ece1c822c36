"""Chroma from luma: the fine colour detail that a JPEG's subsampling lost, wherever the two go together."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.lossy import JpegPlane
from qpass_cli.restoration.damage.jpeg_artefacts import from_ycbcr, interpolated, pair_means, to_ycbcr
from qpass_cli.restoration.raster.morphology import centred, dilated

_WINDOW = 1.5  # The deviation, in pixels, of the neighbourhood in which a slope is fitted.
_LUMA_FLOOR, _CHROMA_FLOOR = 0.5, 0.2  # Energies under these are rounding, and give no slope.
_COARSE_STEP = 56  # The nearer the chroma step is to this, the more of the stored detail is lost as well.


def with_chroma_detail(decoded: Float32, corner: tuple[int, int], stored: JpegPlane, clipped: Mask) -> Float32:
    """`decoded` is a tile in opponent colours, `corner` its place, and `stored` how its chroma was kept.

    The slope of chroma against luma comes from the finest band that the file holds. Many photos had soft chroma
    before they were saved. It shows in that band as a poor correlation, which scales the slope down.
    """
    coarseness = min(1.0, float(stored.steps[:4, :4].mean()) / _COARSE_STEP) ** 0.5
    luma, *chromas = planes = to_ycbcr(decoded)
    soft = _blurred(_subsampled(luma, corner, stored), 1.1 * coarseness)
    guide = soft - _blurred(soft, 1 + 2 * coarseness)
    guide_energy, beside_clipped = _blurred(guide * guide, _WINDOW), dilated(clipped, 3)
    for chroma in chromas:
        band = chroma - _blurred(chroma, 1 + 2 * coarseness)
        shared = _blurred(band * guide, _WINDOW)
        correlation = shared * shared / ((guide_energy + 1e-3) * (_blurred(band * band, _WINDOW) + _CHROMA_FLOOR))
        slope = shared / (guide_energy + _LUMA_FLOOR) * correlation ** (1 - coarseness)
        sharp = chroma + slope * (luma - soft)
        # Clipping has sharpened the chroma of saturated colours already, so there it must not overshoot.
        bounded = sharp.clip(centred(chroma, 5, np.minimum), centred(chroma, 5, np.maximum))
        chroma[:] = np.where(beside_clipped, bounded, sharp)
    return from_ycbcr(planes)


def _subsampled(plane: Float32, corner: tuple[int, int], stored: JpegPlane) -> Float32:
    """What would be left of the plane, had it been reduced and enlarged as the chroma was."""
    top, left = np.subtract(corner, stored.origin) % stored.reduction
    height, width = plane.shape
    padded = np.pad(plane, ((top, 0), (left, 0)), mode="edge")
    return interpolated(pair_means(padded, stored.reduction), stored.reduction)[top : top + height, left : left + width]


def _blurred(plane: Float32, deviation: float) -> Float32:
    return ndimage.gaussian_filter(plane, deviation, truncate=3)
