"""What format 1 adds to square blocks: special modes for a cell, and a second transform of the DC band."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64, UInt8
from qpass_cli.codec.transform.dct import as_float32, both_sides, dct_matrix
from qpass_cli.codec.transform.lapping import lap
from qpass_cli.codec.transform.square_blocks import BLOCK_8, BLOCK_SIZES, CELL, CELLS, across_middles

# A cell's mode is the size of the square block that it belongs to, or one of these.
BLOCK_4, LEARNED, MIRRORED = range(BLOCK_8 + 1, BLOCK_8 + 4)


@cache
def quarters_matrix() -> Float64:
    """The 64 x 64 map from a cell's DCT coefficients to those of its four 4 x 4 quarters."""
    side = np.kron(np.eye(2), dct_matrix(4)) @ across_middles(CELL, CELL, 2) @ dct_matrix(CELL).T
    side = side.reshape(2, 4, CELL).swapaxes(0, 1).reshape(CELL, CELL)
    side[:2] = dct_matrix(2) @ side[:2]
    return np.kron(side, side).astype(np.float64, copy=False)


def lowest_frequencies(means: Float32, modes: UInt8) -> Float32:
    """Convert band 0 back to the lowest frequencies of each block."""
    return np.choose(np.minimum(modes, BLOCK_8), [both_sides(means, dct_matrix(size // CELL)) for size in BLOCK_SIZES])


def mix_cells(coefficients: Float32, modes: UInt8, matrices: dict[int, Array]) -> None:
    """Multiply the 64 coefficients of each cell by the matrix of its mode, if it has one, in place."""
    flat = coefficients.reshape(*coefficients.shape[:2], -1)
    for mode, matrix in matrices.items():
        cells = np.flatnonzero(modes == mode)
        flat[:, :, cells] = as_float32(matrix) @ flat.take(cells, axis=2)


def analyse_overview(overview: Float32) -> Float32:
    """Transform band 0 to coefficients, as (channel, 16 bands, tile row, tile column)."""
    lapped = overview.copy()
    lap(lapped, CELLS, 2)
    channels, rows, columns = overview.shape
    blocks = both_sides(lapped, dct_matrix(CELLS)).reshape(channels, -1, CELLS, columns // CELLS, CELLS)
    return blocks.transpose(0, 2, 4, 1, 3).reshape(channels, CELLS**2, rows // CELLS, -1)


def synthesise_overview(coefficients: Float32) -> Float32:
    channels, _, rows, columns = coefficients.shape
    blocks = coefficients.reshape(channels, CELLS, CELLS, rows, columns).transpose(0, 3, 1, 4, 2)
    overview = both_sides(blocks.reshape(channels, rows * CELLS, -1), dct_matrix(CELLS).T)
    lap(overview, CELLS, 2, undo=True)
    return overview
