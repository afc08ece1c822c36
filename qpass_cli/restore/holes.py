"""Inpainting one tile with patch groups. Wider damage gets larger patches, and a coarser image first."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from qpass_cli.linalg.quaternion import Array
from qpass_cli.restore.fill import double, halve, smooth_fill
from qpass_cli.restore.groups import Grouping
from qpass_cli.restore.loop import PatchLoop, Recipe

SPECKS = Recipe(Grouping(size=6, stride=5, count=28, radius=15, rank=7), 20, (25, 2.5), 0.6)
STROKES = Recipe(Grouping(size=9, stride=6, count=24, radius=15, rank=7), 22, (35, 2), 0.75)
HOLES = Recipe(Grouping(size=12, stride=6, count=24, radius=15, rank=7), 30, (50, 1.5), 0.8)
# A fill that comes from a coarser image has its shapes already, and heavy shrinking would blur them.
_REFINING = replace(HOLES, rounds=16, sigmas=(14, 2))

_STROKE_WIDTH, _HOLE_WIDTH, _COARSE_WIDTH = 3, 8, 19


def fill_tile(observed: Array, missing: Array, loop: PatchLoop) -> Array:
    image = smooth_fill(observed, ~missing)
    # Randomly dropped pixels form squares too, up to a size that their density sets.
    by_chance = math.ceil(math.sqrt(14 / -math.log(max(float(missing.mean()), 1e-9)))) if _is_speckled(missing) else 0
    holes = _wider_than(missing, max(_HOLE_WIDTH, by_chance))
    strokes = _wider_than(missing, max(_STROKE_WIDTH, by_chance)) & ~holes
    needs_coarse = _wider_than(missing, max(_COARSE_WIDTH, by_chance)).any()
    if needs_coarse:
        coarse, weights = halve(image, ~missing + np.float32(1e-4))
        with loop.run.part(0.3):
            coarse = fill_tile(coarse, weights < 0.1, loop)
        np.copyto(image, double(coarse, image.shape), where=holes[..., None])
    stages = [(missing & ~strokes & ~holes, SPECKS), (strokes, STROKES), (holes, _REFINING if needs_coarse else HOLES)]
    for wanted, recipe in stages:
        if count := np.count_nonzero(wanted):
            with loop.run.part((0.7 if needs_coarse else 1) * count / np.count_nonzero(missing)):
                image = _refine(image, wanted, recipe, loop)
    return image


def _refine(start: Array, wanted: Array, recipe: Recipe, loop: PatchLoop) -> Array:
    return loop(start, lambda image: np.where(wanted[..., None], image, start), recipe, wanted)


def _is_speckled(missing: Array) -> bool:
    """Whether the missing pixels mostly lie beside known ones, as in noise and not in strokes."""
    edges = np.count_nonzero(missing[1:] != missing[:-1]) + np.count_nonzero(missing[:, 1:] != missing[:, :-1])
    share = float(missing.mean())
    return bool(edges > 0.4 * 4 * share * (1 - share) * missing.size)


def _wider_than(missing: Array, width: int) -> Array:
    """The missing pixels in or just beside a missing square of this width."""
    centres = ndimage.minimum_filter(missing, width, mode="nearest")
    return ndimage.maximum_filter(centres, width + 4) & missing if centres.any() else centres
