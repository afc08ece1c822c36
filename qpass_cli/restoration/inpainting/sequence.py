"""Filling the frames of a sequence without flicker: a fill stays for as long as its surroundings do."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Float32, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.sequences.canvas import differing
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.raster.tiles import bounding_box, widened

_RING = 4  # The width of the ring of known pixels that a fill must agree with.
# In levels of 255. After a change this small, such as noise, copied texture is kept and only its brightness follows.
_SLIGHT = 5
_NEAR = 0.1  # A missing pixel is filled again if the changed pixels have this much weight in its harmonic fill.


class _Fill(NamedTuple):
    box: Box
    missing: Mask
    filled: Float32
    seen: Float32  # The surroundings as they were when each part was filled, so that slow changes add up.


class FillMemory:
    """Remembers the first fill and the latest. The first is used again once something has passed by the hole."""

    def __init__(self) -> None:
        self._fills: list[_Fill] = []
        self._seen: Float32 | None = None
        self._kind: object = None

    def recall(self, layer: Layer, missing: Mask, textured: Mask) -> Mask:
        """Write the fills that still hold into the layer. Return what is left to fill."""
        pending, self._seen = missing.copy(), None
        if self._kind != (kind := (layer.samples.shape, layer.samples.dtype, layer.levels)):
            self._fills, self._kind = [], kind
        for box, was_missing, filled, seen in self._fills:
            holes = missing[box]
            if holes.all() or not (pending[box] & was_missing).any():
                continue
            image, ring = layer.read(box, holes), dilated(holes, 2 * _RING + 1) & ~holes
            moved = ring & (was_missing | (_change_around(image - seen, ring) > _SLIGHT))
            changed = moved | (ring & differing(image, seen))
            near = smooth_fill(np.dstack([moved, changed]).astype(np.float32), ~holes) > _NEAR
            holds = pending[box] & was_missing & ~np.where(textured[box], near[..., 0], near[..., 1])
            offset = smooth_fill((image - filled) * (ring & ~moved)[..., None], ~holes) * textured[box][..., None]
            layer.write(filled + offset, box, where=holds)
            pending[box] &= ~holds
            self._seen = np.where(moved[..., None] | ~dilated(textured[box], 2 * _RING + 1)[..., None], image, seen)
        return pending

    def keep(self, layer: Layer, missing: Mask) -> None:
        box = widened(bounding_box(missing), _RING, missing.shape).window
        filled = replace(layer, visible=None if layer.visible is None else layer.visible | missing).read(box)
        is_same_hole = (
            self._fills and self._fills[-1].box == box and np.array_equal(self._fills[-1].missing, missing[box])
        )
        seen = self._seen if is_same_hole and self._seen is not None else filled
        self._fills[1 if is_same_hole else 0 :] = [_Fill(box, missing[box], filled, seen)]


def _change_around(difference: Float32, ring: Mask) -> Float32:
    """The size of the difference's local mean, in which noise mostly cancels."""
    sums = ndimage.uniform_filter(np.dstack([difference * ring[..., None], ring]).astype(np.float32), (5, 5, 1))
    return np.abs(sums[..., :-1]).max(axis=2) / np.maximum(sums[..., -1], 0.3)
