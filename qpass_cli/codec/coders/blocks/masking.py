"""Visual masking: how finely each place deserves to be coded, since contrast hides errors."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Int32, Mask
from qpass_cli.codec.coders.blocks.constants import SCALES_PER_OCTAVE, UNIT
from qpass_cli.codec.coders.blocks.shapes import LEFT, LOG_HEIGHT, LOG_WIDTH, TOP
from qpass_cli.codec.coders.blocks.tuning import MASKING_EXPONENT, MASKING_FLOOR

_INVISIBLE = 1e-3  # The sensitivity under full transparency.


def block_sums(values: Array, height: int, width: int) -> Array:
    rows = values.reshape(-1, height, values.shape[1]).sum(axis=1)
    return (rows.reshape(-1, width) @ np.ones(width, np.float32)).reshape(len(rows), -1)


def _filtered(values: Array, taps: list[float]) -> Float32:
    values = np.pad(values, len(taps) // 2, mode="edge")
    for _ in range(2):
        values = np.sum([tap * values[i : len(values) + i + 1 - len(taps)] for i, tap in enumerate(taps)], axis=0).T
    return values


def sensitivity(luma: Float32, visible: Mask | None) -> Float32:
    """Return the sensitivity of each unit: 1 where the picture is flat, and near 0 where its contrast hides errors.

    It is a mean of inverse variances, so that a block stays fine if any part of it is calm.
    """
    variance = _filtered(luma * luma, [0.2] * 5) - np.square(_filtered(luma, [0.2] * 5))
    each = np.float32(MASKING_FLOOR) / (np.maximum(variance, 0) + np.float32(MASKING_FLOOR))
    if visible is not None:
        each[: len(visible), : visible.shape[1]][~visible] = _INVISIBLE
    return _filtered(block_sums(each, UNIT, UNIT) / UNIT**2, [0.11, 0.78, 0.11])


def block_scales(sensitivities: Float32, blocks: Int32) -> Float32:
    """Return each block's ideal scale. A block spreads its error evenly, so its step follows its mean sensitivity."""
    sums = np.pad(sensitivities.cumsum(axis=0, dtype=np.float64).cumsum(axis=1), (1, 0))
    (top, left), (height, width) = blocks[:, [TOP, LEFT]].T // UNIT, 1 << blocks[:, [LOG_HEIGHT, LOG_WIDTH]].T
    total = sums[top + height, left + width] - sums[top, left + width] - sums[top + height, left] + sums[top, left]
    return (-SCALES_PER_OCTAVE * MASKING_EXPONENT * np.log2(np.maximum(total / (height * width), 1e-6))).astype(
        np.float32
    )
