"""Resampling a picture through a homography."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Float64, Mask
from qpass_cli.linalg.batch.lanes import LANES, load, splat, store
from qpass_cli.restoration.motion.compensation import FILTERS, PHASES, TAPS
from qpass_cli.runtime.jit import helper, kernel, signed, unsigned
from qpass_cli.runtime.primitives import greater, lesser
from qpass_cli.runtime.threads import thread_map

_STRIP_ROWS = 256
_BEFORE = TAPS // 2 - 1  # The taps before the sample at or just before a place.
_MARGIN = 12  # The pixels on either side of a line: enough for the taps and for one vector.
_MOST_DRIFT = 0.04  # In pixels, between the ends of a run of pixels that are filtered as one vector.


def warped(image: Float32, matrix: Float64) -> tuple[Float32, Mask]:
    """Return the image sampled at `matrix` times (x, y, 1) for each pixel, and whether each sample lies within it.

    A row of the result lies on a straight line in the image. Each column is interpolated where that line crosses it,
    and those values are then interpolated along the line. That takes 12 taps in place of 36, and suits turns of up to
    about 30 degrees.
    """
    result, inside = np.empty(image.shape, np.float32), np.empty(image.shape[:2], bool)
    samples, matrix = np.ascontiguousarray(image).reshape(-1), np.ascontiguousarray(matrix)

    def strip(top: int) -> None:
        rows, lines = slice(top, top + _STRIP_ROWS), np.zeros((2, 3 * (image.shape[1] + 2 * _MARGIN)), np.float32)
        _warp(samples, len(image), matrix, FILTERS, top, lines, result.reshape(len(image), -1)[rows], inside[rows])

    thread_map(strip, range(0, len(image), _STRIP_ROWS))
    return result, inside


def warped_mask(mask: Mask, matrix: Array) -> Mask:
    """Return the mask at the pixel nearest to `matrix` times (x, y, 1), and False outside it."""
    from PIL import Image

    # Pillow's pixels have their corners, and not their middles, at whole numbers.
    half = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])
    entries = (half @ matrix @ np.linalg.inv(half)).ravel()
    moved = Image.fromarray(mask).transform(mask.shape[::-1], Image.Transform.PERSPECTIVE, entries[:8] / entries[8])
    return np.array(moved)


@helper
def _run_length(drift: float) -> int:
    """Return how many pixels can share one filter, if its phase changes by `drift` from each to the next."""
    return 1 + int(lesser(_MOST_DRIFT / greater(abs(drift), 1e-9), LANES // 3 - 1))


@helper
def _interpolate_down(
    samples: Float32, height: int, width: int, intercept: float, slope: float, filters: Float32, line: Float32
) -> None:
    """Fill `line` with each column's value at the row `intercept + slope * column`, and repeat the outer ones."""
    column, run = 0, _run_length(slope)
    while column < width:
        is_near_end = 3 * column + LANES > 3 * width  # A vector would reach past the row.
        count = 1 if is_near_end else run
        y = lesser(greater(intercept + slope * (column + (count - 1) / 2), 0.0), height - 1)
        down = unsigned(y * PHASES + 0.5)
        taps, top = filters[down % unsigned(PHASES)], signed(down // unsigned(PHASES)) - _BEFORE
        if is_near_end:
            for at in range(3 * column, 3 * column + 3):
                line[3 * _MARGIN + at] = 0
                for i in range(TAPS):
                    line[3 * _MARGIN + at] += (
                        taps[i] * samples[3 * width * lesser(greater(top + i, 0), height - 1) + at]
                    )
        else:
            total = splat(0)
            for i in range(TAPS):
                row = lesser(greater(top + i, 0), height - 1)
                total += splat(taps[i]) * load(samples, (3 * (row * width + column),))
            store(line, (3 * (_MARGIN + column),), total)
        column += count
    for at in range(3 * _MARGIN):
        line[at], line[3 * (_MARGIN + width) + at] = (
            line[3 * _MARGIN + at % 3],
            line[3 * (_MARGIN + width - 1) + at % 3],
        )


@kernel
def _warp(
    samples: Float32,
    height: int,
    matrix: Float64,
    filters: Float32,
    top: int,
    lines: Float32,
    result: Float32,
    inside: Mask,
) -> None:
    """Fill `result`, which is (rows, 3 w), and `inside`, from the row `top` on. `filters` has each phase's taps."""
    width, per_x, per_y, per_depth, crossings, line = (
        inside.shape[1],
        matrix[0, 0],
        matrix[1, 0],
        matrix[2, 0],
        lines[0],
        lines[1],
    )
    for row in range(len(result)):
        first_x = matrix[0, 1] * (top + row) + matrix[0, 2]
        first_y = matrix[1, 1] * (top + row) + matrix[1, 2]
        first_depth = greater(matrix[2, 1] * (top + row) + matrix[2, 2], 1e-6)
        stretch = greater(per_x * first_depth - first_x * per_depth, 1e-6)
        slope = (per_y * first_depth - first_y * per_depth) / stretch
        intercept = (first_y - slope * first_x) / first_depth
        _interpolate_down(samples, height, width, intercept, slope, filters, crossings)
        last_depth = greater(first_depth + per_depth * width, 1e-6)
        run = lesser(_run_length(stretch / first_depth**2 - 1), _run_length(stretch / last_depth**2 - 1))
        for column in range(0, width, run):
            middle = column + (run - 1) / 2
            x = (per_x * middle + first_x) / greater(per_depth * middle + first_depth, 1e-6) - (run - 1) / 2
            across = unsigned(lesser(greater(x + (_MARGIN - _BEFORE), 0.0), width + _MARGIN - 1) * PHASES + 0.5)
            taps, left, total = filters[across % unsigned(PHASES)], signed(across // unsigned(PHASES)), splat(0)
            for i in range(TAPS):
                total += splat(taps[i]) * load(crossings, (3 * (left + i),))
            store(line, (3 * column,), total)
        target, within = result[row], inside[row]
        for at in range(len(target)):
            target[at] = line[at]
        for column in range(width):
            x = (per_x * column + first_x) / greater(per_depth * column + first_depth, 1e-6)
            y = intercept + slope * x
            within[column] = (x >= -0.25) & (x <= width - 0.75) & (y >= -0.25) & (y <= height - 0.75)
