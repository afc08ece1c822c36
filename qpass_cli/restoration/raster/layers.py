"""A picture's colour or alpha, seen in the form that restoration works in: three channels of float32 from 0 to 255."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qpass_cli.arrays import Array, Box, Float32, Indices, Mask
from qpass_cli.imaging.harmonic_fill import smooth_fill
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture, ValueRange, to_samples
from qpass_cli.restoration.raster.tiles import EVERYTHING


@dataclass(frozen=True, eq=False)
class Layer:
    samples: Array  # (h, w, c), as stored.
    levels: ValueRange  # The samples that are read as 0 and 255.
    visible: Mask | None = None
    limits: ValueRange | None = None  # The range that written samples are clipped to, if it is wider than the levels.
    # The visible pixels that are not nearly transparent. The colour of those is often rounded to a few values.
    solid: Mask | None = None

    def for_measuring(self) -> Layer:
        return self if self.solid is None else replace(self, visible=self.solid)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape[0], self.samples.shape[1]

    @property
    def level(self) -> float:
        """One level of 255, in samples."""
        return (self.levels[1] - self.levels[0]) / 255

    @property
    def offset(self) -> float:
        """What `read` adds to signed samples to make them positive. Left in, it adds one to their rank."""
        return float(max(-self.levels[0], 0) / self.level)

    def part(self, box: Box) -> Layer:
        visible, solid = (None if mask is None else mask[box] for mask in (self.visible, self.solid))
        return replace(self, samples=self.samples[box], visible=visible, solid=solid)

    def read(self, box: Box = EVERYTHING, unknown: Mask | None = None) -> Float32:
        """Return the box as (h, w, 3) floats from 0 to 255. Grey is repeated in all three channels.

        The values of `unknown` and invisible pixels are ignored. The colour under full transparency is arbitrary, often
        black, and would spread as a dark fringe.
        """
        (low, high), samples = self.levels, self.samples[box]
        if unknown is not None:
            samples = np.where(unknown[..., None], samples.dtype.type(low), samples)
        if self.visible is not None and samples.dtype.kind == "f":  # A no-data value can be anything.
            samples = np.where(self.visible[box][..., None], samples, samples.dtype.type(low))
        scaled = samples.astype(np.result_type(samples.dtype, np.float32), order="C")
        if (low, high) != (0, 255):
            scaled = (scaled - low) * (255 / (high - low))
        image = (scaled if scaled.shape[2] == 3 else scaled.repeat(3, axis=2)).astype(np.float32, copy=False)
        if self.visible is None:
            return image
        usable = self.visible[box] if unknown is None else self.visible[box] & ~unknown
        return smooth_fill(image, usable) if usable.any() else image

    def windows(self, rows: Indices, columns: Indices, size: int, usable: Mask | None = None) -> tuple[Float32, Mask]:
        """Return the squares at a grid of corners, as (row, column, size, size, 3), and which are wholly usable."""

        def squares_of(values: Array) -> Array:
            """Cut out the squares.

            Each row of a square is copied as one run, which is far quicker than single values.
            """
            channels, rows_used = values[0, 0].size, values[(rows[:, None] + np.arange(size)).ravel()]
            runs = sliding_window_view(rows_used.reshape(len(rows), size, -1), (size, size * channels), axis=(1, 2))
            return np.ascontiguousarray(runs[:, 0, columns * channels]).reshape(-1, size * size, channels)

        whole = np.ones(len(rows) * len(columns), bool)
        for mask in (self.visible, usable):
            whole &= mask is None or squares_of(mask)[..., 0].all(axis=1)
        samples = squares_of(self.samples)
        if samples.dtype.kind == "f":  # What is not usable may not be finite.
            samples[~whole] = self.levels[0]
        squares = Layer(samples, self.levels).read()
        return squares.reshape(len(rows), len(columns), size, size, 3), whole.reshape(len(rows), -1)

    def write(self, image: Float32, box: Box = EVERYTHING, where: Mask | None = None) -> None:
        """Write floats such as `read` returns to the box, or to those of its pixels that are in `where`."""
        (low, high), dtype = self.levels, self.samples.dtype
        image = image.mean(axis=2, keepdims=True) if self.samples.shape[2] == 1 else image
        scaled = image.astype(np.result_type(dtype, np.float32)) * ((high - low) / 255) + low
        scaled.clip(*(self.limits or self.levels), out=scaled)
        np.copyto(self.samples[box], to_samples(scaled, dtype), where=True if where is None else where[..., None])

    def write_visible(self, image: Float32, box: Box = EVERYTHING) -> None:
        """Write the box, and leave its transparent pixels and its gaps as they are."""
        self.write(image, box, None if self.visible is None else self.visible[box])


def colour_layer(picture: Picture, also_visible: Mask | None = None) -> Layer:
    visible = None if picture.alpha is None else picture.alpha > 0
    if (gaps := picture.gaps) is not None:
        visible = np.logical_not(gaps.any(axis=2)) & (True if visible is None else visible)
    if visible is None or picture.alpha is None or also_visible is not None:
        return Layer(
            picture.colour,
            picture.levels,
            visible if visible is None or also_visible is None else visible | also_visible,
        )
    return Layer(picture.colour, picture.levels, visible, solid=visible & (picture.alpha >= picture.alpha.max() / 4))


def alpha_layer(picture: Picture) -> Layer | None:
    if picture.alpha is None:
        return None
    return Layer(picture.alpha[..., None], (0.0, float(peak_value(picture.alpha.dtype))))


def blank_like(picture: Picture, height: int, width: int) -> Picture:
    """Return an empty picture of this size and the same kind, to be filled through its layers."""
    colour = np.empty((height, width, picture.channels), picture.colour.dtype)
    alpha = None if picture.alpha is None else np.zeros((height, width), picture.alpha.dtype)
    return replace(picture, colour=colour, alpha=alpha, lossy=None)


def nominal_level(picture: Picture) -> float:
    """Return one level of 255, in samples, as users mean it.

    Floats that stray a little past 0 and 1 count as 0 to 1.
    """
    low, high = picture.levels
    return (1 if picture.value_range and low >= -1 and high <= 2 else high - low) / 255
