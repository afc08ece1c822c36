"""A mask that is a copy of the photo, with the object painted over."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Mask
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging.picture import Picture
from qpass_cli.restoration.raster.morphology import dilated, eroded, opened

_SAMPLE_PIXELS = 100_000
# In levels of 255: what saving again can change, and the least step that counts as an edge.
_CHANGED, _EDGE = 24, 6
_FEWEST_SHADES = 8
_GAP = 15  # The widest gap in the paint that is closed. Gaps appear where the object already had the paint's colour.


def _sampled(picture: Picture, start: int = 0) -> tuple[Array, Mask]:
    """The brightness of some pixels, and which of them are opaque."""
    stride = math.isqrt(picture.width * picture.height // _SAMPLE_PIXELS) + 1
    some = np.s_[::stride, start : picture.width - 1 + start : stride]
    (low, high), alpha = picture.levels, picture.alpha
    with np.errstate(all="ignore"):
        levels = np.nan_to_num((picture.colour[some].mean(axis=2) - low) * 255 / (high - low)).clip(0, 255)
    return levels, np.ones(levels.shape, bool) if alpha is None else alpha[some] > alpha.max() / 2


def is_copy(mask: Picture, picture: Picture) -> bool:
    """Whether the mask is a copy of the picture, judged by its edges.

    Flat areas would match a dark photo to any mask.
    """
    (ours, shown), (ours_beside, _) = _sampled(mask), _sampled(mask, 1)
    if len(np.unique(np.rint(ours[shown]))) < _FEWEST_SHADES:
        return False
    theirs, theirs_beside = _sampled(picture)[0], _sampled(picture, 1)[0]
    for ground in (ours < 1, ours > 254):  # A drawn mask's ground is pure black or white, and a night sky is not.
        if ground.mean() > 0.6 and (np.abs(ours - theirs)[ground] < 2).mean() < 0.7:
            return False
    steps = theirs_beside - theirs
    if not steps[shown].any():
        return False
    edges = shown & (np.abs(steps) >= min(_EDGE, np.abs(steps[shown]).max()))
    agrees = (np.abs(ours - theirs) < _CHANGED) & (np.abs(ours_beside - ours - steps) < 0.8 * np.abs(steps))
    return bool(agrees[edges].mean() > 0.4 and (np.abs(ours - theirs)[shown] < _CHANGED).mean() > 0.4)


def is_photo(mask: Picture) -> bool:
    """Whether the mask looks like a photo, perhaps another of the batch: it is mostly opaque, and no shade prevails."""
    levels, shown = _sampled(mask)
    return bool(shown.mean() > 0.5 and np.bincount(levels[shown].astype(int) // 4).max() < 0.3 * shown.sum())


def painted_over(mask: Picture, picture: Picture, name: str) -> Mask:
    painted, original = mask.with_depth(8).colour, picture.with_depth(8).colour
    distance = _distance(painted, original)
    changed = opened(distance > _CHANGED, 2, beside=1)
    if not changed.any():
        return _flat_paint(painted, name)
    paint = _commonest(painted[changed])
    off_paint = _distance(painted, paint)
    # Pixels that already had the paint's colour are unchanged, so they are found as gaps among the changed ones.
    tolerance = 2 if np.median(off_paint[changed]) == 0 and not mask.lossy else _CHANGED
    strokes = ndimage.binary_propagation(changed & (off_paint <= tolerance), mask=changed)
    among = ndimage.binary_fill_holes(eroded(dilated(strokes, _GAP), _GAP))
    return strokes | (dilated(among, 3) & (off_paint <= tolerance) & (among | (distance > tolerance)))


def _flat_paint(painted: Array, name: str) -> Mask:
    """Find the paint without an original to compare with: it is the most vivid colour that covers a flat area."""
    same = (painted[1:, 1:] == painted[:-1, 1:]).all(axis=2) & (painted[1:, 1:] == painted[1:, :-1]).all(axis=2)
    flat = painted[1:, 1:][eroded(same, 3)]
    if not len(flat):
        raise QpassError(f"{name} is the image itself, with nothing painted over; paint what is to be filled")
    vividness = np.ptp(flat, axis=1)
    paint = _commonest(flat[vividness >= 0.8 * vividness.max()])
    notify(f"{name} is the image itself; its flat colour {','.join(map(str, paint))} is taken for the paint")
    near = _distance(painted, paint)
    return ndimage.binary_propagation(eroded(near == 0, 3), mask=near <= _CHANGED)


def _distance(first: Array, second: Array) -> Array:
    apart = np.maximum(first, second) - np.minimum(first, second)
    return np.maximum.reduce([apart[..., channel] for channel in range(apart.shape[2])])


def _commonest(colours: Array) -> Array:
    keys = colours // 16 @ (16 ** np.arange(colours.shape[1]))
    return np.median(colours[keys == np.bincount(keys).argmax()], axis=0).astype(np.uint8)
