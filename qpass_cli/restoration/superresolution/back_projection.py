"""Enlarging one tile: low-rank groups, in turns with back-projection onto the small image."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32
from qpass_cli.choices import Reduction
from qpass_cli.restoration.low_rank.group_filter import Grouping
from qpass_cli.restoration.low_rank.group_iteration import GroupIteration, Recipe
from qpass_cli.restoration.superresolution.anti_ringing import Bounds
from qpass_cli.restoration.superresolution.banded import Banded, apply_both
from qpass_cli.restoration.superresolution.resampling import reduction_matrix, right_inverse


def recipe_for(scale: int, reduction: Reduction) -> Recipe:
    """Return the recipe for a scale.

    Each trades PSNR against time, on crops of the CID22 photos. Kodak also influenced the patch size at scale 2.
    """
    if reduction == "decimate":
        grouping = Grouping(patch_size=6, stride=5, group_size=24, search_radius=15, rank=6)
        # Aliased samples mislead the matching, and momentum would build on its mistakes.
        return Recipe(grouping, rounds=12, sigmas=(35, 6), momentum=0.7 if scale == 2 else 0)
    return _doubling() if scale == 2 else _beyond_doubling(scale)


def _doubling() -> Recipe:
    grouping = Grouping(
        patch_size=4,
        stride=4,
        group_size=24,
        search_radius=11,
        rank=8,
        spreads=(2, 4000),
        shortlist_extra=2,
        weighs_by_rank=True,
        least_detail=0.5,
    )
    quick = replace(grouping, patch_size=5, stride=5, group_size=20, search_radius=7, rank=7, spreads=(4, 4000))
    thorough = replace(
        grouping,
        stride=3,
        group_size=26,
        search_radius=19,
        rank=10,
        spreads=(1, 200),
        shortlist_extra=8,
        least_detail=0.05,
    )
    fast = Recipe(quick, rounds=4, sigmas=(30, 8), momentum=0.7)
    best = Recipe(thorough, rounds=22, sigmas=(20, 6), momentum=0.73, growth=1)
    return Recipe(
        grouping,
        rounds=9,
        sigmas=(25, 5.6),
        momentum=0.73,
        growth=1,
        close_rounds=3,
        searches_every=2,
        fast=fast,
        best=best,
    )


def _beyond_doubling(scale: int) -> Recipe:
    side, first_sigma = scale + 1, min(12 * scale, 60)
    grouping = Grouping(
        patch_size=max(5, side),
        stride=side,
        group_size=32,
        search_radius=15,
        rank=6,
        spreads=(1, 100),
        shortlist_extra=12,
        weighs_by_rank=True,
        least_detail=0.02,
    )
    quick = replace(
        grouping, group_size=20, search_radius=7, rank=5, subsampling=3, spreads=(1, 400), shortlist_extra=4
    )
    # Larger groups take in patches that are less alike, and score lower.
    thorough = replace(
        grouping, patch_size=side, stride=side * 3 // 4, group_size=30, search_radius=23, rank=8, spreads=(1, 200)
    )
    return Recipe(
        grouping,
        rounds=17,
        sigmas=(first_sigma, min(2.3 * scale, 9.2)),
        momentum=0.79,
        growth=side - grouping.patch_size,  # Patches that were widened to 5 go back to `side` every second round.
        close_rounds=3,
        fast=Recipe(quick, rounds=8, sigmas=(min(13 * scale, 60), min(4 * scale, 16)), momentum=0.73),
        best=Recipe(thorough, rounds=32, sigmas=(0.8 * first_sigma, min(scale + 2.5, 7.5)), momentum=0.79),
    )


def enlarge_tile(
    small: Float32, bounds: Bounds | None, scale: int, reduction: Reduction, loop: GroupIteration
) -> Float32:
    reductions, enlargements = (
        [Banded(matrix(side, scale, reduction), channels) for side, channels in zip(small.shape, (1, 3), strict=False)]
        for matrix in (reduction_matrix, right_inverse)
    )
    limits = [bound.repeat(scale, axis=0).repeat(scale, axis=1) for bound in bounds or ()]

    def project(image: Float32) -> Float32:
        """Project in place onto the images that reduce to exactly the small one, and then clip to the bounds."""
        image += apply_both(enlargements, small - apply_both(reductions, image))
        return np.minimum(np.maximum(image, limits[0], out=image), limits[1], out=image) if limits else image

    return loop(apply_both(enlargements, small), project, recipe_for(scale, reduction), detail=_detail(small, scale))


def _detail(small: Float32, scale: int) -> Float32:
    """The energy of the gradient around each pixel of the large image."""
    down, across = (np.diff(small, axis=axis, append=small.take([-1], axis)) for axis in (0, 1))
    energy = ndimage.uniform_filter(np.einsum("ijk,ijk->ij", down, down) + np.einsum("ijk,ijk->ij", across, across), 5)
    return np.maximum(energy / scale**2, 0).repeat(scale, axis=0).repeat(scale, axis=1)
