"""Choosing corners that are spread over a picture, and finding them in another."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qpass_cli.arrays import Float32, Float64, Indices, Mask
from qpass_cli.imaging.smoothing import box_mean
from qpass_cli.linalg.batch.lanes import LANES, load, splat, store
from qpass_cli.runtime.jit import helper, kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser

_REACH, _SEARCH = 6, 3  # The radius of a patch, and of the search around it, in pixels.
_SIDE, _SHIFTS = 2 * _REACH + 1, 2 * _SEARCH + 1
_AREA = _SIDE + _SHIFTS - 1
_CELLS = 240
_LEAST_STRENGTH = 0.4  # The mean squared gradient in the weakest direction, in levels of 255.
# On a plain ground, a corner must be this many times as strong as the median place, which shows only noise.
_OVER_GROUND = 4
_LEAST_CORRELATION = 0.7


class Corners:
    """The strongest corner in each cell of a grid, by Shi and Tomasi's measure.

    If `crowded`, the cells are made so small that the strongest parts of the picture alone fill as many. That is for
    tiny pictures, and for a few things on a plain ground.
    """

    def __init__(self, plane: Float32, *, crowded: bool = False) -> None:
        self.places, edge = np.zeros((0, 2)), _REACH + 1
        if min(plane.shape) < 2 * edge + 2:
            return
        down, across = np.array(np.gradient(plane))
        yy, xy, xx = (box_mean(product, _SIDE - 2) for product in (down**2, down * across, across**2))
        strength = ((yy + xx) / 2 - np.sqrt(np.square((yy - xx) / 2) + np.square(xy)))[edge:-edge, edge:-edge]
        if crowded:
            least = min(_OVER_GROUND * float(np.median(strength[::2, ::2])), float(strength.max()) / _OVER_GROUND)
            least = max(least, _LEAST_STRENGTH)
            cell = max(2, int(np.sqrt(np.count_nonzero(strength > least) / _CELLS)))
        else:
            least, cell = _LEAST_STRENGTH, max(_REACH + 3, int(np.sqrt(strength.size / _CELLS)))
        y, x = _peaks(strength, min(cell, *strength.shape), least) + edge
        if not len(y):
            return
        self.places = np.column_stack([x, y]).astype(np.float64)

        def patches(values: Float32) -> Float32:
            flat = sliding_window_view(values, (_SIDE, _SIDE))[y - _REACH, x - _REACH].reshape(len(y), _SIDE**2)
            return flat - flat.mean(axis=1, keepdims=True)

        sizes = np.linalg.norm(patches(plane), axis=1, keepdims=True)
        self._patches = patches(plane) / sizes
        # These matrices make Lucas and Kanade's step: they map a patch's residual to the shift that explains it.
        gradients = np.stack([patches(across) / sizes, patches(down) / sizes], axis=1)
        inverses = np.linalg.pinv(gradients @ gradients.transpose(0, 2, 1), hermitian=True)
        self._to_shift = np.ascontiguousarray(inverses @ gradients, np.float32)

    def track(self, plane: Float32, matrix: Float64) -> tuple[Float64, Float64, int]:
        """Look for the corners near where `matrix` puts them in `plane`.

        Return the places of those found, their remaining shifts, and how many corners were in view.
        """
        if not len(self.places):
            return self.places, self.places, 0
        shifts, found = np.empty_like(self.places), np.zeros(len(self.places), bool)
        area, sums = np.zeros((_AREA, _SIDE + LANES), np.float32), np.empty((3, LANES), np.float32)
        plane, matrix = np.ascontiguousarray(plane), np.ascontiguousarray(matrix)
        in_view = _track(plane, matrix, self.places, self._patches, self._to_shift, area, sums, shifts, found)
        return self.places[found], shifts[found], in_view


def _peaks(strength: Float32, cell: int, least: float) -> Indices:
    """Return the rows and the columns of the strongest place in each cell, where that is over `least`."""
    cells = sliding_window_view(strength, (cell, cell))[::cell, ::cell]
    rows, columns = np.nonzero(cells.max(axis=2).max(axis=2) > least)
    within = np.divmod(cells[rows, columns].reshape(len(rows), cell**2).argmax(axis=1), cell)
    return np.array(within) + cell * np.array([rows, columns])


@helper
def _moved(matrix: Float64, x: float, y: float) -> tuple[float, float]:
    scale = 1 / greater(matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2], 1e-6)
    across, down = matrix[0, 0] * x + matrix[0, 1] * y, matrix[1, 0] * x + matrix[1, 1] * y
    return (across + matrix[0, 2]) * scale, (down + matrix[1, 2]) * scale


@helper
def _sample_area(plane: Float32, matrix: Float64, x: float, y: float, area: Float32) -> None:
    """Fill `area` with the plane around a moved place, less its mean, which keeps sums of squares precise."""
    height, width, total = plane.shape[0], plane.shape[1], 0.0
    for i in range(_AREA):
        for j in range(_AREA):
            across, down = _moved(matrix, x + j - _AREA // 2, y + i - _AREA // 2)
            across, down = lesser(greater(across, 0.0), width - 1.001), lesser(greater(down, 0.0), height - 1.001)
            left, right, further = unsigned(int(across)), unsigned(int(across) + 1), across - int(across)
            above, below = plane[unsigned(int(down))], plane[unsigned(int(down) + 1)]
            upper = above[left] + further * (above[right] - above[left])
            value = upper + (down - int(down)) * (below[left] + further * (below[right] - below[left]) - upper)
            area[i, j] = value
            total += value
    for i in range(_AREA):
        for j in range(_AREA):
            area[i, j] -= np.float32(total / _AREA**2)


@kernel
def _track(
    plane: Float32,
    matrix: Float64,
    places: Float64,
    patches: Float32,
    to_shift: Float32,
    area: Float32,
    sums: Float32,
    shifts: Float64,
    found: Mask,
) -> int:
    """Fill `shifts` and `found`, and return how many corners are in view. `area` and `sums` are work space."""
    in_view = 0
    for corner in range(len(places)):
        x, y = _moved(matrix, places[corner, 0], places[corner, 1])
        if not (_REACH <= x < plane.shape[1] - _REACH and _REACH <= y < plane.shape[0] - _REACH):
            continue
        in_view += 1
        _sample_area(plane, matrix, places[corner, 0], places[corner, 1], area)
        patch, best, gain, mean, top, left = patches[corner], _LEAST_CORRELATION, 0.0, 0.0, 0, 0
        for down in range(_SHIFTS):
            products = totals = squares = splat(0)  # Each lane has one shift across.
            for i in range(_SIDE):
                for j in range(_SIDE):
                    values = load(area, (down + i, j))
                    products += splat(patch[i * _SIDE + j]) * values
                    totals += values
                    squares += values * values
            store(sums, (0, 0), products)
            store(sums, (1, 0), totals)
            store(sums, (2, 0), squares)
            for across in range(_SHIFTS):
                size = np.sqrt(greater(sums[2, across] - sums[1, across] * sums[1, across] / _SIDE**2, 1e-2))
                if sums[0, across] > best * size:
                    best, gain, mean = sums[0, across] / size, sums[0, across], sums[1, across] / _SIDE**2
                    top, left = down, across
        if gain:
            fine_x = fine_y = 0.0
            for i in range(_SIDE):
                for j in range(_SIDE):
                    miss = (area[top + i, left + j] - mean) / gain - patch[i * _SIDE + j]
                    fine_x -= to_shift[corner, 0, i * _SIDE + j] * miss
                    fine_y -= to_shift[corner, 1, i * _SIDE + j] * miss
            shifts[corner, 0], shifts[corner, 1] = left - _SEARCH + fine_x, top - _SEARCH + fine_y
            found[corner] = -1 < fine_x < 1 and -1 < fine_y < 1
    return in_view
