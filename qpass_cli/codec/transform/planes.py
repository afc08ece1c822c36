"""A picture's samples as planes along its principal colour axes, made on demand for any rows."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.transform.lapping import REACH, TILE, in_whole_tiles, lap
from qpass_cli.imaging.metrics import peak_value

COLOUR_UNIT = 127  # Of a stored colour axis.
_SAMPLE_PIXELS = 200_000
_LEAST_SAMPLE_ROWS = 6


class Planes:
    def __init__(self, colour: Array) -> None:
        self.colour = colour
        self.height, self.width = map(in_whole_tiles, colour.shape[:2])
        self.colours = _principal_colours(colour)
        self._to_planes = np.linalg.inv(self.colours.T / COLOUR_UNIT).astype(np.float32)

    def _convert(self, samples: Array) -> Float32:
        return self._to_planes @ samples.astype(np.float32).T

    def plain(self, rows: slice) -> Float32:
        """Return these rows as (channel, row, column). Rows and columns past the picture repeat its edge."""
        height, width, channels = self.colour.shape
        samples = self.colour[np.minimum(np.arange(rows.start, rows.stop), height - 1)]
        planes = self._convert(samples.reshape(-1, channels)).reshape(channels, -1, width)
        return np.pad(planes, ((0, 0), (0, 0), (0, self.width - width)), mode="edge")

    def lapped(self, rows: slice) -> Float32:
        """Whole rows of tiles, filtered across all edges between tiles."""
        top, bottom = max(0, rows.start - REACH), min(self.height, rows.stop + REACH)
        planes = self.plain(slice(top, bottom))
        lap(planes, TILE, REACH, first_row=rows.start - top)
        return np.ascontiguousarray(planes[:, rows.start - top : rows.stop - top])

    def sample(self) -> tuple[Array, float]:
        """Evenly spaced rows of tiles, lapped, and their share of the picture."""
        available = self.height // TILE
        count = min(available, max(_LEAST_SAMPLE_ROWS, _SAMPLE_PIXELS // (TILE * self.width)))
        tops = ((np.arange(count) + 0.5) * available / count).astype(int) * TILE
        return np.concatenate([self.lapped(slice(top, top + TILE)) for top in tops], axis=1), count / available


def _principal_colours(colour: Array) -> Array:
    """Return the principal axes of the colour changes between nearby pixels, since changes are what costs bits."""
    height, width, channels = colour.shape
    stride = max(1, height * width // _SAMPLE_PIXELS * 2)
    rows = colour[:: min(stride, max(1, height // 16))].astype(np.float32)
    changes = (rows[:, 2:] - rows[:, :-2]).reshape(-1, channels).astype(np.float64)
    # A trace of grey keeps the first axis sensible for a flat picture.
    axes = np.linalg.eigh(changes.T @ changes + 1e-3)[1].T[::-1]
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.rint(axes * COLOUR_UNIT).astype(np.int8)


def store_colours(planes: Float32, pixels: Array, colours: Array) -> None:
    height, width, channels = pixels.shape
    samples = planes.reshape(channels, -1).T @ (colours / COLOUR_UNIT).astype(np.float32)
    samples += 0.5
    np.clip(samples, 0, peak_value(pixels.dtype), out=samples)
    pixels[...] = samples.reshape(*planes.shape[1:], channels)[:height, :width]
