"""The decoder's bilateral filter. It works hard only near strong edges, where ringing is, and so spares texture."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.codec.coders.blocks.constants import DERINGING_CONTRAST, DERINGING_TAPS, UNIT
from qpass_cli.codec.transform.painting import MARGIN
from qpass_cli.linalg.batch.lanes import LANES, if_greater, load, splat, store
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

_TAPS = np.concatenate([DERINGING_TAPS, -DERINGING_TAPS])
_SQUARED_CONTRAST = DERINGING_CONTRAST**2


def dering(padded: Float32, reach: float, own_weight: float) -> Float32:
    """Filter planes that have a margin of MARGIN samples. Colours further apart than `reach` are never mixed."""
    planes = np.empty((len(padded), padded.shape[1] - 2 * MARGIN, padded.shape[2] - 2 * MARGIN), np.float32)
    extremes, contrasts = np.empty((2, padded.shape[2]), np.float32), np.empty(planes.shape[2], np.float32)
    _filter(np.ascontiguousarray(padded), reach, own_weight, planes, extremes, contrasts)
    return planes


@kernel
def _filter(
    padded: Float32, reach: float, own_weight: float, planes: Float32, extremes: Float32, contrasts: Float32
) -> None:
    """Fill `planes` from `padded`. `extremes` and `contrasts` are scratch arrays, with a value for each column."""
    channels, height, width = planes.shape
    # A grey picture counts its one plane three times.
    second, third, share = lesser(1, channels - 1), channels - 1, channels / 3
    for top in range(0, height, UNIT):
        for left in range(0, width, UNIT):
            contrasts[left] = 0
        for channel in range(channels):
            for x in range(0, width + 2 * MARGIN, LANES):
                low = high = load(padded, (channel, top + MARGIN, x))
                for y in range(top + MARGIN - UNIT, top + MARGIN + 2 * UNIT):
                    value = load(padded, (channel, y, x))
                    low, high = if_greater(low, value, value, low), if_greater(value, high, value, high)
                store(extremes, (0, x), low)
                store(extremes, (1, x), high)
            for left in range(0, width, UNIT):
                least, most = extremes[0, left + MARGIN], extremes[1, left + MARGIN]
                for x in range(left + MARGIN - UNIT, left + MARGIN + 2 * UNIT):
                    least, most = lesser(least, extremes[0, np.uint64(x)]), greater(most, extremes[1, np.uint64(x)])
                contrasts[left] += (most - least) * (most - least)
        for left in range(0, width, UNIT):
            scale = share / (lesser(reach * reach, _SQUARED_CONTRAST * contrasts[left]) + 1e-4)
            for x in range(left, left + UNIT):
                contrasts[x] = scale
        for y in range(top, top + UNIT):
            for x in range(0, width, LANES):
                row, column, scales = y + MARGIN, x + MARGIN, load(contrasts, (x,))
                a, b, c = (
                    load(padded, (0, row, column)),
                    load(padded, (second, row, column)),
                    load(padded, (third, row, column)),
                )
                total, sum_a, sum_b, sum_c = splat(own_weight), splat(0), splat(0), splat(0)
                for tap in range(len(_TAPS)):
                    i, j = row + _TAPS[tap, 0], column + _TAPS[tap, 1]
                    da, db, dc = (
                        load(padded, (0, i, j)) - a,
                        load(padded, (second, i, j)) - b,
                        load(padded, (third, i, j)) - c,
                    )
                    weight = splat(1) - (da * da + db * db + dc * dc) * scales
                    weight = if_greater(weight, splat(0), weight * weight, splat(0))
                    total, sum_a, sum_b, sum_c = (
                        total + weight,
                        sum_a + weight * da,
                        sum_b + weight * db,
                        sum_c + weight * dc,
                    )
                store(planes, (third, y, x), c + sum_c / total)
                store(planes, (second, y, x), b + sum_b / total)
                store(planes, (0, y, x), a + sum_a / total)
