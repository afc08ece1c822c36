"""Enlarging a layer to any size, tile by tile: by a whole step, and then by interpolation if that is not the size."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.choices import Reduction
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import LONGEST_SIDE, even_tiles, scaled
from qpass_cli.restoration.run import Run
from qpass_cli.restoration.superresolution.anti_ringing import Bounds, flat_colour_bounds
from qpass_cli.restoration.superresolution.highlights import (
    bounded_near_highlights,
    with_light_of,
    with_shoulder,
    without_shoulder,
)
from qpass_cli.restoration.superresolution.request import LARGEST_STEP
from qpass_cli.restoration.superresolution.resampling import along_both, resizing_matrix


class Enlarger(NamedTuple):
    enlarge: Callable[[Float32, Bounds | None], Float32]  # Enlarges a tile `step` times.
    step: int
    reduction: Reduction
    tiled: bool = True
    bounded: bool = False  # Whether to keep within the flat colours.


def whole_step(small: tuple[int, int], large: tuple[int, int]) -> int:
    return min(max(2, *(math.ceil(to / side) for side, to in zip(small, large, strict=True))), LARGEST_STEP)


def enlarge_layer(source: Layer, target: Layer, enlarger: Enlarger, run: Run) -> None:
    step, ratios = enlarger.step, np.divide(target.shape, source.shape)
    tiles = even_tiles(source.shape, LONGEST_SIDE // step if enlarger.tiled else max(source.shape), 6 + 24 // step)
    ceiling = source.limits and (source.limits[1] - source.levels[0]) / source.level
    for tile in tiles:
        with run.part(1 / len(tiles)):
            large, bounds = _enlarged(source.read(tile.window), enlarger, ceiling)
        if (ratios == step).all():
            target.write(large[scaled(tile.inner, step)], scaled(tile.box, step))
            continue
        rows, columns = (slice(round(s.start * r), round(s.stop * r)) for s, r in zip(tile.box, ratios, strict=True))
        sides = list(zip(tile.window, scaled(tile.window, step), (rows, columns), ratios, strict=True))
        large = along_both([resizing_matrix(fine, side, ratio / step) for _, fine, side, ratio in sides], large)
        if bounds:
            nearest = [((np.r_[side] + 0.5) / ratio).astype(int) - window.start for window, _, side, ratio in sides]
            large = large.clip(*(bound[np.ix_(*nearest)] for bound in bounds))
        target.write(large, (rows, columns))


def _enlarged(small: Float32, enlarger: Enlarger, ceiling: float | None) -> tuple[Float32, Bounds | None]:
    """Return the tile enlarged by a whole step, and the bounds that any further resizing should keep to.

    `ceiling` is the most that can be stored, where there are highlights past white.
    """
    if not ceiling:
        bounds = flat_colour_bounds(small) if enlarger.bounded else None
        return enlarger.enlarge(small, bounds), bounds
    shown = with_shoulder(small)
    bounds = bounded_near_highlights(shown, flat_colour_bounds(shown))
    large = with_light_of(
        small, without_shoulder(enlarger.enlarge(shown, bounds)), enlarger.step, enlarger.reduction, ceiling
    )
    return large, (without_shoulder(bounds[0]), np.full_like(small, np.inf))
