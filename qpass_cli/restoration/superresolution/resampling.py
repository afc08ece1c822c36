"""Reduction and interpolation along one side, as sparse matrices. Bicubic and box agree with Pillow's."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from qpass_cli.arrays import Array, Float32, Float64
from qpass_cli.choices import Reduction


def _cubic(distance: Float64) -> Float64:
    """Keys' kernel with a = -0.5."""
    x = np.abs(distance)
    return np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, np.where(x < 2, ((-0.5 * x + 2.5) * x - 4) * x + 2, 0))


def _filter(centres: Array, length: int, stretch: float, kernel: Callable[[Float64], Array]) -> sparse.csr_array:
    """Row i averages `length` samples around position centres[i]."""
    reach = math.ceil(2 * stretch)
    taps = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    weights = kernel((taps - centres[:, None]) / stretch) * (taps >= 0) * (taps < length)
    weights = weights / weights.sum(axis=1, keepdims=True)
    rows = np.arange(len(centres)).repeat(taps.shape[1])
    matrix = sparse.csr_array((weights.ravel(), (rows, taps.clip(0, length - 1).ravel())), (len(centres), length))
    matrix.eliminate_zeros()
    return matrix.astype(np.float32)


def _first_centre(scale: int, reduction: Reduction) -> float:
    """Return the position of the first small pixel on the fine grid."""
    return 0 if reduction == "decimate" else (scale - 1) / 2


def reduction_matrix(length: int, scale: int, reduction: Reduction) -> sparse.csr_array:
    """Return the matrix that reduces `length * scale` samples to `length`."""
    kernels = {"bicubic": _cubic, "box": lambda x: np.abs(x) < 0.5, "decimate": lambda x: x == 0}
    return _filter(
        np.arange(length) * scale + _first_centre(scale, reduction), length * scale, scale, kernels[reduction]
    )


def interpolation_matrix(length: int, scale: int, reduction: Reduction) -> sparse.csr_array:
    """Return the bicubic matrix from `length` samples to `length * scale`, with the pixel centres of the reduction."""
    centres = (np.arange(length * scale) - _first_centre(scale, reduction)) / scale
    return _filter(np.minimum(centres, length - 0.5), length, 1, _cubic)


def resizing_matrix(source: slice, target: slice, ratio: float) -> sparse.csr_array:
    """Return the bicubic matrix from the `source` part of a side to the `target` part of it, `ratio` times as long."""
    centres = (np.arange(target.start, target.stop) + 0.5) / ratio - 0.5 - source.start
    return _filter(centres, source.stop - source.start, max(1, 1 / ratio), _cubic)


@lru_cache(8)
def right_inverse(length: int, scale: int, reduction: Reduction) -> sparse.csr_array:
    """Return the reduction's right inverse: an enlargement that reduces to its input, the limit of back-projection."""
    interpolation = interpolation_matrix(length, scale, reduction)
    inverse = np.linalg.inv((reduction_matrix(length, scale, reduction) @ interpolation).toarray().astype(np.float64))
    return interpolation @ sparse.csr_array(np.where(np.abs(inverse) < 1e-7, 0, inverse), dtype=np.float32)


def along_both(matrices: Sequence[sparse.csr_array], image: Float32) -> Float32:
    """Apply the first matrix down an (h, w, c) image, and the second across it."""
    down, across = matrices

    def applied(matrix: sparse.csr_array, image: Float32) -> Float32:
        return (matrix @ image.reshape(len(image), -1)).reshape(-1, *image.shape[1:])

    # Going across takes two transpositions, so it is done where the image is the smaller.
    if down.shape[0] < down.shape[1]:
        return _transposed(applied(across, _transposed(applied(down, image))))
    return applied(down, _transposed(applied(across, _transposed(image))))


def _transposed(image: Float32) -> Float32:
    """Swap rows and columns. Moving each pixel as one item is several times faster than moving its samples."""
    pixels = np.ascontiguousarray(image).view(f"V{image.shape[2] * image.itemsize}")
    return np.ascontiguousarray(pixels.swapaxes(0, 1)).view(image.dtype)


def interpolate(small: Float32, scale: int, reduction: Reduction) -> Float32:
    return along_both([interpolation_matrix(side, scale, reduction) for side in small.shape[:2]], small)
