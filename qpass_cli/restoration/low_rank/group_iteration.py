"""Alternating projection with momentum, between low-rank groups and the observations; and the recipes that set it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.choices import Effort
from qpass_cli.linalg.driver import make_generator
from qpass_cli.restoration.low_rank.group_filter import GroupFilter, Grouping
from qpass_cli.restoration.run import Run


@dataclass(frozen=True)
class Recipe:
    grouping: Grouping
    _: KW_ONLY
    rounds: int
    sigmas: tuple[float, float]  # The regularisation of the first and the last round, as a noise level out of 255.
    momentum: float
    growth: int = 0  # Every second round uses patches this much larger, or smaller if it is negative.
    close_rounds: int = 0  # This many of the last rounds have a stride that is one less.
    # The rounds between searches reuse the groups. They should be the rounds with the smaller patches.
    searches_every: int = 1
    # The recipes for the other efforts, where they were tuned separately.
    fast: Recipe | None = None
    best: Recipe | None = None

    def at_effort(self, effort: Effort) -> Recipe:
        grouping = self.grouping
        if effort == "fast":
            cheaper = replace(
                grouping, group_size=min(16, grouping.group_size), search_radius=7, rank=max(6, grouping.rank - 2)
            )
            return self.fast or replace(
                self, grouping=cheaper, rounds=self.rounds * 2 // 3, momentum=0.94 * self.momentum
            )
        if effort == "best":
            richer = replace(
                grouping,
                stride=max(3, grouping.stride * 3 // 4),
                group_size=grouping.group_size * 4 // 3,
                search_radius=grouping.search_radius + 8,
                rank=grouping.rank + 2,
                spreads=(1, 200),
            )
            first, last = self.sigmas
            return self.best or replace(
                self, grouping=richer, rounds=self.rounds * 5 // 2, sigmas=(first, 0.8 * last), close_rounds=0
            )
        return self


class GroupIteration:
    def __init__(self, run: Run) -> None:
        self.run, self._generator = run, make_generator(run.request.seed)

    def __call__(
        self,
        image: Float32,
        project: Callable[[Float32], Float32],
        recipe: Recipe,
        unknown: Mask | None = None,
        detail: Float32 | None = None,
    ) -> Float32:
        """Alternate the low-rank step with a projection onto the images that agree with what was observed."""
        request = self.run.request
        recipe = recipe.at_effort(request.effort)
        grouping = replace(recipe.grouping, rank=request.rank, spreads=None) if request.rank else recipe.grouping
        group_filter, image = (
            GroupFilter(image.shape, unknown, request.method, self._generator, None if request.rank else detail),
            np.ascontiguousarray(image),
        )
        rounds, previous = request.iterations or recipe.rounds, image
        for index, sigma in enumerate(np.geomspace(*recipe.sigmas, rounds).tolist()):
            extra = recipe.growth * ((rounds - index) % 2 == 0)
            sized = replace(
                grouping,
                inherits=(rounds - index) % recipe.searches_every > 0 and index > rounds % 2,
                patch_size=grouping.patch_size + extra,
                stride=grouping.stride + extra - (index >= rounds - recipe.close_rounds),
            )
            filtered = group_filter(image, previous, recipe.momentum, sized, sigma, index)
            image, previous = np.ascontiguousarray(project(filtered.image)), image
            self.run.note(filtered.rank, filtered.passes, index + 1)
            self.run.advance(1 / rounds)
        return image
