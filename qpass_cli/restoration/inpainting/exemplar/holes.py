"""Which holes get texture, and what each may copy from."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Mask
from qpass_cli.restoration.inpainting.exemplar.pyramid import finest_level, has_sources
from qpass_cli.restoration.inpainting.exemplar.synthesis import synthesise
from qpass_cli.restoration.low_rank.group_iteration import GroupIteration
from qpass_cli.restoration.raster.exposure import exposed
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import any_in_blocks, dilated
from qpass_cli.restoration.raster.tiles import Tile, widened

_BLOCK = 16  # Holes in blocks that touch are filled together.
_LEAST_MARGIN = 192


def fill_with_texture(
    layer: Layer, holes: Mask, avoided: Mask | None, loop: GroupIteration, generator: np.random.Generator
) -> Mask:
    """Fill the holes with copied texture. Return those that had nothing to copy from, which are left as they were."""
    pending, total = holes.copy(), int(np.count_nonzero(holes))
    for box, own in _clusters(holes):
        radius = int(ndimage.distance_transform_cdt(np.pad(own, 1)).max())
        if found := _surroundings(layer, box, radius, pending, avoided):
            tile, known, free = found
            hole = np.zeros(known.shape, bool)
            hole[tile.inner] = own
            part = exposed(Layer(layer.samples[tile.window], layer.levels, known))
            colour = Layer(part.samples, part.levels).read(unknown=~known)
            # The fill need not agree with pixels that are to be avoided, provided that enough of the rim is left to
            # guide it.
            rim = dilated(hole, 3) & known
            seen = free if 4 * np.count_nonzero(rim & free) >= np.count_nonzero(rim) else known
            with loop.run.part(int(np.count_nonzero(own)) / total):
                filled = synthesise(finest_level(colour, hole, seen | hole, free), radius, loop, generator)
            part.write(filled[tile.inner], tile.inner, where=own)
            pending[box] &= ~own
    return pending


def _clusters(holes: Mask) -> Iterator[tuple[Box, Mask]]:
    labels, _ = ndimage.label(any_in_blocks(holes, _BLOCK), np.ones((3, 3)))
    for label, coarse in enumerate(ndimage.find_objects(labels), 1):
        rows, columns = (
            slice(side.start * _BLOCK, min(side.stop * _BLOCK, end))
            for side, end in zip(coarse, holes.shape, strict=True)
        )
        part = holes[rows, columns]
        yield (
            (rows, columns),
            part & (labels[coarse] == label).repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: len(part), : part.shape[1]],
        )


def _surroundings(
    layer: Layer, box: Box, radius: int, pending: Mask, avoided: Mask | None
) -> tuple[Tile, Mask, Mask] | None:
    """Return a window that has enough to copy from, its known pixels, and those that may be copied; or None."""
    margin = _LEAST_MARGIN + 3 * radius
    while True:
        tile = widened(box, margin, pending.shape)
        known = ~pending[tile.window] if layer.visible is None else ~pending[tile.window] & layer.visible[tile.window]
        free = known if avoided is None else known & ~avoided[tile.window]
        is_all = known.shape == pending.shape
        if (is_all or np.count_nonzero(free) > free.size / 8) and has_sources(free):
            return tile, known, free
        if is_all:
            return None
        margin *= 2
