"""SSIMULACRA2, Jon Sneyers' perceptual metric, with which an encoder checks how its result looks.

It compares two pictures in the XYB colour space at six scales, by SSIM and by the edges that were added and lost. This
version works in strips, and leaves out the terms whose published weights are under 0.01.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.codec.transform.cones import cone_roots, linear_light
from qpass_cli.runtime.threads import thread_map

# The metric's published weights, by channel and scale: SSIM, added edges and lost edges in the 1-norm, then the 4-norm.
_WEIGHTS = np.array([
    [0, 0, 0, 0, 0, 0], [0, 0, 0, 1.104, 0, 0], [0, 0, 0, 1.842, 11.44, 0],
    [0, 0, 0, 1.879, 10.95, 0], [0, 0.9678, 0, 0, 0.9982, 0], [0, 0, 0, 0, 0, 0],

    [0, 0, 0, 7.467, 0, 17.45], [0, 0, 0, 6.684, 0, 1.028], [225.2, 0, 0, 19.21, 0, 0],
    [176.4, 0, 0, 24.43, 0.2852, 0], [0, 0, 0, 34.78, 44.84, 0], [0, 0, 0, 0, 0, 0],

    [0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0],
    [8.827, 23.19, 0, 95.11, 0.9864, 0.9834], [0, 171.3, 0.9808, 0, 0, 0], [0, 0, 0, 0, 0, 0],
])  # fmt: skip
_SCALES, _LEAST_SIDE = 6, 8
# X, Y and B - Y from the cube roots of the cone responses. Their offsets cancel in every term.
_XYB = np.array([[7, -7, 0], [0.5, 0.5, 0], [-0.5, -0.5, 1]], np.float32)
_STABILISER = 0.0009
_SIGMA, _REACH = 1.5, 5
_STRIP_ROWS, _BLOCK_COLUMNS = 32, 32


class Ssimulacra2:
    """The metric for one reference picture, which is converted to XYB once however many images are scored.

    Pictures are (h, w, 1 or 3) arrays of unsigned sRGB samples. Only the pixels that `visible` marks count.
    """

    def __init__(self, reference: Array, visible: Mask | None = None) -> None:
        self._reference, self._visible = reference, visible if visible is not None and visible.any() else None
        scales = sum(math.ceil(min(reference.shape[:2]) / 2**scale) >= _LEAST_SIDE for scale in range(_SCALES))
        # A small picture has fewer scales, and then takes the first weights in order, as in the reference program.
        by_scale = _WEIGHTS[: 3 * scales].reshape(3, scales, 6).swapaxes(0, 1)
        self._to_planes = [_XYB[weights.any(axis=1)] for weights in by_scale]
        self._weights = [weights[weights.any(axis=1)] for weights in by_scale]
        self._pyramid = list(self._scales(reference))

    def score(self, image: Array) -> float:
        """Return 100 for an image that equals the reference, 90 for one that looks the same and 70 for high quality."""
        share, total = 1.0, 0.0
        if self._visible is not None:
            image, share = np.where(self._visible[..., None], image, self._reference), float(self._visible.mean())
        for weights, references, images in zip(self._weights, self._pyramid, self._scales(image), strict=True):
            for plane_weights, good, other in zip(weights, references, images, strict=True):
                strips = thread_map(partial(_strip_sums, good, other), range(0, len(good), _STRIP_ROWS))
                norms = (np.sum(strips, axis=0) / (share * good.size)) ** np.repeat([1, 0.25], 3)
                total += float(norms @ plane_weights)
        return float(100 - 10 * np.polyval([6.2485e-5, -0.020885, 2.32677, 0], 0.95624 * total) ** 0.62763)

    def _scales(self, image: Array) -> Iterator[Float32]:
        """Yield, for each scale, those of the XYB planes that have a weight there."""
        channels = image.transpose(2, 0, 1)
        for to_planes in self._to_planes:
            _, height, width = channels.shape
            planes = np.empty((len(to_planes), height, width), np.float32)
            halved = np.empty((len(channels), -(-height // 2), -(-width // 2)), np.float32)
            thread_map(partial(_convert_strip, channels, to_planes, planes, halved), range(0, height, _STRIP_ROWS))
            yield planes
            channels = halved


def ssimulacra2(reference: Array, image: Array, visible: Mask | None = None) -> float:
    """Return the score of one image against its reference. `Ssimulacra2` describes the arguments."""
    return Ssimulacra2(reference, visible).score(image)


def _convert_strip(channels: Array, to_planes: Float32, planes: Float32, halved: Float32, top: int) -> None:
    """Fill in one strip of the XYB `planes`, and of the linear light at half the size."""
    strip = channels[:, top : top + _STRIP_ROWS]
    light = linear_light(strip) if strip.dtype.kind == "u" else strip
    count, rows, width = light.shape
    from_roots = to_planes if count == 3 else to_planes.sum(axis=1, keepdims=True)
    planes[:, top : top + rows] = (from_roots @ cone_roots(light.reshape(count, -1))).reshape(-1, rows, width)
    if rows % 2 or width % 2:
        light = np.pad(light, ((0, 0), (0, rows % 2), (0, width % 2)), mode="edge")
    pairs = light[:, ::2] + light[:, 1::2]
    halved[:, top // 2 : (top + _STRIP_ROWS) // 2] = (pairs[..., ::2] + pairs[..., 1::2]) / 4


def _strip_sums(good: Float32, other: Float32, top: int) -> list[float]:
    """Return the sums of the three error maps over one strip of a plane, and then the sums of their fourth powers.

    SSIM is written with the variance of the error, which float32 resolves where the covariance would cancel.
    """
    height, width = good.shape
    rows = min(_STRIP_ROWS, height - top)
    around = np.arange(top - _REACH, top + rows + _REACH).clip(0, height - 1)
    moments = np.empty((4, len(around), width + 2 * _REACH + -width % _BLOCK_COLUMNS), np.float32)
    for padded, plane in zip(moments, (good, other), strict=False):
        padded[:, _REACH : _REACH + width] = strip = plane[around]
        padded[:, :_REACH], padded[:, _REACH + width :] = strip[:, :1], strip[:, -1:]
    np.add(np.square(moments[0]), np.square(moments[1]), out=moments[3])
    np.square(np.subtract(moments[1], moments[0], out=moments[1]), out=moments[2])
    mean, shift, error_energy, energy = _blurred(moments)[..., :width]
    other_mean, squared_shift = mean + shift, np.square(shift)
    spread = energy - np.square(mean) - np.square(other_mean) + _STABILISER
    dissimilarity = squared_shift + (1 - squared_shift) * np.maximum(error_energy - squared_shift, 0) / spread
    edges = (1 + np.abs(other[top : top + rows] - other_mean)) / (1 + np.abs(good[top : top + rows] - mean)) - 1
    added = np.maximum(edges, 0)
    maps = dissimilarity, added, added - edges
    # The small constant keeps the fourth powers clear of denormal numbers, which are slow.
    squares = (np.square(errors + np.float32(1e-8)) for errors in maps)
    return [*(float(errors.sum()) for errors in maps), *(float(np.einsum("yx,yx->", one, one)) for one in squares)]


def _blurred(padded: Float32) -> Float32:
    """Blur by a Gaussian, and drop the margin. Writing the blur as banded matrices hands the work to BLAS."""
    down = _band(padded.shape[-2] - 2 * _REACH) @ padded
    blocks = sliding_window_view(down, _BLOCK_COLUMNS + 2 * _REACH, axis=-1)[..., ::_BLOCK_COLUMNS, :]
    across = blocks.reshape(-1, blocks.shape[-1]) @ _band(_BLOCK_COLUMNS).T
    return across.reshape(*down.shape[:-1], blocks.shape[-2] * _BLOCK_COLUMNS)


@cache
def _band(length: int) -> Float32:
    """Return the matrix that blurs `length` samples, given with a margin at each end."""
    offsets = np.arange(length + 2 * _REACH) - _REACH - np.arange(length)[:, None]
    taps = np.where(np.abs(offsets) <= _REACH, np.exp(-0.5 * (offsets / _SIGMA) ** 2), 0)
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
