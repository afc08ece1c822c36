"""Shrinking and growing masks by squares. Doubling the reach each time is far quicker than a general filter."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from qpass_cli.arrays import Array, Mask

# A missing square is a hole if random dropping would form it with a probability under exp(-this).
_SIGNIFICANCE = 14


def over_squares(mask: Array, width: int, combine: np.ufunc) -> Array:
    """Combine the values in every square of this width that fits. The result is indexed by the squares' corners."""
    covered = 1
    while step := min(covered, width - covered):
        mask = combine(mask[:-step], mask[step:])
        mask = combine(mask[:, :-step], mask[:, step:])
        covered += step
    return mask


def centred(values: Array, width: int, combine: np.ufunc) -> Array:
    margins = [(width // 2, (width - 1) // 2)] * 2 + [(0, 0)] * (values.ndim - 2)
    return over_squares(np.pad(values, margins, mode="edge"), width, combine)


def eroded(mask: Mask, width: int) -> Mask:
    return centred(mask, width, np.logical_and)


def dilated(mask: Mask, width: int) -> Mask:
    return centred(mask, width, np.logical_or)


def opened(mask: Mask, width: int, beside: int = 2) -> Mask:
    """The pixels of a mask that are in or just beside a full square of this width."""
    centres = eroded(mask, width)
    return dilated(centres, width + 2 * beside) & mask if centres.any() else centres


def neighbours(values: Array, mode: Literal["constant", "reflect"] = "constant") -> list[Array]:
    """Return eight views of the values, each shifted towards one neighbour. `mode` says what lies past the edges."""
    padded, (height, width) = np.pad(values, [(1, 1)] * 2 + [(0, 0)] * (values.ndim - 2), mode), values.shape[:2]
    return [padded[y : y + height, x : x + width] for y in range(3) for x in range(3) if (y, x) != (1, 1)]


def any_in_blocks(mask: Mask, side: int) -> Mask:
    for axis in (0, 1):
        mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], side), axis=axis)
    return mask


def count_edges(mask: Mask) -> int:
    return int(np.count_nonzero(mask[1:] != mask[:-1]) + np.count_nonzero(mask[:, 1:] != mask[:, :-1]))


def least_significant_width(missing: Mask) -> int:
    """Return the least width of a square that random dropping would hardly form, or 0 if the damage is not random."""
    share = np.count_nonzero(missing) / missing.size
    # Random pixels have 4 share (1 - share) edges each, and strokes far fewer.
    if count_edges(missing) <= 0.4 * 4 * share * (1 - share) * missing.size:
        return 0
    return min(max(missing.shape), math.ceil(math.sqrt(_SIGNIFICANCE / -math.log(share))))
