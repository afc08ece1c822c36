"""Block matching: an exhaustive search for similar patches, in a window around each reference.

Planes are (channel, height, width + PADDING) float32; the spare columns let a vector load run past the edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32, Indices
from qpass_cli.linalg.batch.lanes import LANES, if_greater, load, lowest_bit, splat, store, sum_of_lanes, where_greater
from qpass_cli.runtime.jit import helper, kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser

PADDING = 2 * LANES

Corner = tuple[int, int]

_FAR = 1e30
# Among equal patches the nearer one wins, so that the reference itself comes first.
_TIE_BREAK = 1e-4
_SLACK = 6  # A shortlist may be this much longer than was asked, which saves bisecting to the end.


class _Scratch(NamedTuple):
    distances: Float32  # The distance of every patch in the window.
    pitch: int  # The length of a row of `distances`.
    listed: Indices  # The places of the shortlisted patches.
    keys: Float32  # Their distances over the whole patch.
    lanes: Float32  # The numbers 0, 1, 2 and so on, one in each lane.


def match_blocks(
    planes: Float32,
    references: Indices,
    patch_size: int,
    search_radius: int,
    shortlist_extra: int,
    subsampling: int,
    groups: Indices,
    spreads: Float32,
) -> None:
    """Find the patches that are nearest to each reference patch, by their sum of squared differences.

    planes: what is compared.
    references: (group, 2), the row and column of each reference's top left corner.
    patch_size, search_radius: in pixels. The search window is a square around the reference.
    shortlist_extra, subsampling: every `subsampling`th row and column of the first plane picks a shortlist with
        `shortlist_extra` patches too many, and the whole patches choose among those.
    groups: out, (group, patch). The flat places of the corners, nearest first, which is the reference itself.
    spreads: out, (group,). The sum of each group's squared distances.
    """
    pitch = LANES if 2 * search_radius < LANES else (2 * search_radius + 2 * LANES) // (2 * LANES) * 2 * LANES
    longest = groups.shape[1] + shortlist_extra + _SLACK
    distances, keys = (np.empty(size, np.float32) for size in ((2 * search_radius + 2) * pitch, longest + LANES))
    scratch = _Scratch(distances, pitch, np.empty(longest, np.int64), keys, np.arange(LANES, dtype=np.float32))
    _match(planes, references, patch_size, search_radius, subsampling, scratch, groups, spreads)


@kernel
def _match(
    planes: Float32,
    references: Indices,
    patch_size: int,
    search_radius: int,
    subsampling: int,
    scratch: _Scratch,
    groups: Indices,
    spreads: Float32,
) -> None:
    """Run the search of `match_blocks`, with the scratch arrays in `scratch`."""
    (distances, pitch, listed, keys, lanes), width = scratch, planes.shape[2]
    last_row, last_column = planes.shape[1] - patch_size, width - PADDING - patch_size
    limit = 100.0
    for g in range(len(references)):
        top, left = references[g, 0], references[g, 1]
        rows, columns = (
            (greater(0, top - search_radius), lesser(last_row, top + search_radius)),
            (greater(0, left - search_radius), lesser(last_column, left + search_radius)),
        )
        end = _measure(
            planes,
            (top, left),
            patch_size,
            subsampling,
            window=(rows, columns),
            pitch=pitch,
            lanes=lanes,
            distances=distances,
        )
        wanted = lesser(len(listed) - _SLACK, (rows[1] - rows[0] + 1) * (columns[1] - columns[0] + 1))
        limit, found = _limit_for(distances, end, wanted, limit), 0
        for start in range(0, end, LANES):
            bits = where_greater(splat(limit), load(distances, (start,)))
            while bits and found < len(listed):
                index, bits = start + lowest_bit(bits), bits & bits - 1
                listed[found], found = index, found + 1
        for slot in range(found):
            row = np.int64(np.uint32(listed[slot]) // np.uint32(pitch))
            y, x = rows[0] + row, columns[0] + listed[slot] - row * pitch
            listed[slot] = y * width + x
            keys[slot] = _distance(planes, (top, left), (y, x), patch_size, lanes) + _TIE_BREAK * (
                (y - top) * (y - top) + (x - left) * (x - left)
            )
        spreads[g] = _take_nearest(keys, listed, found, top * width + left, groups[g])


@helper
def _measure(
    planes: Float32,
    reference: Corner,
    size: int,
    skip: int,
    window: tuple[tuple[int, int], tuple[int, int]],
    pitch: int,
    lanes: Float32,
    distances: Float32,
) -> int:
    """Write the distance in the first plane of each patch in the window to `distances`. Return how many it holds.

    `window` has the first and last row, and the first and last column. `pitch` and `lanes` are as in `_Scratch`.
    """
    (top, left), (rows, columns) = reference, window
    place, first = 0, (size - 1) % skip // 2
    # Two vectors at a time: side by side, or in a narrow window, from two rows.
    row_step, sideways = (2, 0) if pitch == LANES else (1, LANES)
    for row in range(rows[0], rows[1] + 1, row_step):
        other_row = lesser(row + row_step - 1, rows[1])
        for column in range(columns[0], columns[0] + pitch, 2 * LANES):
            near, far = splat(0), splat(0)
            i = first if column <= columns[1] else size
            while i < size:
                j = first
                while j < size:
                    value = splat(planes[0, unsigned(top + i), unsigned(left + j)])
                    a = load(planes, (0, row + i, column + j)) - value
                    b = load(planes, (0, other_row + i, column + j + sideways)) - value
                    near, far = near + a * a, far + b * b
                    j += skip
                i += skip
            for y, x, total in ((row, column, near), (other_row, column + sideways, far)):
                across = load(lanes, (0,)) + splat(x - left)
                biased = total + (across * across + splat((y - top) * (y - top))) * splat(_TIE_BREAK)
                store(distances, (place,), if_greater(across, splat(columns[1] - left), splat(_FAR), biased))
                place += LANES
    return (rows[1] - rows[0] + 1) * pitch


@helper
def _count_under(values: Float32, end: int, limit: float) -> int:
    total = splat(0)
    for start in range(0, end, LANES):
        total += if_greater(splat(limit), load(values, (start,)), splat(1), splat(0))
    return int(sum_of_lanes(total))


@helper
def _limit_for(distances: Float32, end: int, wanted: int, limit: float) -> float:
    """Return a limit that about `wanted` distances are under.

    Vectorised bisection is far quicker than a sorted list.
    """
    low, high = 0.0, _FAR
    for _ in range(60):
        found = _count_under(distances, end, limit)
        if wanted <= found <= wanted + _SLACK:
            return limit
        low, high = (limit, high) if found < wanted else (low, limit)
        limit = 2.5 * limit if high == _FAR else limit / 2.5 if low == 0 else (low + high) / 2
    return greater(low, _TIE_BREAK / 2)


@helper
def _distance(planes: Float32, reference: Corner, candidate: Corner, size: int, lanes: Float32) -> float:
    (top, left), (row, column) = reference, candidate
    total = splat(0)
    for channel in range(len(planes)):
        for i in range(size):
            difference = load(planes, (channel, row + i, column)) - load(planes, (channel, top + i, left))
            total += difference * difference
    return sum_of_lanes(if_greater(splat(size), load(lanes, (0,)), total, splat(0)))


@helper
def _take_nearest(keys: Float32, listed: Indices, found: int, own: int, group: Indices) -> float:
    """Fill `group` with the nearest patches in order, and return their spread. The reference fills any spare slots."""
    store(keys, (found,), splat(_FAR))
    for slot in range(len(group)):
        group[slot] = -1
    spread = 0.0
    for index in range(found):
        slot = _count_under(keys, found, keys[index])
        while slot < len(group) and group[slot] >= 0:
            slot += 1
        if slot < len(group):
            group[slot], spread = listed[index], spread + keys[index]
    for slot in range(lesser(found, len(group)), len(group)):
        group[slot] = own
    return spread
