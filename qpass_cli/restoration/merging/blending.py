"""The weighted mean of the frames at full size."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Mask
from qpass_cli.restoration.denoising.pipeline import Averaged
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

# A frame's weight is its sharpness to this power. More keeps a shaken shot out, and less averages more noise away.
_PER_SHARPNESS = 3
_LEAST_WEIGHT = 1e-15


class Blend:
    def __init__(self, shape: tuple[int, int], reduction: int, last: Float32 | None, scale: float) -> None:
        """Start an empty blend. Details too fine for the small copies are judged against `last`, the previous blend.

        `scale` is the scale of trust for the distances from it.
        """
        self._reduction, self._last, self._scale = reduction, last, scale
        self._total, self._sums = np.zeros((*shape, 3), np.float32), np.zeros((2, *shape), np.float32)

    def add(self, image: Float32, shown: Mask, gains: Float32, light: Float32, trust: Float32) -> None:
        """Add a frame, and correct its exposure and light in place.

        `light` and `trust` are at the small copies' size.
        """
        weights, distances = np.empty((2, *shown.shape), np.float32)
        small, last = np.dstack([light, trust]).astype(np.float32), image if self._last is None else self._last
        _correct(image, shown, last, 1 / gains, small, self._reduction, weights, distances)
        if self._last is not None:
            weights *= min(1, _sharpness(image, self._last, weights * (distances < 4 * self._scale))) ** _PER_SHARPNESS
        _add_trusted(image, distances, 1 / self._scale, weights, self._total, self._sums)

    def finish(self) -> Averaged:
        weights = np.maximum(self._sums[0], _LEAST_WEIGHT / 2)
        self._total /= weights[..., None]
        return Averaged(self._total, np.minimum(np.sqrt(self._sums[1]) / weights, 1))


def _sharpness(image: Float32, usual: Float32, weights: Float32) -> float:
    """Return the share of the usual fine detail that a frame has. Camera shake lowers it, and noise does not."""
    step, shared, whole = 1 + image.size // 300_000, 1e-6, 1e-6
    for view in (np.s_[::step, :, 1], np.s_[:, ::step, 1]):
        own, wanted, counted = (x if view[0].step else x.T for x in (image[view], usual[view], weights[view[:2]]))
        own, wanted = (x[:, 4:] - 2 * x[:, 2:-2] + x[:, :-4] for x in (own, wanted))
        weighted = wanted * counted[:, 2:-2]
        shared, whole = shared + float((own * weighted).sum()), whole + float((wanted * weighted).sum())
    return max(shared / whole, 0.3)


@kernel
def _correct(
    image: Float32,
    shown: Mask,
    last: Float32,
    factors: Float32,
    small: Float32,
    reduction: int,
    weights: Float32,
    distances: Float32,
) -> None:
    """Scale each channel of `image` by `factors`, and subtract the light, in place.

    `small` holds the light and the trust at a small size. `weights` gets the enlarged trust, and `distances` the
    squared distance from `last`.
    """
    for row in range(len(image)):
        y = lesser(greater((row + 0.5) / reduction - 0.5, 0.0), len(small) - 1)
        above, below, lower = small[int(y)], small[lesser(int(y) + 1, len(small) - 1)], np.float32(y - int(y))
        for column in range(image.shape[1]):
            x = lesser(greater((column + 0.5) / reduction - 0.5, 0.0), small.shape[1] - 1)
            left, right, further = int(x), lesser(int(x) + 1, small.shape[1] - 1), np.float32(x - int(x))
            distance, weight = 0.0, 1.0 if shown[row, column] else 0.0
            for part in range(4):
                first = above[left, part] + further * (above[right, part] - above[left, part])
                second = below[left, part] + further * (below[right, part] - below[left, part])
                value = first + lower * (second - first)
                if part == 3:
                    weight *= value
                    continue
                image[row, column, part] = image[row, column, part] * factors[part] - value
                distance += (image[row, column, part] - last[row, column, part]) ** 2
            weights[row, column], distances[row, column] = weight, distance


@kernel
def _add_trusted(
    image: Float32, distances: Float32, per_scale: float, weights: Float32, total: Float32, sums: Float32
) -> None:
    """Add the image to `total`, weighted by a trust that falls with the mean distance over 3 x 3 pixels.

    `sums` gets the sums of the weights and of their squares.
    """
    last_row, last_column = len(image) - 1, image.shape[1] - 1
    for row in range(len(image)):
        above, own, below = distances[greater(row - 1, 0)], distances[row], distances[lesser(row + 1, last_row)]
        for column in range(image.shape[1]):
            if weights[row, column] > 0:
                distance = 0.0
                for at in (greater(column - 1, 0), column, lesser(column + 1, last_column)):
                    distance += above[at] + own[at] + below[at]
                weight = greater(weights[row, column] / (1 + (distance * per_scale / 9) ** 2), _LEAST_WEIGHT)
                sums[0, row, column] += weight
                sums[1, row, column] += weight * weight
                for part in range(3):
                    total[row, column, part] += weight * image[row, column, part]
