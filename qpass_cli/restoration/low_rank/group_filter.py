"""Non-local low-rank filtering: singular value shrinkage of each group of similar patches, and aggregation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32, Indices, Mask
from qpass_cli.linalg.batch import kernels
from qpass_cli.linalg.batch.lanes import LANES
from qpass_cli.linalg.batch.source import BatchSource, factorise_with_count_sketch, new_batch
from qpass_cli.linalg.driver import gaussian_sketch
from qpass_cli.linalg.method import Method
from qpass_cli.restoration.low_rank import group_kernels
from qpass_cli.restoration.low_rank.block_matching import PADDING, match_blocks
from qpass_cli.restoration.low_rank.references import Matches, reference_grid
from qpass_cli.runtime.threads import thread_map

_BATCH_BYTES = 1_500_000  # Larger batches need fewer calls, and fall out of the cache.
_GROUPS_PER_TASK = 2048  # Smaller tasks share the cores more evenly, and each has its own sums to add.


@dataclass(frozen=True, kw_only=True)
class Grouping:
    patch_size: int  # The side of a patch.
    stride: int  # Between reference patches.
    group_size: int
    search_radius: int
    rank: int
    # A group gets one singular value at the first spread, and all of them at the second. Both are in units of a patch's
    # noise.
    spreads: tuple[float, float] | None = (2, 400)
    subsampling: int = 2  # The step between the pixels that are compared to pick a shortlist of matches.
    shortlist_extra: int = 8  # How much longer the shortlist is than the group.
    chroma_weight: float = 1  # The weight of colour, against brightness.
    weighs_by_rank: bool = False  # Whether groups of lower rank weigh more where patches overlap.
    least_detail: float = 0  # Pixels with less detail than this, in units of the noise's variance, are skipped.
    inherits: bool = False  # Whether to reuse the last round's groups, in place of a search.


class Filtered(NamedTuple):
    image: Float32
    rank: int
    passes: int


class _Band(NamedTuple):
    top: int  # The first row that a task's groups touch.
    sums: Float32
    corners: Float32  # The weights, at the corners of the patches.
    rank: int
    passes: int
    matches: Matches


class GroupFilter:
    """Filters (h, w, 3) images of one shape.

    `unknown` confines the filter to the surroundings of those pixels. `detail`, the (h, w) energy of the gradient,
    confines it to where that reaches the grouping's `least_detail`. The rest of the image is reset to its first value,
    so that errors do not add up there.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        unknown: Mask | None,
        method: Method,
        generator: np.random.Generator,
        detail: Float32 | None = None,
    ) -> None:
        self._detail = detail
        self._matches: Matches | None = None
        self._start: Float32 | None = None
        self._shape, self._unknown, self._method, self._generator = shape, unknown, method, generator
        height, width = shape[0], shape[1] + PADDING
        self._image, self._planes = np.zeros((height, width, 3), np.float32), np.zeros((3, height, width), np.float32)

    def __call__(
        self, current: Float32, previous: Float32, momentum: float, grouping: Grouping, sigma: float, phase: int
    ) -> Filtered:
        """Extrapolate past `current` with this momentum, and filter that for a noise level of `sigma`."""
        group_kernels.extrapolate(
            current, previous, float(momentum), float(grouping.chroma_weight), self._image, self._planes
        )
        height, width, _ = self._shape
        size = min(grouping.patch_size, height, width)
        # A rank that the user sets may need more patches than the recipe has.
        rank = min(grouping.rank, size**2)
        grouping = replace(grouping, patch_size=size, rank=rank, group_size=max(grouping.group_size, rank))
        sketch = gaussian_sketch(grouping.group_size, 1, self._method.sketch, np.float32, self._generator)
        sketch /= np.linalg.norm(sketch, axis=2, keepdims=True)
        is_detailed = None if self._detail is None else self._detail >= grouping.least_detail * sigma**2
        if is_detailed is not None:
            self._start = self._image.copy() if self._start is None else self._start
        wanted = self._unknown if is_detailed is None else is_detailed
        references = reference_grid(height, width, size, min(grouping.stride, size), phase, wanted)
        earlier = self._matches if grouping.inherits else None
        numbers = earlier.nearest_to(references) if earlier else np.full(len(references), -1)
        # The split and the order of the sum are fixed, so the result does not depend on the number of cores.
        pairs = -(-len(references) // (2 * _GROUPS_PER_TASK))
        tasks = np.array_split(np.arange(len(references)), 2 * pairs if len(references) >= 4 * LANES else 1)
        taper = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)

        def work(task: Indices) -> _Band:
            return self._filter(
                grouping, sigma, sketch, taper, self._grouped(grouping, references[task], numbers[task])
            )

        bands = thread_map(work, tasks) if len(references) else []
        self._matches = (
            Matches(*map(np.concatenate, zip(*(band.matches for band in bands), strict=True))) if bands else None
        )
        sums, totals = np.zeros_like(self._image), np.zeros_like(self._planes[0])
        for band in bands:
            group_kernels.add_band(band.sums, band.corners, taper, sums[band.top :], totals[band.top :])
        if is_detailed is not None:
            totals[:, :width] *= is_detailed  # Elsewhere a pixel may lie under one stray patch alone.
        unfiltered, result = self._image if self._start is None else self._start, np.empty(self._shape, np.float32)
        group_kernels.divide(sums, totals, unfiltered, 1 / grouping.chroma_weight, result)
        return Filtered(result, max((b.rank for b in bands), default=0), max((b.passes for b in bands), default=0))

    def _grouped(self, grouping: Grouping, references: Indices, numbers: Indices) -> Matches:
        """Return the references' groups.

        `numbers` names the last round's group to reuse for each, or is -1 for a search.
        """
        size, is_new = grouping.patch_size, numbers < 0
        groups = np.empty((np.count_nonzero(is_new), grouping.group_size), np.intp)
        found = Matches(references[is_new], groups, np.empty(len(groups), np.float32))
        match_blocks(
            self._planes,
            found.references,
            patch_size=size,
            search_radius=grouping.search_radius,
            shortlist_extra=grouping.shortlist_extra,
            subsampling=grouping.subsampling,
            groups=groups,
            spreads=found.spreads,
        )
        if self._matches is None or is_new.all():
            return found
        last = self._shape[0] - size, self._shape[1] - size
        matches = self._matches.moved(numbers, references, last, self._image.shape[1])
        matches.groups[is_new], matches.spreads[is_new] = groups, found.spreads
        return matches

    def _filter(self, grouping: Grouping, sigma: float, sketch: Float32, taper: Float32, matches: Matches) -> _Band:
        size, count, width = grouping.patch_size, grouping.group_size, self._image.shape[1]
        _, groups, spreads = matches
        top, bottom = int(groups.min()) // width, int(groups.max()) // width + size
        sums, corners = np.zeros((bottom - top, width, 3), np.float32), np.zeros((bottom - top, width), np.float32)
        noise = 3 * size**2 * sigma**2  # The energy of the noise in one patch.
        # Groups of similar spread share a vector. Spare lanes repeat the last group, with no weight.
        order = np.pad(np.argsort(-spreads, kind="stable"), (0, -len(groups) % LANES), mode="edge").reshape(-1, LANES)
        places = np.ascontiguousarray(3 * (groups[order] - top * width).swapaxes(1, 2))
        weights = (np.arange(order.size) < len(groups)).astype(np.float32).reshape(order.shape)
        ranks, passes = _ranks_for(spreads[order[:, LANES // 2]] / noise, grouping), 0
        most_blocks = max(1, _BATCH_BYTES // (12 * size**2 * count * LANES))
        room, window, start = new_batch(most_blocks, size**2, count, 3), np.outer(taper, taper), 0
        while start < len(places):
            rank = ranks[start]
            some = slice(start, start + ranks[start : start + most_blocks].count(rank))
            batch, means = room[: some.stop - start], new_batch(some.stop - start, size**2, 3)
            group_kernels.gather(self._image[top:], places[some], size, batch, means)
            if rank:
                source = BatchSource(batch)
                freedom = _shrink(source, rank, noise, self._method, sketch)
                weights[some] /= 1 + grouping.weighs_by_rank * freedom
                passes = source.passes
            else:
                batch.fill(0)
            group_kernels.scatter(batch, means, places[some], window, weights[some], sums, corners)
            start = some.stop
        return _Band(top, sums, corners, ranks[0], passes, matches._replace(groups=groups.astype(np.int32)))


def _ranks_for(spreads: Float32, grouping: Grouping) -> list[int]:
    """Return the rank for each spread.

    A tight group needs a low one, since values under the noise shrink to nothing.
    """
    if grouping.spreads is None:
        return [grouping.rank] * len(spreads)
    tight, loose = grouping.spreads
    shares = np.log(np.maximum(spreads, 1e-9) / tight) / np.log(loose / tight)
    return list(np.ceil(grouping.rank * shares.clip(0, 1)).astype(int).tolist())


def _shrink(source: BatchSource, rank: int, noise: float, method: Method, sketch: Float32) -> Float32:
    """Scale each singular value s by s^4 / (s^4 + noise^2), in place. Return each group's degrees of freedom."""
    u, s, v = factorise_with_count_sketch(source, rank, method, sketch)
    ratio = np.square(s * s / np.float32(noise) + np.float32(1e-6))
    gains = ratio / (1 + ratio)
    v *= (s * gains)[:, None, :, None].repeat(4, axis=3)
    kernels.pure_part_of_outer(u, v, source.batch)
    return gains.sum(axis=1)
