"""The inverse of the block transform, straight from the few coefficients that are not zero."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32, Indices, Int32
from qpass_cli.codec.coders.legacy.quantiser import SLOPE_UNIT, Sparse, spread
from qpass_cli.codec.coders.legacy.stream import Strip
from qpass_cli.codec.coders.legacy.transform import lowest_frequencies
from qpass_cli.codec.transform.dct import as_float32
from qpass_cli.codec.transform.lapping import TILE
from qpass_cli.codec.transform.square_blocks import BLOCK_8, CELL, CELLS, analysis_matrix

# Where each band lies in a tile of coefficients, from the corner of its cell.
_BAND_PLACES = np.add.outer(np.arange(CELL) * CELLS * TILE, np.arange(CELL) * CELLS).ravel()
_TILES_AT_ONCE = 24


@cache
def _inverse(mode: int) -> tuple[Array, Array]:
    matrix = np.linalg.inv(analysis_matrix(mode))
    return as_float32(matrix), as_float32(matrix.T)


def synthesise(strip: Strip, means: Float32, step: float, inverses: dict[int, Array], planes: Float32) -> None:
    """Add a strip, still lapped across tiles, to `planes`. `inverses` undo the special modes of cells."""
    channels, rows, columns = means.shape
    tile_size, across = channels * TILE**2, columns // CELLS
    row, column = np.divmod(np.arange(rows * columns), columns)
    sizes = np.minimum(strip.modes.ravel(), BLOCK_8).astype(np.intp)
    # The transform is linear, so a tile with blocks of two sizes is the sum of two tiles with one each.
    tile_count = rows // CELLS * across
    kinds, slots = np.unique(sizes * tile_count + row // CELLS * across + column // CELLS, return_inverse=True)
    corners = slots * tile_size + row % CELLS * TILE + column % CELLS
    offsets = np.add.outer(np.arange(channels) * TILE**2, _BAND_PLACES)

    stack = np.zeros(len(kinds) * tile_size, np.float32)
    _scatter(stack, corners, offsets, strip.values, spread(strip.slopes).reshape(-1, rows * columns), step)
    stack[offsets[:, :1] + corners] = lowest_frequencies(means, strip.modes).reshape(channels, -1)
    for mode, matrix in inverses.items():
        places = corners[strip.modes.ravel() == mode, None, None] + offsets
        stack[places] = stack.take(places) @ as_float32(matrix.T)

    tiles = stack.reshape(-1, channels, TILE, TILE)
    targets = planes.reshape(channels, -1, TILE, across, TILE).transpose(1, 3, 0, 2, 4)
    edges = np.searchsorted(kinds, np.arange(BLOCK_8 + 2) * tile_count)
    for mode in range(BLOCK_8 + 1):
        left, right = _inverse(mode)
        for start in range(edges[mode], edges[mode + 1], _TILES_AT_ONCE):
            part = slice(start, min(start + _TILES_AT_ONCE, edges[mode + 1]))
            targets[np.divmod(kinds[part] % tile_count, across)] += left @ tiles[part] @ right


def _scatter(stack: Float32, corners: Indices, offsets: Indices, sparse: Sparse, slopes: Int32, step: float) -> None:
    bands = sparse.places // len(corners)
    cells = sparse.places - bands * len(corners)
    places, values = corners.take(cells) + offsets.take(bands), sparse.values.astype(np.float32) * step
    stack[places] = values
    first = np.flatnonzero(bands < CELL**2)
    places, values, cells = places.take(first), values.take(first), cells.take(first)
    for channel, channel_slopes in enumerate(slopes.astype(np.float32) / SLOPE_UNIT, 1):
        stack[places + channel * TILE**2] += values * channel_slopes.take(cells)
