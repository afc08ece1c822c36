"""Restoring the fine colour detail that a JPEG's subsampling lost, from luma, wherever the two are correlated."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.lossy import JpegPlane
from qpass_cli.restoration.damage.jpeg_artefacts import from_ycbcr, interpolated, pair_means, to_ycbcr
from qpass_cli.restoration.raster.morphology import centred, dilated

_WINDOW = 1.5  # The deviation, in pixels, of the neighbourhood in which a slope is fitted.
_LUMA_FLOOR, _CHROMA_FLOOR = 0.5, 0.2  # Energies under these are rounding, and give no slope.
_COARSE_STEP = 56  # As the chroma step nears this, quantising erases the stored detail too, and more comes from luma.


def with_chroma_detail(decoded: Float32, corner: tuple[int, int], stored: JpegPlane, clipped: Mask) -> Float32:
    """Return the tile `decoded`, in opponent colours, with the fine detail of its chroma predicted from luma.

    `corner` is the tile's place, and `stored` describes the JPEG's chroma. The slope of chroma against luma comes from
    the finest band that the file holds. Many photos had soft chroma before they were saved. That shows as a poor
    correlation in this band, which scales the slope down.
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
    """Return the plane as it would be if it had been reduced and enlarged like the chroma."""
    top, left = np.subtract(corner, stored.origin) % stored.reduction
    height, width = plane.shape
    padded = np.pad(plane, ((top, 0), (left, 0)), mode="edge")
    return interpolated(pair_means(padded, stored.reduction), stored.reduction)[top : top + height, left : left + width]


def _blurred(plane: Float32, deviation: float) -> Float32:
    return ndimage.gaussian_filter(plane, deviation, truncate=3)
