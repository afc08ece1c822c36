"""A separable filter of nine taps, for work that runs many times a frame. It is several times as fast as SciPy's."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Indices
from qpass_cli.runtime.jit import kernel, unsigned

_REACH = 4
_TAPS = 2 * _REACH + 1
BOX = np.full(_TAPS, 1 / _TAPS, np.float32)


def gaussian_taps(deviation: float) -> Float32:
    taps = np.exp(-0.5 * np.square((np.arange(_TAPS) - _REACH) / deviation))
    return (taps / taps.sum()).astype(np.float32)


def mirrored(places: Indices, length: int) -> Indices:
    """Return the places with those outside 0 to `length` reflected back in."""
    places = places % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def blurred(planes: Float32, taps: Float32) -> Float32:
    """Filter the last two axes, with their edges mirrored."""
    height, width = planes.shape[-2:]
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, height, width)
    rows, columns = (mirrored(np.arange(-_REACH, side + _REACH), side) for side in (height, width))
    _blur(stack, taps, rows, columns, np.empty(len(columns), np.float32), result := np.empty_like(stack))
    return result.reshape(planes.shape)


@kernel
def _blur(planes: Float32, taps: Float32, rows: Indices, columns: Indices, line: Float32, result: Float32) -> None:
    """`rows` and `columns` index the planes with their mirrored edges, and `line` is room for one such row."""
    width, reach = unsigned(planes.shape[2]), unsigned(_REACH)
    for index in range(len(planes)):
        for row in range(planes.shape[1]):
            for column in range(width):
                line[column + reach] = 0
            for tap in range(_TAPS):
                source, weight = planes[index, rows[row + tap]], taps[tap]
                for column in range(width):
                    line[column + reach] += weight * source[column]
            for edge in range(_REACH):
                line[edge], line[-1 - edge] = line[columns[edge] + _REACH], line[columns[-1 - edge] + _REACH]
            target = result[index, row]
            for column in range(width):
                total = np.float32(0)
                for tap in range(unsigned(_TAPS)):
                    total += taps[tap] * line[column + tap]
                target[column] = total
