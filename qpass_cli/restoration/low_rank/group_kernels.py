"""The hot loops around the factorisation: gather groups of patches into a batch, and add them back.

An image is (height, width + PADDING, 3), so that a row of a patch is one run. `places` is (block, patch, lane), and
counts floats from the start of the image. A batch is (block, pixel, patch, channel, lane).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qpass_cli.arrays import Float32, Indices
from qpass_cli.linalg.batch.lanes import LANES, ROW, add_rows, load, load_rows, splat, store
from qpass_cli.runtime.jit import allocating_kernel, helper, kernel, unsigned
from qpass_cli.runtime.primitives import flattened, lesser

_THIRD: Any = np.float32(1 / 3)
_ROOT_2, _ROOT_3, _ROOT_6 = np.float32(2**-0.5), np.float32(3**-0.5), np.float32(6**-0.5)


@helper
def _saturated(red: float, green: float, blue: float, gain: float) -> tuple[float, float, float]:
    grey = (red + green + blue) * _THIRD
    return grey + gain * (red - grey), grey + gain * (green - grey), grey + gain * (blue - grey)


@kernel
def extrapolate(
    current: Float32, previous: Float32, momentum: float, chroma: float, image: Float32, planes: Float32
) -> None:
    """The momentum step: current + momentum (current - previous).

    current, previous: (h, w, 3), the last two iterates.
    chroma: scales the saturation, so that colour weighs more than brightness.
    image, planes: out, padded. The result as RGB, and as (3, h, w) opponent colours for block matching.
    """
    step = np.float32(momentum)
    for y in range(len(current)):
        now, before, row = flattened(current[y]), flattened(previous[y]), flattened(image[y])
        for index in range(len(now)):
            row[index] = now[index] + step * (now[index] - before[index])
        for x in range(current.shape[1]):
            red, green, blue = _saturated(image[y, x, 0], image[y, x, 1], image[y, x, 2], np.float32(chroma))
            image[y, x, 0], image[y, x, 1], image[y, x, 2] = red, green, blue
            planes[0, y, x], planes[1, y, x] = (red + green + blue) * _ROOT_3, (red - blue) * _ROOT_2
            planes[2, y, x] = (red + blue - green - green) * _ROOT_6


@allocating_kernel
def gather(image: Float32, places: Indices, size: int, batch: Float32, means: Float32) -> None:
    """Grouping: one matrix a group, one patch a column, less the mean patch.

    image, places: where the patches are. size: their side.
    batch: out. means: out, (block, pixel, channel, lane).
    """
    flat, count, run = flattened(image), places.shape[1], 3 * size
    row = np.empty((count, run + ROW, LANES), np.float32)
    for block in range(len(batch)):
        starts = places[block]
        for i in range(size):
            for slot in range(count):
                for first in range(0, run, ROW):
                    values = load_rows(flat, starts, slot, 3 * i * image.shape[1] + first)
                    for index in range(ROW):
                        store(row, (slot, first + index, 0), values[index])
            for j in range(size):
                for channel in range(3):
                    mean = splat(0)
                    for slot in range(count):
                        mean += load(row, (slot, 3 * j + channel, 0))
                    mean /= splat(count)
                    store(means, (block, i * size + j, channel, 0), mean)
                    for slot in range(count):
                        store(
                            batch, (block, i * size + j, slot, channel, 0), load(row, (slot, 3 * j + channel, 0)) - mean
                        )


@allocating_kernel
def scatter(
    batch: Float32, means: Float32, places: Indices, window: Float32, weights: Float32, sums: Float32, totals: Float32
) -> None:
    """Aggregation: the reverse of `gather`.

    window: (size, size), the weight of each pixel of a patch. weights: (block, lane), that of each group.
    sums: an image, to which the weighted patches are added, with their means.
    totals: (height, width + PADDING), to which the groups' weights are added at the patches' corners.
    """
    size, flat, flat_totals = len(window), flattened(sums), flattened(totals)
    row = np.zeros((3 * size + ROW, LANES), np.float32)
    for block in range(len(batch)):
        starts, weight = places[block], load(weights, (block, 0))
        for i in range(size):
            for slot in range(len(starts)):
                for j in range(size):
                    pixel, scale = i * size + j, weight * splat(window[i, j])
                    for channel in range(3):
                        value = load(batch, (block, pixel, slot, channel, 0)) + load(means, (block, pixel, channel, 0))
                        store(row, (3 * j + channel, 0), scale * value)
                for k in range(0, 3 * size, ROW):
                    values = (
                        load(row, (k, 0)), load(row, (k + 1, 0)), load(row, (k + 2, 0)), load(row, (k + 3, 0)),
                        load(row, (k + 4, 0)), load(row, (k + 5, 0)), load(row, (k + 6, 0)), load(row, (k + 7, 0)),
                    )  # fmt: skip
                    add_rows(flat, starts, slot, 3 * i * sums.shape[1] + k, values)
        for slot in range(len(starts)):
            for lane in range(LANES):
                flat_totals[unsigned(starts[slot, lane]) // unsigned(3)] += weights[block, lane]


@allocating_kernel
def add_band(sums: Float32, corners: Float32, taper: Float32, all_sums: Float32, totals: Float32) -> None:
    """Add one task's aggregation to that of the image.

    sums, corners: as `scatter` left them. taper: one side of its window, which spreads the weights from the corners.
    all_sums, totals: those of the image, from the task's first row on.
    """
    width, line = corners.shape[1], np.zeros(corners.shape[1] + len(taper), np.float32)
    for y in range(len(corners)):
        given, summed = flattened(sums[y]), flattened(all_sums[y])
        for index in range(len(given)):
            summed[index] += given[index]
        line[:] = 0
        for j in range(len(taper)):
            for x in range(width):
                line[unsigned(x + j)] += taper[j] * corners[y, x]
        for i in range(lesser(len(taper), len(corners) - y)):
            for x in range(width):
                totals[unsigned(y + i), x] += taper[i] * line[x]


@kernel
def divide(sums: Float32, totals: Float32, image: Float32, chroma: float, result: Float32) -> None:
    """Write `sums` over `totals` to the unpadded `result`, and undo `chroma`. Where no patch lies, `image` stays."""
    for y in range(len(result)):
        for x in range(result.shape[1]):
            red, green, blue, total = sums[y, x, 0], sums[y, x, 1], sums[y, x, 2], totals[y, x]
            if total <= 0:
                red, green, blue, total = image[y, x, 0], image[y, x, 1], image[y, x, 2], np.float32(1)
            red, green, blue = _saturated(red, green, blue, np.float32(chroma))
            scale = np.float32(1) / total
            result[y, x, 0], result[y, x, 1], result[y, x, 2] = scale * red, scale * green, scale * blue
