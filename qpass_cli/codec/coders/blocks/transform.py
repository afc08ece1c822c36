"""The lapped transform of a strip whose tiles are halved, again and again, down to sides of 4.

Coefficients take the place of their block's samples.
"""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Int32
from qpass_cli.codec.coders.blocks.constants import HALVED_DOWN, LARGEST_AREA, LOG_SIZES, UNIT
from qpass_cli.codec.coders.blocks.shapes import HALVING, LEFT, LOG_HEIGHT, LOG_WIDTH, TOP
from qpass_cli.codec.transform.dct import as_float32, dct_matrix
from qpass_cli.codec.transform.lapping import TILE, lapping
from qpass_cli.runtime.jit import kernel, unsigned

_DCTS = np.array(
    [np.pad(as_float32(dct_matrix(UNIT << size)), (0, TILE - (UNIT << size))) for size in range(LOG_SIZES)]
)
# The lapping filters: one for an edge between sides of 4, which reaches 2 samples and is padded to 4, and one for all
# other edges.
_SHORT = np.eye(8)
_SHORT[2:6, 2:6] = lapping(2)
_LAPPINGS = as_float32(np.array([_SHORT, lapping(4)]))
_UNLAPPINGS = as_float32(np.linalg.inv(np.array([_SHORT, lapping(4)])))


def forward_transform(planes: Float32, blocks: Int32, splits: Int32) -> None:
    """Transform planes in place. They must already be lapped across the edges of tiles."""
    _lap(planes, splits, _LAPPINGS)
    _multiply(planes, blocks, np.ascontiguousarray(_DCTS.swapaxes(1, 2)))


def inverse_transform(planes: Float32, blocks: Int32, splits: Int32) -> None:
    _multiply(planes, blocks, _DCTS)
    _lap(planes, splits[::-1].copy(), _UNLAPPINGS)


def side_matrix(log_size: int) -> Float32:
    """Return the transform along one side of a tile whose blocks all have this size."""
    matrix = np.eye(TILE)
    for half in range(LOG_SIZES - 2, log_size - 1, -1):
        for edge in range(UNIT << half, TILE, 2 * UNIT << half):
            matrix[edge - 4 : edge + 4] = _LAPPINGS[min(half, 1)] @ matrix[edge - 4 : edge + 4]
    return as_float32(np.kron(np.eye(8 >> log_size), dct_matrix(UNIT << log_size)) @ matrix)


def _lap(planes: Float32, splits: Int32, matrices: Float32) -> None:
    changes = matrices[:, :4, :4] - np.eye(4, dtype=np.float32)
    for plane in planes:
        _filter_splits(plane.reshape(-1), plane.shape[1], splits, changes)


def _multiply(planes: Float32, blocks: Int32, matrices: Float32) -> None:
    rows, used = np.zeros(LARGEST_AREA, np.float32), np.zeros(TILE, np.int64)
    for plane in planes:
        _transform_blocks(plane.reshape(-1), plane.shape[1], blocks, matrices.reshape(-1), rows, used)


@kernel
def _filter_splits(flat: Float32, width: int, splits: Int32, changes: Float32) -> None:
    """Apply the lapping filter across the middle of each of the `splits`, in order, to a flat plane of this `width`.

    Lapping keeps the sums of mirrored samples. `changes` maps their differences to what is added, for each filter size.
    """
    for split in range(len(splits)):
        log_across, log_along = splits[split, LOG_WIDTH], splits[split, LOG_HEIGHT]
        across, along = 1, width
        if splits[split, HALVING] == HALVED_DOWN:
            log_across, log_along, across, along = log_along, log_across, along, across
        start = splits[split, TOP] * width + splits[split, LEFT] + ((UNIT << log_across) // 2 - 4) * across
        matrix, stride = changes[1 if log_across > 1 else 0], unsigned(across)
        for index in range(UNIT << log_along):
            first, last = unsigned(start + index * along), unsigned(start + index * along + 7 * across)
            places = first, first + stride, first + stride + stride, first + stride + stride + stride
            mirrors = last, last - stride, last - stride - stride, last - stride - stride - stride
            a, b = flat[places[0]] - flat[mirrors[0]], flat[places[1]] - flat[mirrors[1]]
            c, d = flat[places[2]] - flat[mirrors[2]], flat[places[3]] - flat[mirrors[3]]
            for i in range(4):
                change = matrix[i, 0] * a + matrix[i, 1] * b + matrix[i, 2] * c + matrix[i, 3] * d
                flat[places[i]] += change
                flat[mirrors[i]] -= change


@kernel
def _transform_blocks(flat: Float32, width: int, blocks: Int32, bases: Float32, rows: Float32, used: Array) -> None:
    """Each block X of a `flat` plane of this `width` becomes A^T X B, with A and B from `bases` by its log sizes.

    Zeros are skipped, which is most of a decoder's coefficients: `rows` is room for the rows of X B that are not zero,
    and `used` for their numbers. Unsigned indices spare the check for negative ones, which would bar vectorising.
    """
    for block in range(len(blocks)):
        log_height, log_width = blocks[block, LOG_HEIGHT], blocks[block, LOG_WIDTH]
        corner, length = blocks[block, TOP] * width + blocks[block, LEFT], UNIT << log_width
        count = 0
        for u in range(UNIT << log_height):
            found = 0
            for v in range(length):
                place = unsigned(corner + u * width + v)
                basis = TILE * (TILE * log_width + v)
                coefficient = flat[place]
                if coefficient != 0:
                    for x in range(length):
                        rows[unsigned(TILE * count + x)] += coefficient * bases[unsigned(basis + x)]
                    flat[place], found = 0, 1
            used[count] = u
            count += found
        for y in range(UNIT << log_height):
            for row in range(count):
                weight = bases[unsigned(TILE * (TILE * log_height + used[row]) + y)]
                for x in range(length):
                    flat[unsigned(corner + y * width + x)] += weight * rows[unsigned(TILE * row + x)]
        for x in range(TILE * count):
            rows[unsigned(x)] = 0
