"""The hot loops of denoising: take the DCTs of patches into a batch, and add them back.

Planes are padded as for `block_matching`.
A batch is (channel, block, coefficient, patch, lane), with one group in each lane, and `places` (block, patch, lane).
"""

from __future__ import annotations

import math

from qpass_cli.arrays import Float32, Indices
from qpass_cli.linalg.batch.kernels import Lanes
from qpass_cli.linalg.batch.lanes import LANES, add_rows, load, load_rows, splat, store
from qpass_cli.runtime.jit import helper, kernel, unsigned
from qpass_cli.runtime.primitives import flattened

# The side of a patch. BM3D's 8 costs twice as much, and is no better once the octaves take the low frequencies.
PATCH = 6

Line = tuple[Lanes, ...]

# The DCT-II of six values, split into its even and odd halves. _Ck is the weight sqrt(1/3) cos(k pi / 12).
_C1, _C2, _C3, _C4, _C5 = (math.cos(k * math.pi / 12) / math.sqrt(3) for k in range(1, 6))


@helper
def dct(x: Line) -> Line:
    outer, middle, inner = x[0] + x[5], x[1] + x[4], x[2] + x[3]
    a, b, c = x[0] - x[5], x[1] - x[4], x[2] - x[3]
    return (
        splat(_C3) * (outer + inner + middle),
        splat(_C1) * a + splat(_C3) * b + splat(_C5) * c,
        splat(_C2) * (outer - inner),
        splat(_C3) * (a - b - c),
        splat(_C4) * (outer + inner - middle - middle),
        splat(_C5) * a - splat(_C3) * b + splat(_C1) * c,
    )


@helper
def inverse_dct(x: Line) -> Line:
    mean, second, third, fourth = splat(_C3) * x[0], splat(_C2) * x[2], splat(_C3) * x[3], splat(_C4) * x[4]
    outer, middle, inner = mean + fourth + second, mean - fourth - fourth, mean + fourth - second
    a = splat(_C1) * x[1] + third + splat(_C5) * x[5]
    b = splat(_C3) * (x[1] - x[5]) - third
    c = splat(_C5) * x[1] - third + splat(_C1) * x[5]
    return outer + a, middle + b, inner + c, inner - c, middle - b, outer - a


@helper
def row_of(square: Float32, i: int) -> Line:
    return (
        load(square, (i, 0, 0)), load(square, (i, 1, 0)), load(square, (i, 2, 0)),
        load(square, (i, 3, 0)), load(square, (i, 4, 0)), load(square, (i, 5, 0)),
    )  # fmt: skip


@kernel
def gather(planes: Float32, places: Indices, scales: Float32, square: Float32, batch: Float32) -> None:
    """Write the 2-D DCT of each patch to `batch`.

    scales: (channel, block, coefficient, lane). They multiply the coefficients, to whiten the noise.
    square: room for one patch and a spare row, (PATCH + 1, PATCH, lane).
    """
    flat, width = flattened(planes), planes.shape[2]
    for channel in range(batch.shape[0]):
        for block in range(batch.shape[1]):
            starts, out, scale = places[block], batch[channel, block], scales[channel, block]
            for slot in range(len(starts)):
                for i in range(PATCH):
                    across = dct(load_rows(flat, starts, slot, (channel * planes.shape[1] + i) * width))
                    for v in range(PATCH):
                        store(square, (v, i, 0), across[v])
                for v in range(PATCH):
                    down = dct(row_of(square, v))
                    for u in range(PATCH):
                        store(out, (u * PATCH + v, slot, 0), down[u] * load(scale, (u * PATCH + v, 0)))


@kernel
def scatter(batch: Float32, scales: Float32, window: Float32, places: Indices, square: Float32, sums: Float32) -> None:
    """Reverse `gather`: multiply by `scales`, transform to pixels, apply `window` both ways, and add to `sums`."""
    flat, width, zero = flattened(sums), sums.shape[2], splat(0)
    rim, ring, centre = splat(window[0]), splat(window[1]), splat(window[2])
    for channel in range(batch.shape[0]):
        for block in range(batch.shape[1]):
            starts, given, scale = places[block], batch[channel, block], scales[channel, block]
            for slot in range(len(starts)):
                for v in range(PATCH):
                    for u in range(PATCH):
                        at = u * PATCH + v
                        store(square, (PATCH, u, 0), load(given, (at, slot, 0)) * load(scale, (at, 0)))
                    down = inverse_dct(row_of(square, PATCH))
                    for i in range(PATCH):
                        store(square, (i, v, 0), down[i] * splat(window[i]))
                for i in range(PATCH):
                    x = inverse_dct(row_of(square, i))
                    pixels = x[0] * rim, x[1] * ring, x[2] * centre, x[3] * centre, x[4] * ring, x[5] * rim, zero, zero
                    add_rows(flat, starts, slot, (channel * sums.shape[1] + i) * width, pixels)


@kernel
def count_weights(places: Indices, weights: Float32, totals: Float32) -> None:
    """Add each group's weight, (block, lane), to the plane `totals` at the corners of its patches."""
    flat = flattened(totals)
    for block in range(places.shape[0]):
        for slot in range(places.shape[1]):
            for lane in range(LANES):
                flat[unsigned(places[block, slot, lane])] += weights[block, lane]
