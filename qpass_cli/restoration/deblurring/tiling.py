"""Deconvolving a whole layer in tiles, which fade into each other since each may have a kernel of its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Float32
from qpass_cli.restoration.deblurring.deconvolution import Blur, Observed, Schedule, deconvolve
from qpass_cli.restoration.deblurring.ripples import calmed
from qpass_cli.restoration.deblurring.scene import LINEAR
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import Tile, even_tiles, widened
from qpass_cli.restoration.run import Run

LONGEST_SIDE = 1100
_FADE = 16  # A tile fades in from this many pixels before its box to as many within it.
_LEAST_MARGIN = 24
_CLIPPED = 0.985  # Compression leaves a clipped light a little under white.
_STEEP_DROP = 0.8


class Part(NamedTuple):
    tile: Tile
    psf: Float32


def tiles_for(shape: tuple[int, int], psf: Float32, longest: int = LONGEST_SIDE) -> list[Tile]:
    return even_tiles(shape, longest, len(psf) + _LEAST_MARGIN)


def plain_parts(shape: tuple[int, int], psf: Float32) -> tuple[Part, ...]:
    """Return the tiles of a picture that has one kernel everywhere."""
    return tuple(Part(tile, psf) for tile in tiles_for(shape, psf))


def observe(layer: Layer, box: Box) -> Observed:
    planes = np.divide(np.moveaxis(layer.read(box), 2, 0)[: layer.samples.shape[2]], 255, order="C")
    low, white = ((limit - layer.levels[0]) / (255 * layer.level) for limit in layer.limits or layer.levels)
    clipped = planes >= _CLIPPED * white
    if np.count_nonzero(planes[clipped] == planes.max()) <= len(planes):
        clipped[:] = False  # Clipping leaves a plateau. This is a peak, to which the data were scaled.
    # Blur makes a surface that is just white fade gently, so a steep drop from white shows a far brighter light.
    glaring = clipped & ndimage.maximum_filter(planes < _STEEP_DROP * white, (1, 3, 3)) if clipped.any() else clipped
    return Observed(planes, clipped, glaring, None if layer.visible is None else layer.visible[box], low)


def remove_blur(
    source: Layer, target: Layer, parts: Sequence[Part], blur: Blur, share: float, schedule: Schedule, run: Run
) -> None:
    """Write the sharp picture to `target`, or with a `share` under 1, that much of the change."""
    for tile, psf in parts:
        observed = observe(source, tile.window)
        with run.part(1 / len(parts)):
            sharp = calmed(deconvolve(observed, blur._replace(psf=psf), schedule, run), observed.planes, blur)
        if blur.gamma == LINEAR and not observed.clipped.any():
            _keep_light(sharp, observed)
        box = widened(tile.box, _FADE, source.shape).window
        rows, columns = (
            slice(side.start - first, side.stop - first) for side, first in zip(box, tile.corner, strict=True)
        )
        image = 255 * np.moveaxis(
            (observed.planes + np.float32(share) * (sharp - observed.planes))[:, rows, columns], 0, 2
        )
        down, across = (
            _fading_in(side.stop - side.start, own.start > 0) for side, own in zip(box, tile.box, strict=True)
        )
        earlier = target.read(box)
        image = earlier + np.outer(down, across)[..., None] * (image - earlier)
        target.write_visible(image, box)


def _keep_light(sharp: Float32, observed: Observed) -> None:
    """Scale each plane in place to the total light that was observed, which the prior and the bounds have changed."""
    counted = True if observed.visible is None else observed.visible
    before, after = (
        np.sum(planes - observed.darkest, (1, 2), np.float64, keepdims=True, where=counted)
        for planes in (observed.planes, sharp)
    )
    sharp += (sharp - observed.darkest) * np.float32((before - after) / np.maximum(after, 1e-9))


def _fading_in(length: int, has_neighbour: bool) -> Float32:
    return (
        np.minimum((np.arange(length, dtype=np.float32) + 0.5) / (2 * _FADE), 1)
        if has_neighbour
        else np.ones(length, np.float32)
    )
