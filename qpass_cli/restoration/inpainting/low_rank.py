"""Inpainting one tile with patch groups. Wider damage gets larger patches, and a coarser image first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.pyramid import doubled, halved_by_weight
from qpass_cli.restoration.inpainting.hole_widths import HOLE_WIDTH, STROKE_WIDTH, WIDE_WIDTH
from qpass_cli.restoration.low_rank.group_filter import Grouping
from qpass_cli.restoration.low_rank.group_iteration import GroupIteration, Recipe
from qpass_cli.restoration.raster.morphology import least_significant_width, opened

# Each trades PSNR against time, on crops of the CID22 photos. Wider damage needs larger patches to reach across it, and
# more rounds from a higher sigma to carry edges in.
SPECKS = Recipe(
    Grouping(patch_size=7, stride=7, group_size=24, search_radius=11, rank=7, spreads=(4, 400), chroma_weight=2),
    rounds=14, sigmas=(16, 1.5), momentum=0.7, growth=-1, close_rounds=1,
    fast=Recipe(
        Grouping(patch_size=10, stride=10, group_size=16, search_radius=4, rank=5, spreads=(5, 400), chroma_weight=2),
        rounds=6, sigmas=(14, 1.6), momentum=0.67, growth=-1,
    ),
    best=Recipe(
        Grouping(patch_size=8, stride=6, group_size=32, search_radius=15, rank=9, spreads=(1, 200), chroma_weight=2),
        rounds=35, sigmas=(24, 2), momentum=0.7, growth=-1,
    ),
)  # fmt: skip
DUST = Recipe(
    Grouping(patch_size=7, stride=5, group_size=20, search_radius=11, rank=8, spreads=(4, 400), chroma_weight=1.4),
    rounds=6, sigmas=(10, 1.2), momentum=0.5, growth=-1,
)  # fmt: skip
_MOST_DUST = 0.4  # If more than this share of the pixels is missing, the recipe for specks replaces that for dust.
STROKES = Recipe(
    Grouping(patch_size=11, stride=10, group_size=12, search_radius=11, rank=6, spreads=(0.5, 1600), chroma_weight=1.3),
    rounds=14, sigmas=(30, 1.5), momentum=0.8,
)  # fmt: skip
HOLES = Recipe(
    Grouping(patch_size=12, stride=7, group_size=12, search_radius=15, rank=9, spreads=(1, 10_000), chroma_weight=1.7),
    rounds=32, sigmas=(65, 1.1), momentum=0.87,
)  # fmt: skip
# A fill that comes from a coarser image has its shapes already, and heavy shrinking would blur them.
_COARSE_SCALE = replace(HOLES, rounds=12, sigmas=(14, 2))


def fill_tile(observed: Float32, missing: Mask, loop: GroupIteration) -> Float32:
    image, least_width = smooth_fill(observed, ~missing), least_significant_width(missing)
    wide, holes, strokes = (
        opened(missing, max(width, least_width)) for width in (WIDE_WIDTH, HOLE_WIDTH, STROKE_WIDTH)
    )
    coarse_share = 0.3 * float(np.count_nonzero(wide) / np.count_nonzero(missing)) if wide.any() else 0.0
    if coarse_share:
        coarse, weights = halved_by_weight(image, ~missing + np.float32(1e-4))
        with loop.run.part(coarse_share):
            coarse = fill_tile(coarse, weights < 0.1, loop)
        np.copyto(image, doubled(coarse, image.shape), where=wide[..., None])
    stages = (
        (missing & ~strokes, SPECKS if np.count_nonzero(missing) > _MOST_DUST * missing.size else DUST),
        (strokes & ~holes, STROKES),
        (holes & ~wide, HOLES),
        (wide, _COARSE_SCALE),
    )
    for unknown, recipe in stages:
        if count := np.count_nonzero(unknown):
            with loop.run.part((1 - coarse_share) * count / np.count_nonzero(missing)):
                image = _refine(image, unknown, recipe, loop)
    return image


def _refine(start: Float32, unknown: Mask, recipe: Recipe, loop: GroupIteration) -> Float32:
    free = unknown.astype(np.float32)[..., None].repeat(3, axis=2)
    known = start * (1 - free)
    return loop(start, lambda image: image * free + known, recipe, unknown)
