"""Hot and dead pixels: spikes that no lens could have drawn, since they are too sharp or lie in one channel."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc

from qpass_cli.arrays import Float32, Indices, Mask

REACH = 2  # The radius of the window around a spike.
# A spike scores 1 at each of these limits: its height in levels of 255, and over the scatter around it; and either the
# share of it that its neighbours have, or the share that another channel has.
_HEIGHT, _CONTRAST, _SPILL, _OTHER_CHANNEL = 24, 7, 0.05, 0.25
_LOWEST_SCORE, _SPECK = 0.6, 0.25  # The least score of a near miss, and of a speck that counts towards a crowd.
# The radius of a crowd in pixels, and the share of true faults that may be mistaken for part of one.
_CROWD, _CHANCE = 12, 0.01
# How many of a clean picture's own spikes reach each score, for every one that scores under 1. From the CID22 photos.
_OWN_SPIKES = {1.0: 0.15, 1.4: 0.03, 2.0: 0.004, 3.0: 0.0}
_FALSE_SHARE = 0.2

_OFFSETS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
_RING, _SIDES = np.abs(_OFFSETS).max(axis=0), np.abs(_OFFSETS).sum(axis=0) == 1
_CENTRE = len(_RING) // 2


class Spikes(NamedTuple):
    scores: Float32
    signs: Float32  # 1 for a bright one, and -1 for a dark one.
    rows: Indices  # (spike, pixel): the centre, and the neighbours that demosaicing has spread it to.
    columns: Indices
    crowded: int  # How many more spikes were left out because they lie in a crowd.


def find_spikes(image: Float32, sigma: float) -> Spikes:
    """Find the faulty pixels and the near misses in an (h, w, c) image whose noise has about the deviation `sigma`."""
    padded, (height, width, _) = np.pad(image, ((REACH, REACH), (REACH, REACH), (0, 0)), mode="reflect"), image.shape
    around = [padded[y : y + height, x : x + width] for y, x in ((0, 2), (4, 2), (2, 0), (2, 4))]
    least = 0.8 * _LOWEST_SCORE * max(_HEIGHT, _CONTRAST * sigma)
    bright = np.flatnonzero(image > reduce(np.maximum, around) + least)
    dark = np.flatnonzero(image < reduce(np.minimum, around) - least)
    rows, columns, channels = np.unravel_index(np.concatenate([bright, dark]), image.shape)
    signs = np.repeat(np.array([1, -1], np.float32), [len(bright), len(dark)])[:, None, None]
    windows = signs * padded[rows[:, None] + REACH + _OFFSETS[0], columns[:, None] + REACH + _OFFSETS[1]]
    scores, spread = _scored(windows, channels, sigma)
    specks, is_speck = np.zeros((height, width), np.float32), scores >= _SPECK
    heights = np.abs(windows[:, _CENTRE] - _middle(_sorted_rim(windows))[:, 0]).max(axis=1) * signs[:, 0, 0]
    specks[rows[is_speck], columns[is_speck]] = heights[is_speck]
    kept = scores >= _LOWEST_SCORE
    is_crowded = _is_crowded(specks, rows[kept], columns[kept])
    kept[kept] = ~is_crowded
    rows, columns = (
        (centres[kept, None] + offsets * spread[kept]).clip(0, side - 1)
        for centres, offsets, side in zip((rows, columns), _OFFSETS, image.shape, strict=False)
    )
    return Spikes(scores[kept], signs[kept, 0, 0], rows, columns, int(is_crowded.sum()))


def least_faulty_score(scores: Float32) -> float:
    """Return the lowest score that counts as a fault, such that the false discovery rate stays low.

    A picture with many near misses has sharp specks of its own, and needs a higher score.
    """
    misses = np.count_nonzero(scores < 1)
    return next(s for s, own in _OWN_SPIKES.items() if own * misses <= _FALSE_SHARE * np.count_nonzero(scores >= s))


def _is_crowded(specks: Float32, rows: Indices, columns: Indices) -> Mask:
    """Return which spikes have more similar specks nearby than chance allows. `specks` has signed heights.

    Faults fall anywhere, so a crowd is part of the picture: beads, tiles, or the dots of a line.
    """
    around = sliding_window_view(np.pad(specks, _CROWD), (2 * _CROWD + 1,) * 2)[rows, columns]
    alike = around / specks[rows, columns, None, None] > 0.5
    alike[:, _CROWD - 1 : _CROWD + 2, _CROWD - 1 : _CROWD + 2] = False
    side, density = 2 * _CROWD + 1, np.count_nonzero(specks) / specks.size
    in_line = alike[:, _CROWD].sum(axis=1) + alike[:, :, _CROWD].sum(axis=1)
    # The upper tails of Poisson's distribution.
    chances = gammainc(alike.sum(axis=(1, 2)), density * side**2), gammainc(in_line, density * 2 * side)
    return np.minimum(*chances) < _CHANCE


def _scored(windows: Float32, channels: Indices, sigma: float) -> tuple[Float32, Mask]:
    """Return the score of each window's centre, and the pixels that demosaicing has spread it to.

    `windows` is (window, pixel, channel), and `channels` has the channel in which each centre stands out.
    """
    own, sigma = windows[np.arange(len(windows)), :, channels], max(sigma, 0.5)
    peak = _peak_of(own, sigma)
    scores, spread = np.minimum(peak.contrast, _sharpness(peak, sigma)), np.zeros(own.shape, bool)
    if windows.shape[2] == 3:
        # An edge or a texture is in all channels, and drops out of their difference.
        others = np.take_along_axis(windows, (channels[:, None, None] + (1, 2)) % 3, axis=2)
        tint = _peak_of(own - others.mean(axis=2), sigma)
        in_one_channel = (
            tint.is_alone * _OTHER_CHANNEL * tint.height / np.maximum(_peak_in_others(others) - sigma, 1e-3)
        )
        scores = np.maximum(scores, np.minimum(tint.contrast, in_one_channel))
        spread = (in_one_channel > 1)[:, None] & (_RING == 1) & (tint.rises > 0.15 * tint.height[:, None])
    return scores, spread


class _Peak(NamedTuple):
    rises: Float32  # (window, pixel): the height above the median of the window's rim.
    height: Float32
    contrast: Float32  # A score for the height. It is 0 on the flank of another peak.
    is_alone: Mask  # Whether the peak is well above every pixel of the rim.


def _peak_of(windows: Float32, sigma: float) -> _Peak:
    rim = _sorted_rim(windows)
    rises, rim = windows - _middle(rim), rim - _middle(rim)
    height = np.maximum(rises[:, _CENTRE], 1e-3)
    # The rim's extremes are left out, since another fault may lie on it.
    scatter = np.maximum((rim[:, -3] - rim[:, 2]) / 2, sigma)
    is_top = height >= 0.85 * rises[:, _RING == 1].max(axis=1)  # Clipping makes the top flat.
    contrast = is_top * height / np.maximum(_HEIGHT, _CONTRAST * scatter)
    return _Peak(rises, height, contrast, rim[:, -1] < 0.7 * height)


def _sorted_rim(windows: Float32) -> Float32:
    return np.sort(windows[:, _RING == REACH], axis=1)


def _middle(rim: Float32) -> Float32:
    """Return the median of each sorted rim. For so few values, sorting is far quicker than NumPy's median."""
    half = rim.shape[1] // 2
    return (rim[:, half - 1 : half] + rim[:, half : half + 1]) / 2


def _sharpness(peak: _Peak, sigma: float) -> Float32:
    """Score how sharp each peak is. Real light spills into the neighbouring pixels, and a fault does not."""
    beside = np.sort(peak.rises[:, _SIDES], axis=1)
    # A neighbour of the same height is a second fault, unless the two are the end of a line.
    is_pair = peak.is_alone & (beside[:, 3] > 0.9 * peak.height)
    spill = np.maximum(beside[:, :3].mean(axis=1), np.where(is_pair, 0, beside[:, 3] / 3))
    is_point = peak.is_alone | (peak.rises[:, _RING == 1].max(axis=1) < peak.height / 2)
    return is_point * _SPILL * peak.height / np.maximum(spill - sigma, 1e-3)


def _peak_in_others(others: Float32) -> Float32:
    """Return how high the other channels peak at the centre too.

    The height is the least along any line through the centre, so that an edge has none.
    """
    rim = others[:, _RING == REACH]
    bends = others[:, _CENTRE, None] - (rim + rim[:, ::-1]) / 2
    heights = np.maximum(np.maximum(bends.min(axis=1), -bends.max(axis=1)), 0)
    # A channel that peaks beside the centre has a fault of its own there, so only the other channel is used.
    rises = others - _middle(np.sort(rim, axis=1))
    has_own_peak = rises[:, _RING == 1].max(axis=1) > 1.6 * np.abs(rises[:, _CENTRE])
    return np.where(has_own_peak.sum(axis=1) == 1, (heights * ~has_own_peak).max(axis=1), heights.max(axis=1))
