"""Enlarging linear and HDR data, in which the ringing of a sun would be brighter than the scene around it."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Reduction
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.superresolution.anti_ringing import Bounds, range_beside
from qpass_cli.restoration.superresolution.resampling import along_both, interpolation_matrix, reduction_matrix

# The level of a highlight after `with_shoulder`, and the width in pixels of the area that rings around one.
_HIGHLIGHT, _RINGING = 320, 13
_ROUNDS = 8
_SLACK = 100  # In levels of 255. Light that exceeds white by less than this is hardly corrected.


def with_shoulder(image: Float32) -> Float32:
    """Compress the values past white and past black logarithmically, so that a sun is an edge like any other."""
    inside = image.clip(0, 255)
    return inside + np.sign(image - inside) * 255 * np.log1p(np.abs(image - inside) / 255)


def without_shoulder(image: Float32) -> Float32:
    inside = image.clip(0, 255)
    return inside + np.sign(image - inside) * 255 * np.expm1(np.abs(image - inside) / 255)


def bounded_near_highlights(small: Float32, bounds: Bounds) -> Bounds:
    """Tighten the bounds so that nothing overshoots near a highlight.

    Its own peak is free, as it may lie between pixels.
    """
    near = dilated(np.max(small, axis=2) > _HIGHLIGHT, _RINGING)[..., None]
    least, most = range_beside(small)
    return np.where(near, least, bounds[0]), np.where(small > _HIGHLIGHT, np.inf, np.where(near, most, bounds[1]))


def with_light_of(small: Float32, large: Float32, step: int, reduction: Reduction, ceiling: float) -> Float32:
    """Scale the highlights of `large` until they reduce to those of `small`. Both are in linear light.

    Enlarging in the logarithm loses light. Richardson and Lucy's iteration puts it back by multiplying, and so cannot
    ring.
    """
    if np.max(small) <= 255:
        return large
    # A box has the same pixel centres as bicubic, and keeps each pixel's light within it.
    reduction = "box" if reduction == "bicubic" else reduction
    down, up = (
        [matrix(side, step, reduction) for side in small.shape[:2]]
        for matrix in (reduction_matrix, interpolation_matrix)
    )
    below, excess, room = np.minimum(large, 255), np.maximum(large - 255, 0), ceiling - 255
    wanted = np.maximum(small - along_both(down, below), 0)
    for _ in range(_ROUNDS):
        ratios = (wanted + _SLACK) / (along_both(down, excess) + _SLACK)
        excess = np.minimum(excess * np.exp(along_both(up, np.log(ratios).clip(-1, 1))), room)
    # A hard edge still lacks some light, which is added wherever its pixel is under the ceiling.
    found = along_both(down, excess)
    shares = (np.maximum(wanted - found, 0) / np.maximum(room - found, 1)).clip(0, 1) * (small > 255)
    return below + excess + (room - excess) * shares.repeat(step, axis=0).repeat(step, axis=1)
