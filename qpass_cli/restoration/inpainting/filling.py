"""Filling a layer's missing pixels tile by tile, with any way to fill one tile."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qpass_cli.arrays import Box, Float32, Mask
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import tiles_to_fill
from qpass_cli.restoration.run import Run


def fill_by_tiles(layer: Layer, missing: Mask, fill: Callable[[Float32, Mask, Box], Float32], run: Run) -> None:
    total = np.count_nonzero(missing)
    for tile, unknown in tiles_to_fill(missing):
        with run.part(np.count_nonzero(missing[tile.box]) / total):
            filled = fill(layer.read(tile.window, unknown), unknown, tile.box)
        layer.write(filled[tile.inner], tile.box, where=missing[tile.box])
