"""Taking what a hole hides from the frames that show it.

Each missing pixel is followed through the clip, both ways, until it comes into view, and is sampled there once. A ring
of known pixels around the holes travels along, and shows how well that frame fits.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Indices, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.restoration.motion.compensation import FILTERS, PHASES, TAPS
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import dilated
from qpass_cli.restoration.raster.tiles import bounding_box, widened
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

_RING = 4  # Its width in pixels.
_MOST_DOUBT = 3.0  # In pixels. A path that may be further off than this is given up.
# A frame fits if it misses the ring by less than this many times what a smooth fill would, plus this many levels.
_FIT, _LEAST_MISS = 1.5, 2.0
_UNKNOWN_TAPS = 0.04  # The share of the interpolation's weight that may fall on unknown pixels.


@dataclass
class Source:
    """A frame that others may borrow from."""

    layer: Layer  # Once the frame has been filled, this is the result.
    known: Mask
    back: Float32 | None = None  # The motion to the frame before, and to the one after. None ends every path.
    onward: Float32 | None = None
    made_up: Mask | None = None  # The pixels that were filled from nothing, once the frame has been filled.


class Borrowed(NamedTuple):
    rows: Indices
    columns: Indices
    values: Float32  # (pixel, 3), in levels of the frame's layer.


def borrow(frame: Source, holes: Mask, before: Sequence[Source], after: Sequence[Source]) -> Borrowed:
    """Find the pixels of the holes in the frames `before` and `after`, each of which starts with the nearest.

    What no frame shows is taken from where it was made up, so that a fill moves with the scene.
    """
    search = _Search(frame, holes)
    everything = np.arange(len(search.places))
    for side, is_onward in ((before, False), (after, True)):
        # Beside a shadow or a passer-by, the motion can be wrong where no motion at all is right.
        for follows in (True, False):
            search.look(everything, _path(frame, side, is_onward=is_onward), follows=follows)
    search.look(np.flatnonzero(search.weights == 0), _path(frame, before, is_onward=False), in_fills=True)
    found = search.weights > 0
    rows, columns = search.places[found].astype(np.intp).T
    return Borrowed(rows, columns, (search.sums[found] / search.weights[found, None]).astype(np.float32))


def _path(frame: Source, side: Sequence[Source], *, is_onward: bool) -> Iterator[tuple[Float32, Source]]:
    for other in side:
        if (motion := frame.onward if is_onward else frame.back) is None:
            return
        yield motion, (frame := other)


class _Search:
    """The weighted sums of what has been found for each missing pixel of one frame."""

    def __init__(self, frame: Source, holes: Mask) -> None:
        box = widened(bounding_box(holes), 2 * _RING, holes.shape).window
        self._corner, known, holes = np.array([side.start for side in box]), frame.known[box], holes[box]
        image, ring = frame.layer.read(box, ~known), dilated(holes, 2 * _RING + 1) & known
        self.places, self._ring = ((np.argwhere(mask) + self._corner).astype(np.float32) for mask in (holes, ring))
        self._grid, self._ring_values = (len(holes) // BLOCK + 1, holes.shape[1] // BLOCK + 1), image[ring]
        self.sums, self.weights = np.zeros((len(self.places), 3)), np.zeros(len(self.places))
        self._allowed = np.full(len(self.places), _LEAST_MISS)
        if ring.any() and (outside := known & ~ring).any():
            guessed = self._spread(self._ring, (smooth_fill(image, outside) - image)[ring], self.places)
            # A guess gets worse towards the middle of a hole.
            self._allowed += _FIT * guessed * np.sqrt(ndimage.distance_transform_cdt(holes)[holes] / _RING + 0.75)

    def look(
        self, wanted: Indices, path: Iterator[tuple[Float32, Source]], *, follows: bool = True, in_fills: bool = False
    ) -> None:
        """Follow the `wanted` pixels along the path, and add the first fitting sight of each to the sums."""
        points, ring = (np.pad(places, ((0, 0), (0, 1))) for places in (self.places[wanted], self._ring))
        last_seen = None
        for distance, (motion, source) in enumerate(path, 1):
            seen = source.made_up if in_fills else source.known
            if not len(wanted) or seen is None:
                return
            if follows and motion[..., :2].any():
                _advance(points, motion), _advance(ring, motion)
                is_alive = points[:, 2] < _MOST_DOUBT
                wanted, points = wanted[is_alive], points[is_alive]
            elif seen is last_seen:
                continue
            sighted, last_seen = np.flatnonzero(_is_on(seen, points)), seen
            if in_fills:  # A fill that has not moved is left to `FillMemory`, which keeps it exactly.
                sighted = sighted[(points[sighted, :2] != self.places[wanted[sighted]]).any(axis=1)]
            values, is_taken = _sampled(source, points[sighted], is_filled=in_fills)
            if not is_taken.any() or (fit := self._fit(source, ring, self.places[wanted[sighted]])) is None:
                continue
            offset, misses = fit
            is_taken &= misses < self._allowed[wanted[sighted]]
            weights = (misses + _LEAST_MISS * (1 + points[sighted, 2]))[is_taken] ** -4.0 / distance
            taken = sighted[is_taken]
            self.sums[wanted[taken]] += weights[:, None] * (values[is_taken] + offset)
            self.weights[wanted[taken]] += weights
            wanted, points = np.delete(wanted, taken), np.delete(points, taken, axis=0)

    def _fit(self, source: Source, ring: Float32, places: Float32) -> tuple[Float32, Float32] | None:
        """Return the change of light from the source, and how far it misses the ring around each of the places."""
        sighted = np.flatnonzero((ring[:, 2] < _MOST_DOUBT) & _is_on(source.known, ring))
        values, is_known = _sampled(source, ring[sighted], is_filled=False)
        if len(sighted := sighted[is_known]) < BLOCK:
            return None
        misses = self._ring_values[sighted] - values[is_known]
        offset = np.median(misses, axis=0)
        return offset, self._spread(self._ring[sighted], misses - offset, places)

    def _spread(self, ring: Float32, misses: Float32, places: Float32) -> Float32:
        """Return the root mean square of the ring's misses, interpolated at the places."""

        def cells_of(points: Float32) -> Array:
            return np.ravel_multi_index(tuple((points.astype(np.intp) - self._corner).T // BLOCK), self._grid)

        cells, size = cells_of(ring), self._grid[0] * self._grid[1]
        counts, sums = (np.bincount(cells, each, size) for each in (None, np.square(misses).mean(axis=1)))
        means = np.sqrt(sums / np.maximum(counts, 1)).astype(np.float32).reshape(*self._grid, 1)
        return smooth_fill(means, counts.reshape(self._grid) > 0).ravel()[cells_of(places)]


def _is_on(mask: Mask, points: Float32) -> Mask:
    rows, columns = np.rint(points[:, :2]).astype(np.intp).T
    is_inside = (rows >= 0) & (rows < len(mask)) & (columns >= 0) & (columns < mask.shape[1])
    return is_inside & mask.take(rows * mask.shape[1] + columns, mode="clip")


def _sampled(source: Source, points: Float32, *, is_filled: bool) -> tuple[Float32, Mask]:
    """Return the source's colour at the points, and which of them it shows. `is_filled` lets its fill count."""
    values, is_known = np.empty((len(points), 3), np.float32), np.empty(len(points), bool)
    if len(points):
        low, high = np.maximum(points[:, :2].min(axis=0).astype(int) - TAPS, 0), points[:, :2].max(axis=0) + TAPS
        box = slice(low[0], int(high[0])), slice(low[1], int(high[1]))
        unknown = ~source.known[box] & (not is_filled)
        image = np.nan_to_num(source.layer.read(box, unknown), copy=False)
        _interpolate(image, unknown, (points[:, :2] - low).astype(np.float32), FILTERS, values, is_known)
    return values, is_known


@kernel
def _advance(points: Float32, motion: Float32) -> None:
    """Add to each point, which is a row, a column and a doubt, the motion interpolated between the nearest blocks."""
    last_row, last_column = motion.shape[0] - 1, motion.shape[1] - 1
    for index in range(len(points)):
        y = lesser(greater((points[index, 0] + 0.5) / BLOCK - 0.5, 0.0), last_row)
        x = lesser(greater((points[index, 1] + 0.5) / BLOCK - 0.5, 0.0), last_column)
        top, left = int(y), int(x)
        bottom, right = lesser(top + 1, last_row), lesser(left + 1, last_column)
        for part in range(3):
            above = motion[top, left, part] + (x - left) * (motion[top, right, part] - motion[top, left, part])
            below = motion[bottom, left, part] + (x - left) * (motion[bottom, right, part] - motion[bottom, left, part])
            points[index, part] += above + (y - top) * (below - above)


@kernel
def _interpolate(
    image: Float32, unknown: Mask, points: Float32, filters: Float32, values: Float32, is_known: Mask
) -> None:
    """Sample the image at the points, through its known pixels alone."""
    for index in range(len(points)):
        y, x = (int(greater(points[index, 0], 0.0) * PHASES + 0.5), int(greater(points[index, 1], 0.0) * PHASES + 0.5))
        red = green = blue = total = lost = 0.0
        for i in range(TAPS):
            row = lesser(greater(y // PHASES + i + 1 - TAPS // 2, 0), image.shape[0] - 1)
            for j in range(TAPS):
                column = lesser(greater(x // PHASES + j + 1 - TAPS // 2, 0), image.shape[1] - 1)
                tap = filters[y % PHASES, i] * filters[x % PHASES, j]
                if unknown[row, column]:
                    lost += greater(tap, -tap)
                else:
                    red, green = red + tap * image[row, column, 0], green + tap * image[row, column, 1]
                    blue, total = blue + tap * image[row, column, 2], total + tap
        is_known[index], total = lost < _UNKNOWN_TAPS, greater(total, 0.5)
        values[index, 0], values[index, 1], values[index, 2] = red / total, green / total, blue / total
