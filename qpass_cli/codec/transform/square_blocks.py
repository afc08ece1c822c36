"""The lapped DCT in square blocks of one size. Format 1 codes these, and the block encoder guesses its step from them.

Whatever the block size, coefficients are filed by 8 x 8 cell, as an array (channel, 64 bands, cell row, cell column).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Float32, Float64
from qpass_cli.codec.transform.dct import both_sides, dct_matrix
from qpass_cli.codec.transform.lapping import REACH, TILE, lapping

CELL = 8
CELLS = TILE // CELL  # Along the side of a tile.
BLOCK_32, BLOCK_16, BLOCK_8 = range(3)
BLOCK_SIZES = (32, 16, 8)


def across_middles(length: int, block: int, reach: int) -> Float64:
    matrix = np.eye(length)
    for edge in range(block // 2, length, block):
        matrix[edge - reach : edge + reach, edge - reach : edge + reach] = lapping(reach)
    return matrix


@cache
def analysis_matrix(mode: int) -> Float64:
    """Return the transform from one side of a tile to (band, cell), for blocks of the size of `mode`."""
    size, matrix = BLOCK_SIZES[mode], np.eye(TILE)
    for parent in (32, 16):
        if parent > size:
            matrix = across_middles(TILE, parent, REACH) @ matrix
    cells = size // CELL
    matrix = np.kron(np.eye(TILE // size), dct_matrix(size)) @ matrix
    return matrix.reshape(-1, CELL, cells, TILE).swapaxes(0, 1).reshape(TILE, TILE)


def analyse(lapped: Float32, mode: int) -> Float32:
    """The coefficients of planes, already lapped across tiles, if every block had the size of `mode`."""
    channels, height, width = lapped.shape
    # Four floats always move together, and moving them as one item is four times as fast.
    mixed = both_sides(lapped, analysis_matrix(mode)).view(np.complex128)
    filed = mixed.reshape(channels, -1, CELL, CELLS, width // TILE, CELL).transpose(0, 2, 5, 1, 3, 4)
    bands = np.ascontiguousarray(filed).view(np.float32).reshape(channels, CELL**2, height // CELL, -1)
    # The lowest frequencies of a large block become one value for each cell, as those of small blocks are.
    bands[:, 0] = both_sides(bands[:, 0], dct_matrix(BLOCK_SIZES[mode] // CELL).T)
    return bands
