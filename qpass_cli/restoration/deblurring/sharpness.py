"""Whether some part of a picture is in focus, judged by its steepest edges."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask

_CELL = 32
_LEAST_CONTRAST = 20 / 255  # Added to each cell's contrast, so that noise alone is never steep.
_SHARPEST_SHARE, _SHARPEST_CELLS = 0.02, (3, 40)  # How much of the picture must be that sharp.


def sharpness(plane: Float32, usable: Mask) -> float:
    """Return the share of its contrast that the sharpest part climbs in one pixel, in its softest direction.

    Sharp photos have 0.35 to 0.7. A Gaussian blur with a deviation of one pixel leaves about 0.28.
    """
    rows, columns = ((side - 2) // _CELL for side in plane.shape)
    if min(rows, columns) < 1:
        return 0.0

    def shifted(values: Array, down: int, across: int) -> Array:
        return values[down : down + rows * _CELL, 1 + across : 1 + across + columns * _CELL]

    def greatest(values: Array) -> Array:
        return values.reshape(rows, _CELL, -1).max(axis=1).reshape(rows, columns, _CELL).max(axis=2)

    def steepest(down: int, across: int) -> Array:
        steps = shifted(plane, down, across) - shifted(plane, 0, 0)
        np.abs(steps, out=steps)
        steps *= shifted(usable, down, across) | shifted(usable, 0, 0)
        return greatest(steps) / np.hypot(down, across) ** 0.5

    contrast = greatest(shifted(plane, 0, 0)) + greatest(-shifted(plane, 0, 0))
    slopes = np.min([steepest(*step) for step in ((0, 1), (1, 0), (1, 1), (1, -1))], axis=0)
    ranked = np.sort((slopes / (contrast + _LEAST_CONTRAST)).ravel())
    return float(ranked[-min(len(ranked), int(np.clip(_SHARPEST_SHARE * len(ranked), *_SHARPEST_CELLS)))])
