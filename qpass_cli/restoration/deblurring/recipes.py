"""What each effort spends on finding the kernel, and on deconvolving."""

from __future__ import annotations

from dataclasses import dataclass

from qpass_cli.choices import Effort
from qpass_cli.restoration.deblurring.deconvolution import Schedule
from qpass_cli.restoration.deblurring.priors import low_rank_groups, sparse_groups


@dataclass(frozen=True, kw_only=True)
class Recipe:
    window: int  # The least side of the part from which the kernel is estimated, in pixels of each scale.
    alternations: int  # Between edges and kernel, at each scale.
    starts: tuple[int, ...]  # For each search under each tone curve, how many of the coarsest scales it leaves out.
    single_scales: int  # How many of the finest scales only the best search goes through.
    follows_changes: bool  # Whether each part of the frame may get a kernel of its own.
    gentler_gammas: tuple[float, ...]  # The tone curves that are tried in place of the display's.
    schedule: Schedule


_BOTH = (sparse_groups, low_rank_groups)  # Each removes errors that the other leaves, so they take turns.

RECIPES: dict[Effort, Recipe] = {
    "fast": Recipe(
        window=224,
        alternations=4,
        starts=(1,),
        single_scales=3,
        follows_changes=False,
        gentler_gammas=(),
        schedule=Schedule((sparse_groups,) * 4, first_level=20, steps=3, memory=0.4),
    ),
    "default": Recipe(
        window=320,
        alternations=6,
        starts=(0, 1),
        single_scales=2,
        follows_changes=True,
        gentler_gammas=(1.5, 1.0),
        schedule=Schedule((sparse_groups, *_BOTH * 2, *[low_rank_groups] * 3), first_level=28, steps=4, memory=0.8),
    ),
    "best": Recipe(
        window=512,
        alternations=8,
        starts=(0, 1, 2),
        single_scales=1,
        follows_changes=True,
        gentler_gammas=(1.5, 1.0),
        schedule=Schedule((sparse_groups, *_BOTH * 6, *[low_rank_groups] * 3), first_level=30, steps=6, memory=0.85),
    ),
}
