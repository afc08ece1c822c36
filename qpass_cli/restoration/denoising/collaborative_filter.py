"""One stage of BM3D: block matching, collaborative filtering of each group, and aggregation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Float32, Indices
from qpass_cli.linalg.batch.lanes import LANES
from qpass_cli.linalg.batch.source import new_batch
from qpass_cli.restoration.denoising import patch_dct
from qpass_cli.restoration.denoising.patch_dct import PATCH
from qpass_cli.restoration.low_rank.block_matching import PADDING, match_blocks
from qpass_cli.restoration.low_rank.references import reference_grid
from qpass_cli.runtime.threads import thread_map

# Larger batches take more memory. Smaller ones need more calls, between which threads wait for each other.
_PATCHES_PER_BATCH = 300 * LANES
_GROUPS_PER_TASK = 2048
_WINDOW = np.kaiser(PATCH, 2).astype(np.float32)  # As in BM3D.


@dataclass(frozen=True, kw_only=True)
class BlockMatching:
    stride: int  # Between reference patches.
    group_size: int
    search_radius: int
    channels: int = 1  # How many of the opponent colours are compared.


class Noisy(NamedTuple):
    planes: Float32  # (colour, h, w), at least as large as a patch.
    deviations: Float32  # (colour, coefficient).
    gains: Float32  # (h, w), by which the deviations are multiplied.


# A rule from the `shrinkage` module. It takes a batch of noisy patches, and the pilot's batch if there is a pilot.
Shrink = Callable[..., Float32]


def filter_collaboratively(
    noisy: Noisy, pilot: Float32 | None, matching: BlockMatching, shrink: Shrink, phase: int
) -> Float32:
    _, height, width = noisy.planes.shape
    references = reference_grid(height, width, PATCH, matching.stride, phase, None)
    padded = Noisy(_padded(noisy.planes), noisy.deviations, _padded(noisy.gains[None])[0])
    # The split and the order of the sum are fixed, so the result does not depend on the number of cores.
    tasks = np.array_split(references, 2 * -(-len(references) // (2 * _GROUPS_PER_TASK)) if len(references) > 1 else 1)
    work = partial(_filter_references, padded, None if pilot is None else _padded(pilot), matching, shrink)
    total = np.zeros((len(noisy.planes) + 1, height, width), np.float32)
    for top, sums in thread_map(work, tasks):
        total[:, top : top + sums.shape[1]] += sums[..., :width]
    weights = total[-1]
    for axis in (0, 1):
        weights = ndimage.convolve1d(weights, _WINDOW, axis, mode="constant", origin=-(PATCH // 2))
    return total[:-1] / weights


def _padded(planes: Float32) -> Float32:
    return np.pad(planes.astype(np.float32, copy=False), ((0, 0), (0, 0), (0, PADDING)))


def _filter_references(
    noisy: Noisy, pilot: Float32 | None, matching: BlockMatching, shrink: Shrink, references: Indices
) -> tuple[int, Float32]:
    """Filter these references' groups. Return the first row that they touch, and their weighted sums from that row on.

    The last plane of the sums holds the weights.
    """
    channels, _, width = noisy.planes.shape
    # Spare lanes repeat the first groups.
    references = np.resize(references, (-(-len(references) // LANES) * LANES, 2))
    groups = np.empty((len(references), matching.group_size), np.intp)
    match_blocks(
        (noisy.planes if pilot is None else pilot)[: matching.channels],
        references,
        patch_size=PATCH,
        search_radius=matching.search_radius,
        shortlist_extra=4 * matching.group_size * (matching.channels > 1),
        subsampling=1,
        groups=groups,
        spreads=np.empty(len(groups), np.float32),
    )
    all_places = np.ascontiguousarray(groups.reshape(-1, LANES, matching.group_size).swapaxes(1, 2))
    top = int(groups.min()) // width
    sums = np.zeros((channels + 1, int(groups.max()) // width + PATCH - top, width), np.float32)
    middles = all_places + PATCH // 2 * (width + 1)
    all_deviations = noisy.deviations[:, None, :, None] * noisy.gains.take(middles).mean(axis=1)[:, None]
    square, most_blocks = new_batch(PATCH + 1, PATCH), max(1, _PATCHES_PER_BATCH // LANES // matching.group_size)

    def gathered(planes: Float32) -> Float32:
        batch = new_batch(channels, len(places), PATCH**2, matching.group_size)
        patch_dct.gather(planes, places, whitening, square, batch)
        return batch

    for start in range(0, len(all_places), most_blocks):
        places, deviations = all_places[start : start + most_blocks], all_deviations[:, start : start + most_blocks]
        whitening = 1 / deviations
        batch = gathered(noisy.planes)
        weights = shrink(batch) if pilot is None else shrink(batch, gathered(pilot))
        patch_dct.scatter(batch, deviations * weights[:, None], _WINDOW, places - top * width, square, sums)
        patch_dct.count_weights(places - top * width, weights, sums[-1])
    return top, sums
