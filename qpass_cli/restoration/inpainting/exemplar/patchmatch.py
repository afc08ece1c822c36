"""PatchMatch (Barnes, Shechtman, Finkelstein and Goldman, 2009), and the vote of Wexler, Shechtman and Irani (2007).

Images are (height, width, 4): three colours and a measure of texture, so that a vector is half a row of a patch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32, Int32, Mask
from qpass_cli.linalg.batch.kernels import Lanes
from qpass_cli.linalg.batch.lanes import if_greater, load, splat, store, sum_of_lanes, sum_of_quarters
from qpass_cli.runtime.jit import allocating_kernel, helper, kernel
from qpass_cli.runtime.primitives import greater, lesser

PATCH = 8


class Matches(NamedTuple):
    """The nearest-neighbour field, on a grid of target patches."""

    corners: Int32  # (row, column, 2): the top left of each target, or -1 where there is none.
    shifts: Int32  # (row, column, 2): from each target to its source.
    costs: Float32  # (row, column)


class MeanCompensation(NamedTuple):
    """How much of the difference in mean between a target and its source is cancelled by an offset."""

    least: Float32  # For each of the 16 lanes, the share that is cancelled of a large difference. 0 means no offset.
    scale: float  # In levels. A difference well under this, as in a sky's gradient, is nearly all cancelled.


class Penalties(NamedTuple):
    """The shares by which a match's cost grows."""

    distance: float  # For each pixel between target and source.
    incoherence: float  # For each of the four neighbours that has another shift.


@helper
def _compare(image: Float32, weights: Float32, y: int, x: int, source_y: int, source_x: int) -> tuple[Lanes, Lanes]:
    """The weighted sums of the squared differences, and of the differences."""
    squares, sums = splat(0), splat(0)
    for i in range(PATCH):
        for j in range(0, PATCH, 4):
            difference = load(image, (y + i, x + j, 0)) - load(image, (source_y + i, source_x + j, 0))
            weighted = difference * load(weights, (y + i, x + j, 0))
            squares, sums = squares + weighted * difference, sums + weighted
    return squares, sum_of_quarters(sums)


@helper
def _total_weight(weights: Float32, y: int, x: int) -> Lanes:
    total = splat(1e-20)
    for i in range(PATCH):
        total += load(weights, (y + i, x, 0)) + load(weights, (y + i, x + 4, 0))
    return sum_of_quarters(total)


@helper
def _compensated_share(compensation: MeanCompensation, mean_difference: Lanes) -> Lanes:
    least, knee = load(compensation.least, (0,)), splat(compensation.scale * compensation.scale)
    room = if_greater(least, splat(0), splat(0.95) - least, splat(0))
    return least + room * knee / (knee + mean_difference * mean_difference)


@kernel
def search(
    image: Float32,
    weights: Float32,
    usable: Mask,
    matches: Matches,
    compensation: MeanCompensation,
    penalties: Penalties,
    search_radius: int,
    backwards: bool,
    seed: int,
) -> None:
    """One sweep of PatchMatch: propagation of the neighbours' shifts, and then a random search ever nearer to the best.

    image: holds both targets and sources. weights: of the same shape, how much each sample of a target counts.
    usable: marks the corners that a source may have.
    matches: improved in place.
    search_radius: where the random search starts. It halves with each try.
    backwards: whether to sweep from the bottom right. seed: of the random search.
    """
    corners, shifts, costs = matches
    rows, columns = costs.shape
    state = np.uint64(seed)
    for place in range(rows * columns):
        row, column = divmod(rows * columns - 1 - place if backwards else place, columns)
        y, x = corners[row, column, 0], corners[row, column, 1]
        if y < 0:
            continue
        scale = splat(1) / _total_weight(weights, y, x)
        best, best_y, best_x = np.inf, shifts[row, column, 0], shifts[row, column, 1]
        attempt, radius = -1, search_radius
        while attempt < 4 or radius:
            attempt += 1
            shift_y, shift_x = best_y, best_x
            if 0 < attempt <= 4:
                i, j = row + (attempt == 1) - (attempt == 2), column + (attempt == 3) - (attempt == 4)
                if not (0 <= i < rows and 0 <= j < columns) or corners[i, j, 0] < 0:
                    continue
                shift_y, shift_x = shifts[i, j, 0], shifts[i, j, 1]
            elif attempt:
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                span = np.uint64(2 * radius + 1)
                shift_y += np.int64((state >> np.uint64(44)) * span >> np.uint64(20)) - radius
                shift_x += np.int64((state >> np.uint64(24) & np.uint64(0xFFFFF)) * span >> np.uint64(20)) - radius
                radius //= 2
            source_y, source_x = y + shift_y, x + shift_x
            if not (0 <= source_y < usable.shape[0] and 0 <= source_x < usable.shape[1] and usable[source_y, source_x]):
                continue
            if attempt and shift_y == best_y and shift_x == best_x:
                continue
            squares, sums = _compare(image, weights, y, x, source_y, source_x)
            mean_difference = sums * scale
            explained = (
                _compensated_share(compensation, mean_difference) * mean_difference * mean_difference * splat(0.25)
            )
            cost = sum_of_lanes(squares * scale - explained) + 1
            cost *= 1 + penalties.distance * np.sqrt(shift_y * shift_y + shift_x * shift_x)
            cost *= 1 + penalties.incoherence * _disagreement(corners, shifts, row, column, shift_y, shift_x)
            if cost < best:
                best, best_y, best_x = cost, shift_y, shift_x
        costs[row, column], shifts[row, column, 0], shifts[row, column, 1] = best, best_y, best_x


@helper
def _disagreement(corners: Int32, shifts: Int32, row: int, column: int, shift_y: int, shift_x: int) -> int:
    """How many of the four neighbours copy from elsewhere."""
    count = 0
    for side in range(4):
        i, j = row + (side == 0) - (side == 1), column + (side == 2) - (side == 3)
        if 0 <= i < shifts.shape[0] and 0 <= j < shifts.shape[1] and corners[i, j, 0] >= 0:
            count += shifts[i, j, 0] != shift_y or shifts[i, j, 1] != shift_x
    return count


@allocating_kernel
def vote(
    image: Float32, weights: Float32, hole: Mask, matches: Matches, confidence: Float32, compensation: MeanCompensation
) -> None:
    """Set each pixel of the `hole` to the mean of its patches' sources, each offset towards its target's mean.

    image, weights: as for `search`. confidence: the weight of each match's vote.
    """
    corners, shifts, _ = matches
    top, left = image.shape[0], image.shape[1]
    bottom = right = 0
    for row, column in np.ndindex(confidence.shape):
        if corners[row, column, 0] >= 0:
            top, bottom = lesser(top, corners[row, column, 0]), greater(bottom, corners[row, column, 0] + PATCH)
            left, right = lesser(left, corners[row, column, 1]), greater(right, corners[row, column, 1] + PATCH)
    sums, totals = (
        np.zeros((bottom - top, right - left, 4), np.float32),
        np.zeros((bottom - top, right - left, 4), np.float32),
    )
    for row, column in np.ndindex(confidence.shape):
        y, x = corners[row, column, 0], corners[row, column, 1]
        if y < 0:
            continue
        source_y, source_x, weight = (
            y + shifts[row, column, 0],
            x + shifts[row, column, 1],
            splat(confidence[row, column]),
        )
        mean_difference = _compare(image, weights, y, x, source_y, source_x)[1] / _total_weight(weights, y, x)
        offset = mean_difference * _compensated_share(compensation, mean_difference)
        for i in range(PATCH):
            for j in range(0, PATCH, 4):
                place = (y - top + i, x - left + j, 0)
                store(sums, place, load(sums, place) + weight * (load(image, (source_y + i, source_x + j, 0)) + offset))
                store(totals, place, load(totals, place) + weight)
    for y in range(top, bottom):
        for x in range(left, right):
            if hole[y, x] and totals[y - top, x - left, 0] > 0:
                for channel in range(4):
                    image[y, x, channel] = sums[y - top, x - left, channel] / totals[y - top, x - left, 0]


@allocating_kernel
def best_shifts(matches: Matches, chosen: Int32) -> None:
    """Write to `chosen`, (h, w, 2), the shift of the best patch over each pixel. A patch counts less at its edge."""
    corners, shifts, costs = matches
    least = np.full(chosen.shape[:2], np.inf, np.float32)
    for row, column in np.ndindex(costs.shape):
        y, x = corners[row, column, 0], corners[row, column, 1]
        for i, j in np.ndindex(PATCH * (y >= 0), PATCH):
            cost = costs[row, column] * (1 + 0.1 * ((i - 3.5) * (i - 3.5) + (j - 3.5) * (j - 3.5)))
            if cost < least[y + i, x + j]:
                least[y + i, x + j] = cost
                chosen[y + i, x + j, 0], chosen[y + i, x + j, 1] = shifts[row, column, 0], shifts[row, column, 1]
