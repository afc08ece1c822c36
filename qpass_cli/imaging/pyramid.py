"""Halving and doubling images, for everything that works from coarse to fine."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32

_BINOMIAL = np.array([1 / 8, 3 / 8, 3 / 8, 1 / 8], np.float32)


def pooled(values: Array, combine: np.ufunc, axes: Sequence[int] = (0, 1)) -> Array:
    """Combine each pair of neighbours along each of the axes. On an odd side, the last is paired with itself."""
    for axis in axes:
        if values.shape[axis] % 2:
            values = np.concatenate([values, values.take([-1], axis)], axis)
        first, second = (values[(slice(None),) * axis + (slice(start, None, 2),)] for start in (0, 1))
        values = combine(first, second, order="C" if axis == axes[-1] else "K")
    return values


def halved(image: Float32, axes: Sequence[int] = (0, 1)) -> Array:
    """Return the means of 2 x 2 blocks, or with one axis, of pairs."""
    return pooled(image, np.add, axes) / (1 << len(axes))


def halved_by_weight(image: Float32, weights: Array) -> tuple[Array, Array]:
    """Return the weighted means of the 2 x 2 blocks of an (h, w, c) image, and the mean weight of each block."""
    totals = pooled(weights.astype(np.float32), np.add)
    sums = pooled((image * weights[..., None]).astype(np.float32, copy=False), np.add)
    return sums / np.maximum(totals[..., None], 1e-20), totals / 4


def doubled(image: Float32, shape: Sequence[int]) -> Float32:
    """Enlarge a halved image to the height and width in `shape`, by linear interpolation."""
    for axis in (0, 1):
        if shape[axis] > image.shape[axis]:
            image = ndimage.convolve1d(image.repeat(2, axis=axis), [0.25, 0.5, 0.25], axis=axis, mode="nearest")
    return image[: shape[0], : shape[1]]


def smoothly_halved(plane: Float32) -> Float32:
    """Halve a plane through a binomial filter. It aliases less than `halved`, which matters in measuring motion."""
    from qpass_cli.imaging.smoothing import filtered  # It loads Numba, which the rest of this module does not need.

    return filtered(plane, _BINOMIAL, step=2)


def gaussian_pyramid(plane: Float32, least_side: int) -> list[Float32]:
    """Return the plane and its smooth halvings, for as long as their shorter side is at least `least_side`."""
    planes = [plane]
    while min(planes[-1].shape) >= 2 * least_side:
        planes.append(smoothly_halved(planes[-1]))
    return planes
