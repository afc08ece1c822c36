"""Separable filters for the steps that run on every frame. SciPy's filters take about ten times as long."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.runtime.jit import kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser

_BINOMIAL = np.array([1, 3, 3, 1]) / 8


def blurred(values: Array, sigma: float, truncate: float = 3) -> Float32:
    """Return (h, w) or (h, w, c) values after a Gaussian filter that ends at `truncate` times `sigma`."""
    reach = int(truncate * sigma + 0.5)
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    return _filtered(values, taps / taps.sum(), 1)


def box_mean(values: Array, width: int) -> Float32:
    """Return the mean of the square of this odd width around each pixel."""
    return _filtered(values, np.full(width, 1 / width), 1)


def halved(plane: Float32) -> Float32:
    """Halve a plane through a binomial filter."""
    return _filtered(plane, _BINOMIAL, 2)


def brightness(image: Float32) -> Float32:
    """Return the mean of the three channels."""
    _mean_of_channels(np.ascontiguousarray(image).reshape(-1), (plane := np.empty(image.shape[:2], "f4")).reshape(-1))
    return plane


def _filtered(values: Array, taps: Array, step: int) -> Float32:
    """Filter along both sides, which are mirrored past their ends. A `step` over 1 is only for planes."""
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    result = np.empty((-(-len(values) // step), -(-values.shape[1] // step), *values.shape[2:]), np.float32)
    channels = rows.shape[1] // values.shape[1]
    line = np.empty(rows.shape[1] + len(taps) * channels, np.float32)
    _filter(rows, taps.astype(np.float32), channels, step, line, result.reshape(len(result), -1))
    return result


@kernel
def _filter(rows: Float32, taps: Float32, channels: int, step: int, line: Float32, result: Float32) -> None:
    """Filter each row of the result down into `line`, and from there across."""
    before, length, width = (len(taps) - 1) // 2, rows.shape[1], rows.shape[1] // channels
    start = unsigned(before * channels)
    for row in range(len(result)):
        for at in range(len(line)):
            line[at] = 0
        for tap in range(len(taps)):
            y = row * step + tap - before
            source, weight = rows[greater(lesser(greater(y, -1 - y), 2 * len(rows) - 1 - y), 0) % len(rows)], taps[tap]
            for at in range(unsigned(length)):
                line[start + at] += weight * source[at]
        for tap in range(len(taps)):
            x = tap - before if tap < before else width + tap - before
            mirrored = greater(lesser(greater(x, -1 - x), 2 * width - 1 - x), 0) % width
            for channel in range(channels):
                line[(x + before) * channels + channel] = line[(mirrored + before) * channels + channel]
        target = result[row]
        for at in range(len(target)):
            target[at] = 0
        for tap in range(len(taps)):
            offset, weight = unsigned(tap * channels), taps[tap]
            if step == 1:  # The compiler vectorises only a step that it knows.
                for at in range(unsigned(len(target))):
                    target[at] += weight * line[offset + at]
            else:
                for at in range(unsigned(len(target))):
                    target[at] += weight * line[offset + unsigned(step) * at]


@kernel
def _mean_of_channels(samples: Float32, means: Float32) -> None:
    for at in range(len(means)):
        means[at] = (samples[3 * at] + samples[3 * at + 1] + samples[3 * at + 2]) * np.float32(1 / 3)
