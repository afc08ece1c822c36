"""Replacing the colour under full transparency with what costs the fewest bits."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Mask
from qpass_cli.imaging.harmonic_fill import relax
from qpass_cli.imaging.picture import to_samples
from qpass_cli.imaging.pyramid import doubled, halved_by_weight

_STRIP_ROWS, _MARGIN = 128, 8


def with_hidden_filled(colour: Array, visible: Mask) -> Array:
    """Return the colour with its hidden pixels smoothly filled.

    It works in strips, so as to hold few floats at once.
    """
    if visible.all() or not visible.any():
        return colour * visible[..., None]
    tops = range(0, len(colour), _STRIP_ROWS)
    halves = (halved_by_weight(colour[top:][:_STRIP_ROWS], visible[top:][:_STRIP_ROWS]) for top in tops)
    means, seen = zip(*((to_samples(mean, colour.dtype), weight > 0) for mean, weight in halves), strict=True)
    coarse, filled = with_hidden_filled(np.concatenate(means), np.concatenate(seen)), np.empty_like(colour, order="C")
    for top in tops:
        start, stop = max(0, top - _MARGIN), top + _STRIP_ROWS + _MARGIN
        known = visible[start:stop]
        guess = doubled(coarse[start // 2 : stop // 2].astype(np.float32), known.shape)
        strip = relax(np.where(known[..., None], colour[start:stop], guess), known)
        filled[top : top + _STRIP_ROWS] = to_samples(strip[top - start :][:_STRIP_ROWS], colour.dtype)
    return filled
