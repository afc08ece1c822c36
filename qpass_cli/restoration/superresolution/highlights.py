"""Enlarging linear and HDR data, in which the ringing of a sun would be brighter than the scene around it."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Reduction
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.superresolution.anti_ringing import Bounds, range_beside
from qpass_cli.restoration.superresolution.resampling import along_both, interpolation_matrix, reduction_matrix

_HIGHLIGHT, _RINGING = 320, 13  # In levels of 255 past the shoulder, and the width that rings around one, in pixels.
_ROUNDS = 8
_SLACK = 100  # In levels of 255. Light that is fainter than this past white is hardly corrected.


def with_shoulder(image: Float32) -> Float32:
    """Logarithmic past white and past black, so that a sun is an edge like any other."""
    inside = image.clip(0, 255)
    return inside + np.sign(image - inside) * 255 * np.log1p(np.abs(image - inside) / 255)


def without_shoulder(image: Float32) -> Float32:
    inside = image.clip(0, 255)
    return inside + np.sign(image - inside) * 255 * np.expm1(np.abs(image - inside) / 255)


def bounded_near_highlights(small: Float32, bounds: Bounds) -> Bounds:
    """Around a highlight nothing may overshoot, but its own peak may lie between the small pixels."""
    near = dilated(np.max(small, axis=2) > _HIGHLIGHT, _RINGING)[..., None]
    least, most = range_beside(small)
    return np.where(near, least, bounds[0]), np.where(small > _HIGHLIGHT, np.inf, np.where(near, most, bounds[1]))


def with_light_of(small: Float32, large: Float32, step: int, reduction: Reduction, ceiling: float) -> Float32:
    """Both are linear. The logarithm loses light, so the highlights are scaled until they reduce to what they were.

    These are steps of Richardson and Lucy's iteration, which multiplies, and so cannot ring.
    """
    if np.max(small) <= 255:
        return large
    reduction = "box" if reduction == "bicubic" else reduction  # The same register, and each pixel keeps its light.
    down, up = (
        [matrix(side, step, reduction) for side in small.shape[:2]]
        for matrix in (reduction_matrix, interpolation_matrix)
    )
    below, excess, room = np.minimum(large, 255), np.maximum(large - 255, 0), ceiling - 255
    wanted = np.maximum(small - along_both(down, below), 0)
    for _ in range(_ROUNDS):
        ratios = (wanted + _SLACK) / (along_both(down, excess) + _SLACK)
        excess = np.minimum(excess * np.exp(along_both(up, np.log(ratios).clip(-1, 1))), room)
    # A hard edge still lacks some, which goes wherever its pixel has room.
    found = along_both(down, excess)
    shares = (np.maximum(wanted - found, 0) / np.maximum(room - found, 1)).clip(0, 1) * (small > 255)
    return below + excess + (room - excess) * shares.repeat(step, axis=0).repeat(step, axis=1)
