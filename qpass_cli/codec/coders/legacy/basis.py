"""The learned basis: the leading singular vectors of the quaternion matrix of an image's patches.

The DCT already suits level and upright detail, so the matrix holds the patches with slanted detail,
mirrored to slant one way. Each cell then picks the DCT, the learned basis or its mirror image.
"""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64, Int32, Seed
from qpass_cli.codec.coders.legacy.transform import BLOCK_4, LEARNED, MIRRORED, quarters_matrix
from qpass_cli.codec.transform.dct import dct_matrix
from qpass_cli.codec.transform.square_blocks import CELL
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.method import Method
from qpass_cli.linalg.quaternion import flatten
from qpass_cli.linalg.sources.arrays import ArraySource

_ROW, _COLUMN = np.divmod(np.arange(CELL**2), CELL)
# The bands that the basis may mix: the lowest frequencies, without the mean.
COORDINATES = np.flatnonzero((_ROW + _COLUMN >= 1) & (_ROW + _COLUMN <= 6))
MAX_RANK = len(COORDINATES)

_MIRROR_SIGNS = np.where(_COLUMN % 2, -1, 1).astype(np.float32)
_LEAST_SLANT = 0.3
_REFLECTION_SCALE = 12


def patch_matrix(coefficients: Float32, step: float) -> Float32:
    """The pure quaternion matrix of slanted patches, one a column, from (channel, band, cell) DCT coefficients."""
    blocks = coefficients[0].T.reshape(-1, CELL, CELL).astype(np.float64) / step
    derivative = dct_matrix(CELL) @ np.gradient(np.eye(CELL), axis=0) @ dct_matrix(CELL).T
    down, across = derivative @ blocks, blocks @ derivative.T
    energy = np.square(down).sum(axis=(1, 2)) + np.square(across).sum(axis=(1, 2))
    slant = 2 * (down * across).sum(axis=(1, 2)) / (energy + 1)
    # Even a picture with no slanted detail gives enough columns for every rank.
    count = max(MAX_RANK, int(np.count_nonzero(np.abs(slant) > _LEAST_SLANT)))
    chosen = np.argsort(-np.abs(slant), kind="stable")[:count]
    patches = coefficients[:, COORDINATES][:, :, chosen] / step
    patches[:, :, slant[chosen] < 0] *= _MIRROR_SIGNS[COORDINATES, None]
    # Bits grow with the logarithm of contrast, so a strong edge must not outvote many weak ones.
    patches /= np.sqrt(np.square(patches).sum(axis=(0, 1)) + 4)
    matrix = np.zeros((MAX_RANK, count, 3), np.float32)
    matrix[:, : len(chosen), : len(patches)] = patches.transpose(1, 2, 0)
    return matrix


def learn_reflections(matrix: Float32, rank: int, method: Method, seed: Seed) -> tuple[Array, Factors]:
    """Whole-numbered Householder vectors whose product holds the leading left singular vectors.

    Such a product is orthogonal however coarsely its vectors are rounded, and its first k factors
    are the basis of rank k.
    """
    factors = factorise(ArraySource(matrix), rank, method, seed)
    remaining = _most_real(factors.u)
    reflections = np.zeros((rank, MAX_RANK), np.int32)
    free = np.ones(MAX_RANK, bool)
    for index, reflection in enumerate(reflections):
        vector = remaining[:, index] * free
        # The vector takes over the band that it most resembles, whose statistics the entropy model expects.
        band = int(np.argmax(np.abs(vector) + free))
        vector[band] += np.copysign(np.linalg.norm(vector), vector[band])
        reflection[:] = np.rint(vector / (abs(vector[band]) or 1) * 2 * _REFLECTION_SCALE)
        remaining, free[band] = _reflect(reflection, remaining), False
    return reflections, factors


def _most_real(u: Array) -> Float64:
    """The real part of each column, after the turn by a unit quaternion that makes it largest."""
    columns = u.swapaxes(0, 1).astype(np.float64)
    turns = np.linalg.eigh(columns.swapaxes(1, 2) @ columns)[1][:, :, -1:]
    return flatten(columns @ turns).T


def _reflect(reflection: Int32, columns: Float64) -> Float64:
    normal = reflection.astype(np.float64)
    return columns - np.outer(normal, normal @ columns) * (2 / max(float(normal @ normal), 1))


def cell_matrices(reflections: Int32) -> dict[int, Array]:
    """Return the map from a cell's DCT coefficients to those stored, for each mode that has one."""
    learned = np.eye(CELL**2)
    for reflection in reflections:
        learned[COORDINATES] = _reflect(reflection, learned[COORDINATES])
    mirrored = {LEARNED: learned, MIRRORED: learned * _MIRROR_SIGNS} if len(reflections) else {}
    return {BLOCK_4: quarters_matrix(), **mirrored}
