"""Separable filters for the steps that run on every frame. SciPy's filters take about ten times as long."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32, Indices
from qpass_cli.runtime.jit import helper, kernel, unsigned
from qpass_cli.runtime.primitives import lesser


def gaussian_taps(sigma: float, reach: int) -> Float32:
    """Return the weights of a Gaussian filter that ends `reach` pixels from its centre."""
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    return (taps / taps.sum()).astype(np.float32)


def blurred(values: Array, sigma: float, truncate: float = 3) -> Float32:
    """Return (h, w) or (h, w, c) values after a Gaussian filter that ends at `truncate` times `sigma`."""
    return filtered(values, gaussian_taps(sigma, int(truncate * sigma + 0.5)))


def box_mean(values: Array, width: int) -> Float32:
    """Return the mean of the square of this odd width around each pixel."""
    return filtered(values, np.full(width, 1 / width, np.float32))


def brightness(image: Float32) -> Float32:
    """Return the mean of the three channels."""
    _mean_of_channels(np.ascontiguousarray(image).reshape(-1), (plane := np.empty(image.shape[:2], "f4")).reshape(-1))
    return plane


def filtered(values: Array, taps: Float32, step: int = 1) -> Float32:
    """Filter (h, w) or (h, w, c) values along both sides, which are mirrored. A `step` over 1 is only for planes."""
    rows = np.ascontiguousarray(values, np.float32).reshape(1, len(values), -1)
    result = np.empty((-(-len(values) // step), -(-values.shape[1] // step), *values.shape[2:]), np.float32)
    channels = rows.shape[2] // values.shape[1]
    _filter(rows, taps, channels, step, _line(rows, taps, channels), result.reshape(1, len(result), -1))
    return result


def filtered_planes(planes: Float32, taps: Float32) -> Float32:
    """Filter (c, h, w) planes along both sides, which are mirrored."""
    planes = np.ascontiguousarray(planes, np.float32)
    _filter(planes, taps, 1, 1, _line(planes, taps, 1), result := np.empty_like(planes))
    return result


def mirrored(places: Indices, length: int) -> Indices:
    """Return the places with those outside 0 to `length` reflected back in."""
    places = places % (2 * length)
    return np.minimum(places, 2 * length - 1 - places)


def _line(planes: Float32, taps: Float32, channels: int) -> Float32:
    """Return room for one row with its mirrored ends."""
    return np.empty(planes.shape[2] + len(taps) * channels, np.float32)


@helper
def _reflected(place: int, length: int) -> int:
    place %= 2 * length
    return lesser(place, 2 * length - 1 - place)


@helper
def _three(taps: Float32, first: int) -> tuple[int, int, float, float, float]:
    """Return the places of the two taps after `first`, and all three weights. One past the end has no weight."""
    second, third = lesser(first + 1, len(taps) - 1), lesser(first + 2, len(taps) - 1)
    return (
        second,
        third,
        taps[first],
        taps[second] * np.float32(second > first),
        taps[third] * np.float32(third > second),
    )


@kernel
def _filter(planes: Float32, taps: Float32, channels: int, step: int, line: Float32, results: Float32) -> None:
    """Filter each row of the results down into `line`, and from there across.

    Three taps are added at once, since storing the sums takes longer than the arithmetic.
    """
    before, (_, height, length) = (len(taps) - 1) // 2, planes.shape
    start, width = unsigned(before * channels), length // channels
    for index in range(len(planes)):
        for row in range(results.shape[1]):
            rows, top, target = planes[index], row * step - before, results[index, row]
            for at in range(len(line)):
                line[at] = 0
            for first in range(0, len(taps), 3):
                second, third, a, b, c = _three(taps, first)
                upper, middle = rows[_reflected(top + first, height)], rows[_reflected(top + second, height)]
                lower = rows[_reflected(top + third, height)]
                for at in range(unsigned(length)):
                    line[start + at] += a * upper[at] + b * middle[at] + c * lower[at]
            for tap in range(len(taps)):
                x = tap - before if tap < before else width + tap - before
                for channel in range(channels):
                    line[(x + before) * channels + channel] = line[(_reflected(x, width) + before) * channels + channel]
            for at in range(len(target)):
                target[at] = 0
            for first in range(0, len(taps), 3):
                second, third, a, b, c = _three(taps, first)
                left, centre, right = line[first * channels :], line[second * channels :], line[third * channels :]
                if step == 1:  # The compiler vectorises only a step that it knows.
                    for at in range(len(target)):
                        target[at] += a * left[at] + b * centre[at] + c * right[at]
                else:
                    for at in range(len(target)):
                        x = unsigned(step * at)
                        target[at] += a * left[x] + b * centre[x] + c * right[x]


@kernel
def _mean_of_channels(samples: Float32, means: Float32) -> None:
    for at in range(len(means)):
        means[at] = (samples[3 * at] + samples[3 * at + 1] + samples[3 * at + 2]) * np.float32(1 / 3)
