"""A first guess at the empty scene, from small copies of some frames. It decides what is background.

A median takes what is there most often, and so keeps anyone who stands about. Here the background is what recurs with
exactly the same texture, which a swaying person or a leaf does not.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Indices, Mask
from qpass_cli.restoration.merging.trust import distance_scale, trust_in

# The frames on either side that a frame is compared with. Up to `_FEW` frames are all compared with each other.
_NEIGHBOURS = 3
_FEW = 10
_PATCH, _SURROUNDINGS = 5, 21  # Wider surroundings see more of a person, and less between two.
_LEAST_CONTRAST = 8  # In levels of 255. More lets flat things pass for background, and less lets noise decide.
_SHARPNESS = 10
_BEST_SHARE = 0.06
# The weight of holding still against being there for longer. More keeps a parked car, and less keeps leaves.
_STILLNESS = 0.3
# A leftover object is replaced if it covers less than this share of the picture, and its outline is this many times
# stronger than another frame's there.
_SMALL, _STRONGER_OUTLINE = 0.08, 1.25
_PROPOSALS = 12


def first_guess(frames: Float32, shown: Mask) -> Float32:
    """Guess the empty scene from (t, h, w, 3) frames, aligned and at one exposure. `shown` is (t, h, w)."""
    count, recurrence = min(max(2, round(_BEST_SHARE * len(frames))), len(frames)), _recurrence(frames, shown)
    best = np.argpartition(np.where(shown, -recurrence, np.inf), count - 1, axis=0)[:count]
    best = np.where(np.take_along_axis(shown, best, 0), best, shown.argmax(axis=0))
    guess = np.median(np.take_along_axis(frames, best[..., None], 0), axis=0)
    scale = distance_scale(frames - guess, shown)

    def trusts(scene: Float32) -> Float32:
        return np.stack([trust_in(frame - scene, scale) for frame in frames]) * shown

    weights = trusts(guess)
    guess += np.einsum("thw,thwc->hwc", weights, frames - guess) / (weights.sum(axis=0)[..., None] + 1e-30)
    filled = np.where(shown[..., None], frames, guess)
    # Where the guess and the median differ, keep the one that is there for longer and has the weaker outline.
    labels, count = _places_of_difference(guess, median := np.median(filled, axis=0), scale)
    stillness = recurrence**_STILLNESS
    own, usual = (np.bincount(labels.ravel(), (w * stillness).sum(axis=0).ravel()) for w in (weights, trusts(median)))
    own_outline, usual_outline = _outlines(labels, count, guess, median)
    guess = _replaced(guess, median, (usual * own_outline > own * usual_outline)[labels])
    for other in (median, *filled[np.unique(np.linspace(0, len(frames) - 1, _PROPOSALS).astype(int))]):
        guess = _without_outlines(guess, other, scale)
    return guess


def _places_of_difference(guess: Float32, other: Float32, scale: float) -> tuple[Indices, int]:
    return ndimage.label(ndimage.gaussian_filter(np.square(guess - other).sum(axis=2), 0.7) > scale / 2)


def _replaced(guess: Float32, other: Float32, where: Mask) -> Float32:
    return np.where(ndimage.binary_dilation(where)[..., None], other, guess)


def _edges(image: Float32) -> Float32:
    """Return the strength of the edges at each pixel, of one image or of a stack of them."""
    return sum(np.abs(np.diff(image, axis=axis, append=image.take([-1], axis))).mean(axis=-1) for axis in (-3, -2))  # type: ignore[return-value]


def _recurrence(frames: Float32, shown: Mask) -> Float32:
    """Return how many other frames show the same texture, for each frame and pixel, relative to the local contrast."""
    contrast, total = ndimage.uniform_filter(_edges(frames), (1, _PATCH, _PATCH)), np.zeros(shown.shape, np.float32)
    for offset in range(1, (len(frames) // 2 if len(frames) <= _FEW else _NEIGHBOURS) + 1):
        miss = ndimage.uniform_filter(np.abs(frames - np.roll(frames, offset, 0)).mean(axis=3), (1, _PATCH, _PATCH))
        miss /= np.minimum(contrast, np.roll(contrast, offset, 0)) + _LEAST_CONTRAST
        miss = np.where(shown & np.roll(shown, offset, 0), np.minimum(miss, 1), 1)
        same = np.exp(-_SHARPNESS * ndimage.uniform_filter(miss, (1, _SURROUNDINGS, _SURROUNDINGS)))
        total += same if 2 * offset == len(frames) else same + np.roll(same, -offset, 0)
    return total


def _outlines(labels: Indices, count: int, guess: Float32, other: Float32) -> tuple[Array, Array]:
    """Return each picture's edges summed along the rim of each labelled region. The guess's count one level less."""
    rim = (labels > 0) & ~ndimage.binary_erosion(labels, iterations=2, border_value=1)
    own, others = (np.bincount(labels[rim], edges[rim], count + 1) for edges in (_edges(guess) - 1, _edges(other)))
    return own, others


def _without_outlines(guess: Float32, other: Float32, scale: float) -> Float32:
    """Replace small regions where the guess differs from `other` and has the stronger outline, as an object does."""
    labels, count = _places_of_difference(guess, other, scale)
    own, others = _outlines(labels, count, guess, other)
    # At the picture's edge only a part of the outline shows, so it must be stronger still.
    is_cut = np.isin(np.arange(count + 1), np.concatenate([*labels[[0, -1]], *labels.T[[0, -1]]]))
    is_replaced = (own > _STRONGER_OUTLINE ** (1 + is_cut) * others) & (
        np.bincount(labels.ravel()) < _SMALL * labels.size
    )
    return _replaced(guess, other, is_replaced[labels])
