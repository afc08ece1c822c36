"""Enlarging one tile with patch groups."""

from __future__ import annotations

from collections.abc import Callable

from qpass_cli.linalg.quaternion import Array
from qpass_cli.restore.groups import Grouping
from qpass_cli.restore.loop import PatchLoop, Recipe
from qpass_cli.restore.request import Restoration
from qpass_cli.restore.resampling import along_both, correction_matrix, reduction_matrix
from qpass_cli.restore.run import Run


def recipe_for(scale: int) -> Recipe:
    size = 5 if scale <= 4 else scale + 1
    grouping = Grouping(
        size, size, count=24 if scale == 2 else 32, radius=15, rank=8 if scale == 2 else 6, favours_simple=True
    )
    return Recipe(grouping, 12 if scale == 2 else 20, (30, 3 + scale), 0.8)


def patch_enlarger(scale: int, reduction: str, request: Restoration, run: Run) -> Callable[[Array], Array]:
    loop = PatchLoop(request, run)

    def enlarge(small: Array) -> Array:
        reductions = [reduction_matrix(side, scale, reduction) for side in small.shape[:2]]
        corrections = [correction_matrix(side, scale, reduction) for side in small.shape[:2]]

        def agree(image: Array) -> Array:
            """Make the image reduce to exactly the small one."""
            return image + along_both(corrections, small - along_both(reductions, image))

        return loop(along_both(corrections, small), agree, recipe_for(scale))

    return enlarge
