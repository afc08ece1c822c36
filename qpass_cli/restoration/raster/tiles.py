"""Cutting the work into tiles, so that memory is bounded and the cost follows the damage."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Box, Mask
from qpass_cli.restoration.raster.morphology import any_in_blocks

EVERYTHING: Box = slice(None), slice(None)
LONGEST_SIDE = 1024
_SHORTEST_CUT = 160
_BLOCK = 32
_FILL_MARGIN = 36


class Tile(NamedTuple):
    box: Box  # The part of the result that the tile writes.
    window: Box  # The part that it reads: the box with a margin.
    inner: Box  # The place of the box within the window.

    @property
    def corner(self) -> tuple[int, int]:
        """The first row and column of the window."""
        return self.window[0].start, self.window[1].start


def tiles_to_fill(missing: Mask) -> Iterator[tuple[Tile, Mask]]:
    """Yield each tile that has missing pixels, and the unknown pixels of its window.

    Earlier tiles count as known, so that a tile continues them without a seam.
    """
    pending = missing.copy()
    for box in _damaged_boxes(missing):
        tile = _with_enough_known(box, pending)
        yield tile, pending[tile.window]
        pending[box] = False


def _with_enough_known(box: Box, pending: Mask) -> Tile:
    """Return the box as a tile whose margin is wide enough to fill from."""
    margin = edge = _FILL_MARGIN
    while True:
        tile = widened(box, margin, pending.shape)
        known = ~pending[tile.window]
        sides = (known[:edge], known[-edge:], known[:, :edge], known[:, -edge:])
        if known.shape == pending.shape or sum(side.mean() > 0.005 for side in sides) >= 2:
            return tile
        margin *= 2


def _damaged_boxes(missing: Mask, top: int = 0, left: int = 0) -> Iterator[Box]:
    """Boxes that hold all missing pixels. A box is halved while it is too large, or mostly intact."""
    rows, columns = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
    if not len(rows):
        return
    missing = missing[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    top, left, (height, width) = top + int(rows[0]), left + int(columns[0]), missing.shape
    if max(height, width) <= _SHORTEST_CUT or (max(height, width) <= LONGEST_SIDE and _is_crowded(missing)):
        yield slice(top, top + height), slice(left, left + width)
    elif height > width:
        yield from _damaged_boxes(missing[: height // 2], top, left)
        yield from _damaged_boxes(missing[height // 2 :], top + height // 2, left)
    else:
        yield from _damaged_boxes(missing[:, : width // 2], top, left)
        yield from _damaged_boxes(missing[:, width // 2 :], top, left + width // 2)


def _is_crowded(missing: Mask) -> bool:
    return bool(any_in_blocks(missing, _BLOCK).mean() > 0.3)


def bounding_box(mask: Mask) -> Box:
    """Return the smallest box that holds the mask's pixels. At least one must be set."""
    rows, columns = (np.flatnonzero(mask.any(axis=axis)).tolist() for axis in (1, 0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def even_tiles(shape: tuple[int, int], longest: int, margin: int, multiple: int = 1) -> list[Tile]:
    def cuts(length: int) -> list[slice]:
        count = -(-length // longest)
        edges = [length * index // count // multiple * multiple for index in range(count)]
        return list(map(slice, edges, [*edges[1:], length]))

    return [widened((rows, columns), margin, shape) for rows in cuts(shape[0]) for columns in cuts(shape[1])]


def widened(box: Box, margin: int, shape: tuple[int, ...]) -> Tile:
    """The box with a margin, as far as the image allows."""
    rows, columns = (
        slice(max(0, side.start - margin), min(end, side.stop + margin)) for side, end in zip(box, shape, strict=False)
    )
    inner = (
        slice(side.start - outer.start, side.stop - outer.start)
        for side, outer in zip(box, (rows, columns), strict=True)
    )
    return Tile(box, (rows, columns), (next(inner), next(inner)))


def scaled(box: Box, scale: int) -> Box:
    rows, columns = (slice(side.start * scale, side.stop * scale) for side in box)
    return rows, columns


def nearest(shape: tuple[int, ...], size: tuple[int, int]) -> tuple[Array, ...]:
    """Return the index that resizes an array of this shape to `size`, by nearest neighbours."""
    return np.ix_(*((2 * np.arange(to) + 1) * side // (2 * to) for side, to in zip(shape, size, strict=True)))
