"""Where each patch of a hole is copied from, at one size of the picture."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Int32, Mask
from qpass_cli.imaging.pyramid import doubled
from qpass_cli.restoration.inpainting.exemplar import patchmatch
from qpass_cli.restoration.inpainting.exemplar.patchmatch import PATCH, Matches, MeanCompensation, Penalties
from qpass_cli.restoration.inpainting.exemplar.poisson_blending import blend
from qpass_cli.restoration.inpainting.exemplar.pyramid import Level, over_patches
from qpass_cli.restoration.raster.tiles import bounding_box, widened

# These constants were chosen by eye and with `bench holes`, on the CID22 photos. The first is the share of a difference
# in mean colour that matching compensates: more finds better texture, in a worse colour.
_MATCH_COMPENSATION = 0.4
# The share of a difference in texture that a vote compensates. Less lets a hole grow smoother with each round.
_TEXTURE_COMPENSATION = 0.9
_COMPENSATION_SCALE = 12.0  # In levels. More smudges edges, and less leaves steps in a sky.
# Larger penalties copy from nearer by, or in larger pieces, at the cost of a worse fit. Distance is in the hole's
# radii.
_DISTANCE_PENALTY, _INCOHERENCE_PENALTY = 0.1, 0.12
_SEAM_SPREAD = 0.2  # In radii of the hole. Wider hides a seam better, and bleeds colour further.
_HOLE_WEIGHT = 0.25  # The weight in matching of a pixel inside the hole. More holds on to the first guess.
# A vote's confidence falls with depth and with cost. A steeper fall is sharper, and averages fewer mistakes away.
_CONFIDENCE_AT_CENTRE, _CONFIDENCE_EXPONENT = 0.1, -4


def _compensation(*, colour: float, texture: float) -> MeanCompensation:
    return MeanCompensation(np.tile(np.array([colour, colour, colour, texture], np.float32), 4), _COMPENSATION_SCALE)


class NearestNeighbourField:
    def __init__(self, level: Level, generator: np.random.Generator, coarser: NearestNeighbourField | None) -> None:
        self.level, self._generator, self._sweeps = level, generator, 0
        # The finer the level, the more its detail should come in large pieces.
        self._incoherence: float = min(2.5 * coarser._incoherence, 1.0) if coarser else _INCOHERENCE_PENALTY
        touching = over_patches(level.hole, np.logical_or)
        count = np.count_nonzero(touching)
        stride = 1 if count < 3000 else 2 if count < 100_000 else 3
        self._lines = [
            np.unique(np.r_[side.start : side.stop : stride, side.stop - 1]) for side in bounding_box(touching)
        ]
        grid, active = np.stack(np.meshgrid(*self._lines, indexing="ij"), axis=-1), touching[np.ix_(*self._lines)]
        self._box = box = widened(bounding_box(level.hole), PATCH, level.hole.shape).window
        depths = ndimage.distance_transform_cdt(level.hole[box])
        self._radius = max(int(depths.max()), 4)
        centres = (line + PATCH // 2 - side.start for line, side in zip(self._lines, box, strict=True))
        self._confidence = (_CONFIDENCE_AT_CENTRE ** (depths[np.ix_(*centres)] / self._radius)).astype(np.float32)
        self._weights = np.zeros(level.image.shape, np.float32)
        self._weights[box] = np.where(level.hole[box], np.float32(_HOLE_WEIGHT), level.seen[box])[..., None]
        self._matches: Matches = Matches(
            corners=np.where(active[..., None], grid, -1).astype(np.int32),
            shifts=self._inherited(coarser, grid, active),
            costs=np.ones(active.shape, np.float32),
        )
        if coarser:
            self._start_from(coarser.level)

    def _inherited(self, coarser: NearestNeighbourField | None, grid: Int32, active: Mask) -> Int32:
        """Return the starting shifts: twice the coarser level's, or random ones where those lead to no source."""
        usable, shifts = self.level.usable, np.zeros(grid.shape, np.int32)
        if coarser:
            nearest = (
                np.searchsorted(old, (new - PATCH // 2) // 2).clip(0, len(old) - 1)
                for old, new in zip(coarser._lines, self._lines, strict=True)
            )
            shifts = 2 * coarser._matches.shifts[np.ix_(*nearest)]
        sources = (grid + shifts).clip(0, np.subtract(usable.shape, 1))
        if (lost := active & ~usable[sources[..., 0], sources[..., 1]]).any():
            picks = self._generator.choice(np.flatnonzero(usable), np.count_nonzero(lost))
            sources[lost] = np.transpose(np.unravel_index(picks, usable.shape))
        return (sources - grid).astype(np.int32)

    def _start_from(self, coarser: Level) -> None:
        rows, columns = (slice(side.start // 2 * 2, side.stop) for side in self._box)
        small = coarser.image[rows.start // 2 : (rows.stop + 1) // 2, columns.start // 2 : (columns.stop + 1) // 2]
        part = self.level.image[rows, columns]
        np.copyto(part, doubled(small, part.shape), where=self.level.hole[rows, columns][..., None])
        self.search(search_radius=1)
        self.vote(colour_compensation=0.6)

    def search(self, search_radius: int) -> None:
        self._sweeps += 1
        patchmatch.search(
            self.level.image,
            self._weights,
            self.level.usable,
            self._matches,
            compensation=_compensation(colour=_MATCH_COMPENSATION, texture=0),
            penalties=Penalties(distance=_DISTANCE_PENALTY / self._radius, incoherence=self._incoherence),
            search_radius=search_radius,
            backwards=self._sweeps % 2 == 0,
            seed=int(self._generator.integers(2**62)),
        )

    def vote(self, colour_compensation: float) -> None:
        """Set the hole to the mean of its patches. A patch weighs more if it fits well and is near the known pixels."""
        corners, _, costs = self._matches
        confidence = self._confidence * (0.5 + costs / np.median(costs[corners[..., 0] >= 0])) ** _CONFIDENCE_EXPONENT
        compensation = _compensation(colour=colour_compensation, texture=_TEXTURE_COMPENSATION)
        patchmatch.vote(self.level.image, self._weights, self.level.hole, self._matches, confidence, compensation)

    def paint(self) -> None:
        """Give each pixel of the hole the detail of its best patch, which a mean would blur."""
        level, chosen = self.level, np.zeros((*self.level.hole.shape, 2), np.int32)
        patchmatch.best_shifts(self._matches, chosen)
        blend(level, self._box, chosen, max(4, _SEAM_SPREAD * self._radius))
