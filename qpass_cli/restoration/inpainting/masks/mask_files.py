"""Masks as people make them: drawn, feathered, saved as JPEG, or the photo itself with something blotted out."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Mask
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import ImageLike, as_picture
from qpass_cli.imaging.scoring import check_same_size
from qpass_cli.imaging.sequences.arguments import as_frames
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.restoration.inpainting.masks.overpainting import is_copy, is_photo, painted_over
from qpass_cli.restoration.raster.morphology import count_edges, dilated

_LARGEST_LABEL = 8
# The faintest part of a feathered edge that counts, as a share of the range: in a clean mask, and in one with ringing.
_FAINTEST, _FAINTEST_OVER_RINGING = 0.01, 0.03
# A soft edge takes this many pixels to rise from a quarter to three quarters. An antialiased hard edge takes fewer.
_SOFT_WIDTH = 0.8


def as_masks(mask: ImageLike, count: int) -> Frames:
    """Read a mask, or one for each frame, for a sequence of `count` frames. It may hold integers of any type."""
    if isinstance(mask, np.ndarray | list) and (marks := np.asarray(mask)).dtype.kind in "iub":
        mask = marks if marks.dtype.str[1:] in ("b1", "u1", "u2") else marks.astype(np.float32)
    return as_frames(mask) if count > 1 else Frames.of(as_picture(mask, "mask"))


def marked_in(mask: Picture, picture: Picture, name: str, *, invert: bool = False) -> Mask:
    check_same_size(name, mask, picture.width, picture.height)
    is_cut_out = mask.alpha is not None and not _bright(mask.alpha).all()
    if is_cut_out and mask.alpha is not None and (is_copy(mask, picture) or is_photo(mask)):
        return _with_feather(mask.alpha, invert=not invert)
    if not is_cut_out and is_copy(mask, picture):
        return painted_over(mask, picture, name) != invert
    return _with_feather(_strength(mask), invert=invert)


def _strength(mask: Picture) -> Array:
    """Return how strongly each pixel is marked: its brightness, or its opacity for plain strokes on a clear ground."""
    channels = [mask.colour[..., channel] for channel in range(mask.channels)]
    strength = channels[0] if mask.channels == 1 else np.maximum.reduce(channels)
    if mask.channels == 3 and _bright(strength).all() and _bright(whitest := np.minimum.reduce(channels)).any():
        strength = whitest  # The marks are coloured, on a white ground.
    if mask.alpha is None or (opaque := _bright(mask.alpha)).all():
        return strength
    visible = _bright(strength)[opaque]
    return mask.alpha if visible.all() or not visible.any() else strength * (mask.alpha / np.float32(mask.alpha.max()))


def _bright(values: Array) -> Mask:
    """Return the values over half of the brightest, which suits masks blurred by JPEG. Small labels count from 1 on."""
    brightest = float(np.nan_to_num(values.max()))
    return values > (0 if values.dtype.kind != "f" and brightest <= _LARGEST_LABEL else brightest / 2)


def _with_feather(strength: Array, *, invert: bool) -> Mask:
    """Return the pixels marked by over half, and any feathered edge around them, where the object still shows."""
    core = _bright(strength) != invert
    low, high = float(np.nan_to_num(strength.min())), float(np.nan_to_num(strength.max()))
    between = (strength > low) & (strength < high)
    if not core.any() or not between.any() or (strength.dtype.kind != "f" and high <= _LARGEST_LABEL):
        return core
    shares = np.nan_to_num(
        (strength - np.float32(high if invert else low)) / np.float32((low - high) if invert else (high - low))
    )
    outside = shares[::3, ::3][~core[::3, ::3]]
    shares -= np.median(outside) if outside.size else 0  # The ground is not always black.
    edges = max(1, count_edges(core))
    if _count_ripples(shares, core) <= 0.01 * edges:
        return ndimage.binary_propagation(core, mask=core | (shares > _FAINTEST))
    width = np.count_nonzero(np.abs(shares - 0.5) < 0.25) / edges
    if width < _SOFT_WIDTH:
        return core
    reach = dilated(core, 2 * round(2 * width) + 1)
    return ndimage.binary_propagation(core, mask=core | (reach & (shares > _FAINTEST_OVER_RINGING)))


def _count_ripples(shares: Array, core: Mask) -> int:
    """Count the faint peaks outside the core. A feathered edge only falls away, but JPEG's ringing rises again."""
    inner = shares[1:-1, 1:-1]
    down, across = (
        inner - np.maximum(shares[:-2, 1:-1], shares[2:, 1:-1]),
        inner - np.maximum(shares[1:-1, :-2], shares[1:-1, 2:]),
    )
    is_peak = (np.minimum(down, across) > 0.002) | (np.maximum(down, across) > 0.01)
    return int(np.count_nonzero(is_peak & (inner > _FAINTEST) & ~dilated(core, 3)[1:-1, 1:-1]))
