"""The page of a TIFF file that says which pixels of another are transparent. GDAL writes these."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np
import tifffile

from qpass_cli.arrays import Array
from qpass_cli.imaging.convert import widen
from qpass_cli.imaging.limits import Limits
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import rescale


def is_mask(page: tifffile.TiffPage) -> bool:
    return page.is_mask or page.photometric == tifffile.PHOTOMETRIC.MASK


def is_frame(page: tifffile.TiffPage) -> bool:
    return not page.is_reduced and not is_mask(page)


def mask_of(page: tifffile.TiffPage, pages: Sequence[tifffile.TiffPage]) -> tifffile.TiffPage | None:
    """Find a page's mask, which is under the page, or else among `pages` before the next frame."""
    nearby = [*takewhile(lambda other: other is page or not is_frame(other), pages)]
    with suppress(tifffile.TiffFileError, ValueError, IndexError):  # Editors leave pointers to pages that have gone.
        nearby += [other.aspage() for other in page.pages or ()]
    return next((mask for mask in nearby if is_mask(mask) and not mask.is_reduced and mask is not page), None)


def masked(samples: Array, mask: tifffile.TiffPage, limits: Limits) -> Array:
    """Return grey or RGB samples, with or without alpha, made transparent where the mask is zero."""
    limits.check_picture(mask.imagewidth, mask.imagelength)
    if mask.samplesperpixel > 4 or mask.imagedepth > 1:
        raise ValueError("its mask is not a picture")
    # With a plane for each band, a pixel shows if any band does.
    shown = mask.asarray(squeeze=False, maxworkers=1).max(axis=(0, 1, 4))
    shown = shown != 0 if shown.max() <= 1 and shown.dtype.kind != "f" else shown
    if shown.dtype.kind in "bu":
        shown = widen(shown, 1 if shown.dtype == bool else mask.bitspersample)
    if shown.shape != samples.shape[:2]:  # A mask may be finer than its picture.
        from PIL import Image

        opacity = Image.fromarray((shown / peak_value(shown.dtype)).astype(np.float32))
        shown = np.asarray(opacity.resize(samples.shape[1::-1], Image.Resampling.BOX))
    levels = 0, peak_value(shown.dtype)
    if samples.shape[2] % 2 == 0:
        samples, shown = samples[..., :-1], samples[..., -1] / peak_value(samples.dtype) * shown
    alpha = shown / levels[1] if samples.dtype.kind == "f" else rescale(shown, levels, samples.dtype)
    return np.dstack([samples, alpha.astype(samples.dtype, copy=False)])
