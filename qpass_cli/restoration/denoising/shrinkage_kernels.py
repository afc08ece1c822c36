"""Kernels that shrink batches of patch spectra, in which the noise has unit variance. `patch_dct` has the shapes."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.lanes import if_greater, load, splat, store
from qpass_cli.runtime.jit import helper, kernel


@kernel
def colour_covariance(batch: Float32, out: Float32) -> None:
    """Write each group's covariance of colours to `out`, (block, 3, 3, lane), summed over all coefficients but DC."""
    for b in range(batch.shape[1]):
        xx = xy = xz = yy = yz = zz = splat(0)
        for i in range(1, batch.shape[2]):
            for j in range(batch.shape[3]):
                x, y, z = load(batch, (0, b, i, j, 0)), load(batch, (1, b, i, j, 0)), load(batch, (2, b, i, j, 0))
                xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
        for index, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
            store(out, (b, index // 3, index % 3, 0), value)


@kernel
def turn_colours(batch: Float32, turns: Float32) -> None:
    """Multiply each colour, as a row, by its group's matrix in `turns`, (block, 3, 3, lane). In place."""
    for b in range(batch.shape[1]):
        for i in range(batch.shape[2]):
            for j in range(batch.shape[3]):
                x, y, z = load(batch, (0, b, i, j, 0)), load(batch, (1, b, i, j, 0)), load(batch, (2, b, i, j, 0))
                for k in range(3):
                    turned = x * load(turns, (b, 0, k, 0)) + y * load(turns, (b, 1, k, 0))
                    store(batch, (k, b, i, j, 0), turned + z * load(turns, (b, 2, k, 0)))


@helper
def _butterflies(line: Float32, distance: int) -> None:
    """One level of the Haar transform, in place. It is its own inverse."""
    half = splat(np.sqrt(0.5))
    for j in range(0, len(line), 2 * distance):
        p, q = load(line, (j, 0)) * half, load(line, (j + distance, 0)) * half
        store(line, (j, 0), p + q)
        store(line, (j + distance, 0), p - q)


@kernel
def hard_threshold(batch: Float32, threshold: float, kept: Float32) -> None:
    """Zero, in place, what is under `threshold` in the Haar transform across each group, of a power of two patches.

    kept: (block, lane), to which the number of coefficients that survive is added.
    """
    levels, least = int(np.log2(batch.shape[3])), splat(threshold * threshold)
    for channel, b in np.ndindex(batch.shape[:2]):
        count = load(kept, (b, 0))
        for i in range(batch.shape[2]):
            line = batch[channel, b, i]
            for level in range(levels):
                _butterflies(line, 1 << level)
            for j in range(1 if i == 0 else 0, len(line)):
                value = load(line, (j, 0))
                keep = if_greater(value * value, least, splat(1), splat(0))
                store(line, (j, 0), value * keep)
                count += keep
            for level in range(levels - 1, -1, -1):
                _butterflies(line, 1 << level)
        store(kept, (b, 0), count)


@kernel
def centre(matrices: Float32, means: Float32, variances: Float32) -> None:
    """Subtract the mean patch from `matrices`, (block, coefficient, patch, lane), in place.

    `means` and `variances` are outputs, each (block, coefficient, lane).
    """
    share = splat(1 / matrices.shape[2])
    for b, i in np.ndindex(matrices.shape[:2]):
        total, squares = splat(0), splat(0)
        for j in range(matrices.shape[2]):
            total += load(matrices, (b, i, j, 0))
        for j in range(matrices.shape[2]):
            value = load(matrices, (b, i, j, 0)) - total * share
            store(matrices, (b, i, j, 0), value)
            squares += value * value
        store(means, (b, i, 0), total * share)
        store(variances, (b, i, 0), squares * share)


@kernel
def combine(matrices: Float32, gains: Float32, low_rank: Float32, means: Float32) -> None:
    """Multiply each row of `matrices` by its gain, and add its row of `low_rank` and its mean, in place."""
    for b, i in np.ndindex(matrices.shape[:2]):
        gain, mean = load(gains, (b, i, 0)), load(means, (b, i, 0))
        for j in range(matrices.shape[2]):
            store(matrices, (b, i, j, 0), load(matrices, (b, i, j, 0)) * gain + load(low_rank, (b, i, j, 0)) + mean)
