"""The DCT as a matrix, applied to many blocks at once."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64


def as_float32(matrix: Array) -> Float32:
    """Return the matrix in float32, with tiny rounding errors set to zero, since they would lead to slow denormals."""
    return np.where(np.abs(matrix) < 1e-9, 0, matrix).astype(np.float32, order="C")


@cache
def dct_matrix(size: int) -> Float64:
    """The orthonormal DCT-II, one basis vector a row."""
    matrix = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size) * np.sqrt(2 / size)
    matrix[0] /= np.sqrt(2)
    return matrix


def both_sides(planes: Float32, matrix: Array) -> Float32:
    """Apply a square matrix down and across every block of its size."""
    size = len(matrix)
    down = as_float32(matrix) @ planes.reshape(-1, size, planes.shape[-1])
    return (down.reshape(len(down), -1, size) @ as_float32(matrix.T)).reshape(planes.shape)
