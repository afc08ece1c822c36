"""Finding the black and white of linear and HDR data, and how such data is seen once it has been coded."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.transform.tone_curve import PEAK, ToneCurve
from qpass_cli.imaging.colour import as_profile
from qpass_cli.imaging.convert import srgb_curve
from qpass_cli.imaging.exposure import estimate_exposure, sample_values
from qpass_cli.imaging.picture import Picture, rescale

# The range in use leaves out this share of the samples at each end, so that a few hot pixels do not widen it.
_OUTLIERS = 0.0005
# A picture whose median is under this share of its range is taken for linear light. One made for a display seldom is.
_DIM = 1 / 16


class Exposure(NamedTuple):
    """A tone curve, and tables from its levels to the 16-bit pictures by which the coding is judged."""

    curve: ToneCurve
    shown: Array  # The levels as an sRGB display shows them, clipped at white.
    linear: tuple[Array, ...]  # The levels in linear light: over the whole range, and over the range in use.

    @property
    def headroom_db(self) -> float:
        """How much finer the levels must be coded, since black to white takes only a part of them."""
        low, high, black, white = self.curve.tones(np.array(self.curve))
        return 20 * math.log10((high - low) / (white - black))


def range_in_use(samples: Array) -> tuple[float, float]:
    low, high = np.quantile(samples, (_OUTLIERS, 1 - _OUTLIERS))
    return float(low), float(high)


def find_exposure(picture: Picture, *, for_eye: bool) -> Exposure | None:
    """Return the exposure of linear or HDR data, or None for a picture that can be coded as it is.

    A target PSNR already adapts to the range in use. The model of the eye does not, so with `for_eye` the picture is
    compared with its type's whole range.
    """
    if picture.colour.dtype == np.uint8:
        return None
    visible, gaps = picture.visible, picture.gaps
    counted = np.broadcast_to(True if visible is None else visible[..., None], picture.colour.shape)
    counted = counted if gaps is None else counted & ~gaps
    sample = sample_values(picture.colour, counted)
    if (estimate := estimate_exposure(sample, _OUTLIERS)) is None:
        return None
    low = float(picture.colour.min(where=counted, initial=sample.min()))
    high = float(picture.colour.max(where=counted, initial=sample.max()))
    black, brightest = estimate.black, picture.levels[1] if for_eye else high
    if estimate.median - black >= _DIM * (brightest - black) and not _is_tagged_linear(picture):
        return None
    curve = ToneCurve(low, high, black, estimate.white)
    if not curve.is_valid:
        return None
    values = curve.values()
    shown = np.rint(PEAK * srgb_curve(((values - black) / (curve.white - black)).clip(0, 1))).astype(np.uint16)
    spans = (low, high), (black, max(range_in_use(sample)[1], curve.white))
    return Exposure(curve, shown, tuple(rescale(values, span, np.uint16) for span in spans))


def _is_tagged_linear(picture: Picture) -> bool:
    """Whether its colour tags show a fifth of the range as about half, as linear light is."""
    if not (profile := as_profile(picture.metadata, picture.channels).icc):
        return False
    import imagecodecs

    grey, space = np.full((1, 1, picture.channels), 51, np.uint8), "gray" if picture.channels == 1 else "rgb"
    try:
        shown = imagecodecs.cms_transform(
            grey, profile, imagecodecs.cms_profile("srgb"), colorspace=space, outcolorspace="rgb"
        )
    except (imagecodecs.CmsError, ValueError):
        return False
    return bool(shown.mean() > 105)
