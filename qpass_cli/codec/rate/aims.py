"""Working out the encoder's target from a request and a picture."""

from __future__ import annotations

import math

import numpy as np

from qpass_cli.arrays import Mask
from qpass_cli.codec.rate.exposure import Exposure, range_in_use
from qpass_cli.codec.rate.target import Target
from qpass_cli.codec.request import DEFAULT_PSNR, DEFAULT_QUALITY, Compression
from qpass_cli.imaging.exposure import sample_values
from qpass_cli.imaging.picture import Picture, ValueRange

# Data that uses less than this share of its type's range is taken for measurements, and not for a dull photo.
_SLIVER = {8: 0.25, 16: 0.5}


def choose_target(
    picture: Picture,
    visible: Mask | None,
    exposure: Exposure | None,
    request: Compression,
    overhead: int,
    input_bytes: int | None,
) -> Target | None:
    """Return the encoder's target, if any.

    `picture` is in integers, and `overhead` is its file's size without colour.
    """
    size = request.budget(picture.width * picture.height, input_bytes)
    if request.has_default_target:
        # The coders that factor a matrix know only PSNR.
        quality = None if request.factors_a_matrix else DEFAULT_QUALITY
        psnr = DEFAULT_PSNR + exposure.headroom_db if exposure else _default_psnr(picture, visible)
        return Target(psnr=psnr + request.extra_db, quality=quality, visible=visible, exposure=exposure)
    if size is None and request.psnr is None and request.quality is None:
        return None
    asked = request.psnr and request.psnr + request.extra_db
    return Target(asked, None if size is None else size - overhead, request.quality, visible, exposure)


def narrowed_range(picture: Picture) -> ValueRange:
    """Return the range to store floats in. If they fill only a small part of theirs, it is that part, for precision."""
    (low, high), gaps = picture.levels, picture.gaps
    values = picture.colour if gaps is None or gaps.all() else picture.colour[~gaps]
    least, most = float(values.min()), float(values.max())
    return (least, most) if 0 < most - least < _SLIVER[16] * (high - low) else (low, high)


def _default_psnr(picture: Picture, visible: Mask | None) -> float:
    """Return the default PSNR. For data that fills a small part of its range, it is relative to that part."""
    sample = sample_values(picture.colour, visible)
    sample = sample if sample.size else sample_values(picture.colour)
    low, high = range_in_use(sample)
    share = max(high - low or float(np.ptp(sample)), 1) / picture.levels[1]
    return DEFAULT_PSNR - 20 * math.log10(share) if share < _SLIVER[picture.depth] else DEFAULT_PSNR
