"""Coarse-to-fine exemplar synthesis of one hole, after Wexler, Barnes, Newson and their colleagues."""

from __future__ import annotations

import math

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.restoration.inpainting.exemplar.nearest_neighbour_field import NearestNeighbourField
from qpass_cli.restoration.inpainting.exemplar.pyramid import Level, coarser_levels
from qpass_cli.restoration.inpainting.low_rank import fill_tile
from qpass_cli.restoration.low_rank.group_iteration import GroupIteration
from qpass_cli.restoration.raster.tiles import bounding_box, widened

# These constants were chosen by eye and with `bench holes`, on the CID22 photos.
_COARSEST_RADIUS = 9.5  # Edges are easier to carry through a smaller hole, but a smaller picture has less to copy from.
_ROUNDS = {"fast": 6, "default": 12, "best": 30}
# The share of a source's difference in mean colour that a vote cancels. More leaves smudges, and less leaves steps in a
# sky.
_FIRST_COMPENSATION, _COMPENSATION = 0.25, 0.4
_STRUCTURE_MARGIN, _NEARBY = 24, 8


def synthesise(finest: Level, radius: int, loop: GroupIteration, generator: np.random.Generator) -> Float32:
    """Return the colour of the level with its hole filled.

    `radius` is the distance from the hole's centre to its rim.
    """
    levels = [finest, *coarser_levels(finest, math.ceil(math.log2(radius / _COARSEST_RADIUS)))][::-1]
    with loop.run.part(0.2):
        _fill_structure(levels[0], loop)
    field = None
    for depth, level in enumerate(levels):
        field = NearestNeighbourField(level, generator, field)
        for _ in range(max(2, round(_ROUNDS[loop.run.request.effort] / 1.5**depth))):
            field.search(max(level.hole.shape) if depth < 2 else _NEARBY)
            field.vote(_COMPENSATION if depth else _FIRST_COMPENSATION)
        if level is finest:
            field.search(search_radius=2)
            field.paint()
        loop.run.advance(0.8 * 2**depth / (2 ** len(levels) - 1))
    return finest.image[..., :3]


def _fill_structure(level: Level, loop: GroupIteration) -> None:
    """Fill the coarsest level's hole with low-rank groups, which carry edges through it because it is small there."""
    near = widened(bounding_box(level.hole), _STRUCTURE_MARGIN, level.hole.shape).window
    part, hole = level.image[near], level.hole[near]
    known = level.seen[near] & ~hole
    start = smooth_fill(part, known if known.any() else ~hole)
    start[..., :3] = fill_tile(start[..., :3].copy(), hole, loop)
    np.copyto(part, start, where=hole[..., None])
