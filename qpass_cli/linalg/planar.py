"""Products with a block of a few very long rows, such as the frames of a video.

The usual product expands the operand along the rows to three or four times its size, and reads all that for each
block. Here the block is split into a plane for each component, a tile at a time and as it is converted, so that the
long operand is used as it stands and only the short side meets the quaternion units.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.quaternion import flatten, unit_actions
from qpass_cli.runtime.threads import in_place_of_blas, thread_map

Result = TypeVar("Result")
Tiles = Iterator[tuple[slice, Array]]

# Measured on an AMD EPYC with OpenBLAS. A block is short if it has few rows for each column of the operand.
_LEAST_COLUMNS, _SHORT, _TILE_VALUES, _LEAST_TILE_COLUMNS = 1 << 14, 16, 1 << 18, 256
_BANDS = 8  # The same on any number of cores, and so is the rounding.


def is_long(columns: int) -> bool:
    return columns >= _LEAST_COLUMNS


def pays(block: Array, thin: Array) -> bool:
    """Say whether the products here are quicker than one GEMM for this block."""
    return is_long(block.shape[1]) and (len(block) <= _SHORT * thin.shape[1] or block.dtype != thin.dtype)


def product(block: Array, thin: Array) -> Array:
    """Return block thin, in the precision of `thin`."""
    (rows, _, components), size = block.shape, thin.shape[2]

    def band_sum(tiles: Tiles) -> Array:
        total = np.zeros((components * rows, size * thin.shape[1]))  # A sum this long would drift in float32.
        for columns, planes in tiles:
            total += planes @ flatten(thin[columns])
        return total

    by_unit = np.sum(_over_bands(band_sum, block, thin.dtype), axis=0).reshape(components, -1, size)
    total = (by_unit @ unit_actions(components, by_unit.dtype)).sum(axis=0)
    return total.reshape(rows, -1, size).astype(thin.dtype)


def add_adjoint_product(block: Array, thin: Array, total: Array) -> None:
    """Add block^H thin to `total`."""
    rows, _, components = block.shape
    actions = unit_actions(components, thin.dtype, conjugate=True)
    by_unit = (thin.reshape(-1, thin.shape[2]) @ actions).reshape(components * rows, -1)

    def add_band(tiles: Tiles) -> None:
        for columns, planes in tiles:
            flatten(total)[columns] += planes.T @ by_unit

    _over_bands(add_band, block, thin.dtype)


def _over_bands(work: Callable[[Tiles], Result], block: Array, dtype: np.dtype) -> list[Result]:
    rows, length, components = block.shape
    step = max(_LEAST_TILE_COLUMNS, _TILE_VALUES // (components * rows) // 16 * 16)
    starts = range(0, length, step)

    def tiles(band: int) -> Tiles:
        room = np.empty(components * rows * step, dtype)
        for start in starts[len(starts) * band // _BANDS : len(starts) * (band + 1) // _BANDS]:
            tile = block[:, start : start + step].transpose(2, 0, 1)
            planes = room[: tile.size].reshape(tile.shape)
            planes[...] = tile
            yield slice(start, start + step), planes.reshape(components * rows, -1)

    @np.errstate(over="ignore", invalid="ignore")  # A new thread has its own settings, and the callers check the range.
    def run(band: int) -> Result:
        return work(tiles(band))

    with in_place_of_blas():
        return thread_map(run, range(_BANDS))
