"""The weighted mean of the frames at full size."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.restoration.merging.placing import NEAR_WHITE, Placed, Viewpoint, is_brighter
from qpass_cli.runtime.jit import helper, kernel
from qpass_cli.runtime.primitives import greater, lesser
from qpass_cli.runtime.threads import thread_map

# A frame's weight is its sharpness to this power. More keeps a shaken shot out, and less averages more noise away.
_PER_SHARPNESS = 3
_LEAST_WEIGHT = 1e-15
_BLEMISHED = 1e-4  # The weight of a hot pixel or of dust, which counts only where no frame is free of it.
_STRIP_PIXELS = 1_000_000


class Guide(NamedTuple):
    """The picture against which a frame's fine detail is judged, since the small copies cannot show that."""

    image: Float32
    scale: float  # The squared distance at which a pixel's weight is halved.
    allowance: float = 0  # A squared distance that is put down to noise, and taken off first.
    is_mean: bool = True  # Only a mean has so little noise that a frame's sharpness can be measured against it.


class Weighed(NamedTuple):
    """A frame in the usual light, ready to be added."""

    image: Float32
    weights: Float32
    distances: Float32  # From the guide.
    variance: float  # Of its noise, against that of the usual exposure.


class Blend:
    """A running weighted mean. The light and the trust of a frame are given at 1 / `reduction` of its size."""

    def __init__(self, view: Viewpoint, reduction: int, guide: Guide | None) -> None:
        self._view, self._reduction, self._guide = view, reduction, guide
        self._total, self._sums = np.zeros((*view.shape, 3), np.float32), np.zeros((2, *view.shape), np.float32)

    def weighed(self, placed: Placed, gains: Float32, light: Float32, trust: Float32) -> Weighed:
        """Bring the frame to the usual light, in place, and weigh its pixels. Several threads may do this at once."""
        (height, width), guide, variance = self._view.shape, self._guide, float(gains.mean()) ** -2
        weights, distances = np.empty((2, height, width), np.float32)
        lights, trusts = self._widened(light), self._widened(trust / variance)
        rows, factors = placed.image.reshape(height, -1), np.tile(1 / gains, width).astype(np.float32)
        white = np.float32(self._view.white)
        clipped_at = white - np.float32(NEAR_WHITE if is_brighter(gains) else -np.inf)

        def strip(top: int, end: int) -> None:
            _weigh_and_light(
                rows, placed.shown, clipped_at, factors, lights, trusts, self._reduction, top, end, weights
            )
            if guide:
                _measure(rows[top:end].ravel(), guide.image[top:end].ravel(), white, distances[top:end].ravel())
            else:
                distances[top:end] = 0

        self._in_strips(strip)
        if placed.blemished is not None:
            weights[placed.blemished] *= _BLEMISHED
        if guide and guide.is_mean:
            weights *= min(1, _sharpness(placed.image, guide, weights, distances)) ** _PER_SHARPNESS
        return Weighed(placed.image, weights, distances, variance)

    def add(self, frame: Weighed) -> None:
        scale, allowance = self._guide[1:3] if self._guide else (1, 0)
        numbers = np.array([1 / (9 * scale), 9 * allowance, frame.variance], np.float32)
        rows, total = (image.reshape(len(image), -1) for image in (frame.image, self._total))

        def strip(top: int, end: int) -> None:
            line = np.empty(self._view.shape[1] + 2, np.float32)
            _add_trusted(rows, frame.distances, frame.weights, numbers, top, end, line, total, self._sums)

        self._in_strips(strip)

    def finish(self) -> Averaged:
        weights = np.maximum(self._sums[0], _LEAST_WEIGHT / 2)
        self._total /= weights[..., None]
        return Averaged(self._total, np.minimum(np.sqrt(self._sums[1]) / weights, 1))

    def _widened(self, small: Float32) -> Float32:
        """Return the rows of a small picture at the full width, by linear interpolation."""
        rows, channels = np.ascontiguousarray(small, np.float32).reshape(len(small), -1), small[0, 0].size
        x = ((np.arange(self._view.shape[1]) + 0.5) / self._reduction - 0.5).clip(0, small.shape[1] - 1)
        ends = np.array([np.floor(x), np.ceil(x)], np.uint32)[..., None] * channels + np.arange(channels, dtype="u4")
        wide = np.empty((len(small), len(x) * channels), np.float32)
        _interpolate(rows, *ends.reshape(2, -1), (x % 1).astype(np.float32).repeat(channels), wide)
        return wide

    def _in_strips(self, work: Callable[[int, int], None]) -> None:
        height, width = self._view.shape
        step = 1 + _STRIP_PIXELS // width
        thread_map(lambda top: work(top, min(top + step, height)), range(0, height, step))


def _sharpness(image: Float32, guide: Guide, weights: Float32, distances: Float32) -> float:
    """Return the share of the guide's fine detail that a frame has. Shaking lowers it, and noise does not."""
    step, shared, whole = 1 + image.size // 150_000, 1e-6, 1e-6
    planes = image[..., 1], guide.image[..., 1], weights, distances
    for turned in (planes, [plane.T for plane in planes]):
        own, wanted, weight, distance = (plane[::step].copy() for plane in turned)
        own, wanted = (x[:, 4:] - 2 * x[:, 2:-2] + x[:, :-4] for x in (own, wanted))
        weighted = wanted * (weight * (distance < 4 * guide.scale))[:, 2:-2]
        shared, whole = shared + float((own * weighted).sum()), whole + float((wanted * weighted).sum())
    return max(shared / whole, 0.3)


@kernel
def _interpolate(rows: Float32, lefts: Array, rights: Array, shares: Float32, wide: Float32) -> None:
    for row in range(len(rows)):
        source, target = rows[row], wide[row]
        for at in range(len(target)):
            target[at] = source[lefts[at]] + shares[at] * (source[rights[at]] - source[lefts[at]])


@kernel
def _weigh_and_light(
    rows: Float32,
    shown: Mask,
    clipped_at: float,
    factors: Float32,
    lights: Float32,
    trusts: Float32,
    reduction: int,
    top: int,
    end: int,
    weights: Float32,
) -> None:
    """Put the trust in `weights`, scale each channel, and take away the light. Both come as a few wide rows."""
    for row in range(top, end):
        y = lesser(greater((row + 0.5) / reduction - 0.5, 0.0), len(trusts) - 1)
        upper, lower, share = int(y), lesser(int(y) + 1, len(trusts) - 1), np.float32(y - int(y))
        samples, visible, target, above, below = rows[row], shown[row], weights[row], trusts[upper], trusts[lower]
        for at in range(len(target)):
            brightest = greater(greater(samples[3 * at], samples[3 * at + 1]), samples[3 * at + 2])
            counts = np.float32(visible[at] & (brightest < clipped_at))
            target[at] = counts * (above[at] + share * (below[at] - above[at]))
        above, below = lights[upper], lights[lower]
        for at in range(len(samples)):
            samples[at] = samples[at] * factors[at] - (above[at] + share * (below[at] - above[at]))


@helper
def _miss(sample: float, wanted: float, white: float) -> float:
    """Return a squared difference. It is relative in highlights, such as stars, and nothing past `white`."""
    miss = (lesser(sample, white) - lesser(wanted, white)) * np.float32(255) / greater(wanted, np.float32(255))
    return miss * miss


@kernel
def _measure(samples: Float32, guide: Float32, white: float, distances: Float32) -> None:
    for at in range(len(distances)):
        red, green = _miss(samples[3 * at], guide[3 * at], white), _miss(samples[3 * at + 1], guide[3 * at + 1], white)
        distances[at] = red + green + _miss(samples[3 * at + 2], guide[3 * at + 2], white)


@kernel
def _add_trusted(
    rows: Float32,
    distances: Float32,
    weights: Float32,
    numbers: Float32,
    top: int,
    end: int,
    line: Float32,
    total: Float32,
    sums: Float32,
) -> None:
    """Add the rows, with less weight where 3 x 3 pixels are far from the guide. `sums` has weights and variances."""
    per_scale, allowance, variance, width, zero = numbers[0], numbers[1], numbers[2], weights.shape[1], np.float32(0)
    for row in range(top, end):
        above, own, below = distances[greater(row - 1, 0)], distances[row], distances[lesser(row + 1, len(rows) - 1)]
        for at in range(width):
            line[at + 1] = above[at] + own[at] + below[at]
        line[0], line[width + 1] = line[1], line[width]
        own, samples, target, weight_sums, variances = weights[row], rows[row], total[row], sums[0, row], sums[1, row]
        for at in range(width):
            excess = greater(line[at] + line[at + 1] + line[at + 2] - allowance, zero) * per_scale
            weight = greater(own[at] / (np.float32(1) + excess * excess), np.float32(_LEAST_WEIGHT))
            own[at] = weight * np.float32(own[at] > zero)
        for at in range(width):
            weight_sums[at] += own[at]
            variances[at] += own[at] * own[at] * variance
        for at in range(width):
            for channel in range(3):
                target[3 * at + channel] += own[at] * samples[3 * at + channel]
