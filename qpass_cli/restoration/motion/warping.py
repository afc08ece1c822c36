"""Resampling a picture through a homography."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Float64, Mask
from qpass_cli.restoration.motion.compensation import FILTERS, PHASES, TAPS
from qpass_cli.runtime.jit import kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser
from qpass_cli.runtime.threads import thread_map

_STRIP_ROWS = 64


def warped(image: Float32, matrix: Float64) -> tuple[Float32, Mask]:
    """Return the image sampled at `matrix` times (x, y, 1) for each pixel, and whether each sample lies within it."""
    result, inside = np.empty_like(image), np.empty(image.shape[:2], bool)

    def strip(top: int) -> None:
        rows = slice(top, top + _STRIP_ROWS)
        _warp(image, np.ascontiguousarray(matrix), FILTERS, top, result[rows], inside[rows])

    thread_map(strip, range(0, len(image), _STRIP_ROWS))
    return result, inside


@kernel
def _warp(image: Float32, matrix: Float64, filters: Float32, top: int, result: Float32, inside: Mask) -> None:
    """Fill `result` and `inside`, which hold the rows from `top` on. `filters` has the taps for each phase."""
    last_row, last_column = image.shape[0] - 1, image.shape[1] - 1
    for row in range(len(result)):
        for column in range(image.shape[1]):
            depth = greater(matrix[2, 0] * column + matrix[2, 1] * (top + row) + matrix[2, 2], 1e-6)
            x = (matrix[0, 0] * column + matrix[0, 1] * (top + row) + matrix[0, 2]) / depth
            y = (matrix[1, 0] * column + matrix[1, 1] * (top + row) + matrix[1, 2]) / depth
            inside[row, column] = -0.25 <= x <= last_column + 0.25 and -0.25 <= y <= last_row + 0.25
            across = int(lesser(greater(x, 0.0), last_column) * PHASES + 0.5)
            down = int(lesser(greater(y, 0.0), last_row) * PHASES + 0.5)
            red = green = blue = np.float32(0)
            for i in range(TAPS):
                line = image[unsigned(lesser(greater(down // PHASES + i - (TAPS // 2 - 1), 0), last_row))]
                r = g = b = np.float32(0)
                for j in range(TAPS):
                    at = unsigned(lesser(greater(across // PHASES + j - (TAPS // 2 - 1), 0), last_column))
                    tap = filters[unsigned(across % PHASES), j]
                    r, g, b = r + tap * line[at, 0], g + tap * line[at, 1], b + tap * line[at, 2]
                tap = filters[unsigned(down % PHASES), i]
                red, green, blue = red + tap * r, green + tap * g, blue + tap * b
            result[row, column, 0], result[row, column, 1], result[row, column, 2] = red, green, blue
