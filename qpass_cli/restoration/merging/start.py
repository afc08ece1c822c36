"""A first guess at the empty scene, from small copies of some frames. It decides what is background.

A median takes what is there most often, and so keeps anyone who stands about. Here the background is what recurs with
exactly the same texture, which a swaying person or a leaf does not.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Indices, Mask
from qpass_cli.imaging.smoothing import blurred, box_mean, brightness
from qpass_cli.restoration.merging.trust import distance_scale, squared_distances, trust_in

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
    """Guess the background of (t, h, w, 3) frames, which are aligned and at one exposure. `shown` is (t, h, w)."""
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
    return ndimage.label(blurred(squared_distances(guess - other), 0.7, truncate=4) > scale / 2)


def _replaced(guess: Float32, other: Float32, where: Mask) -> Float32:
    return np.where(ndimage.binary_dilation(where)[..., None], other, guess)


def edges(image: Float32) -> Float32:
    """Return the size of the steps from each pixel to the next ones down and across."""
    steps = np.zeros_like(image)
    steps[:-1] = np.abs(image[1:] - image[:-1])
    steps[:, :-1] += np.abs(image[:, 1:] - image[:, :-1])
    return brightness(steps)


def _recurrence(frames: Float32, shown: Mask) -> Float32:
    """Count, for each frame and place, the other frames that show the same, relative to the contrast there."""
    contrast, total = [box_mean(edges(frame), _PATCH) for frame in frames], np.zeros(shown.shape, np.float32)
    count = len(frames)
    for offset in range(1, (count // 2 if count <= _FEW else _NEIGHBOURS) + 1):
        for one in range(offset if 2 * offset == count else count):
            other = one - offset
            miss = box_mean(brightness(np.abs(frames[one] - frames[other])), _PATCH)
            miss /= np.minimum(contrast[one], contrast[other]) + _LEAST_CONTRAST
            miss = np.where(shown[one] & shown[other], np.minimum(miss, 1), 1)
            total[[one, other]] += np.exp(-_SHARPNESS * box_mean(miss, _SURROUNDINGS))
    return total


def _outlines(labels: Indices, count: int, guess: Float32, other: Float32) -> tuple[Array, Array]:
    """Sum the edges of both pictures around each labelled place. Those of the guess count for one level less."""
    rim = (labels > 0) & ~ndimage.binary_erosion(labels, iterations=2, border_value=1)
    own, others = (np.bincount(labels[rim], each[rim], count + 1) for each in (edges(guess) - 1, edges(other)))
    return own, others


def _without_outlines(guess: Float32, other: Float32, scale: float) -> Float32:
    """Replace the small things in the guess that the other picture lacks. A thing has an edge all round it."""
    labels, count = _places_of_difference(guess, other, scale)
    own, others = _outlines(labels, count, guess, other)
    # At the picture's edge only a part of the outline shows, so it must be stronger still.
    is_cut = np.isin(np.arange(count + 1), np.concatenate([*labels[[0, -1]], *labels.T[[0, -1]]]))
    is_replaced = (own > _STRONGER_OUTLINE ** (1 + is_cut) * others) & (
        np.bincount(labels.ravel()) < _SMALL * labels.size
    )
    return _replaced(guess, other, is_replaced[labels])
