"""Coefficients to whole numbers and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32, Indices, Int32, Mask, UInt8
from qpass_cli.codec.transform.square_blocks import CELL, CELLS

SLOPE_UNIT = 16
_OVERVIEW_ROUNDING = 0.42

# Tuned for PSNR on twelve photos outside the Kodak set.
# A value rounds up from 1 - rounding. Among zeros it costs more bits, so there it must be larger to stay.
_ROUNDING_ALONE = 0.33
_ROUNDING_PER_NEIGHBOUR = 0.04
_NEIGHBOURS_THAT_COUNT = 5


class Sparse(NamedTuple):
    """The values that are not zero, by their flat index into (channel, band, row, column)."""

    places: Indices
    values: Array

    def dense(self, shape: tuple[int, ...]) -> Int32:
        array = np.zeros(shape, np.int32)
        array.ravel()[self.places] = self.values
        return array


def spread(values: Array, cells: int = CELLS) -> Array:
    return values.repeat(cells, axis=-2).repeat(cells, axis=-1)


def _neighbours(likely: Mask) -> UInt8:
    """How many of the eight values next to each, in frequency and in place, are likely to be kept."""
    flags = likely.view(np.uint8).reshape(CELL, CELL, *likely.shape[1:])
    count = np.zeros_like(flags)
    for axis in range(4):
        along, flags_along = count.swapaxes(0, axis), flags.swapaxes(0, axis)
        along[1:] += flags_along[:-1]
        along[:-1] += flags_along[1:]
    return count


def _round(channel: Float32, step: float) -> Sparse:
    likely = (channel > step / 2) | (channel < -step / 2)
    likely[0] = False
    places = np.flatnonzero(likely)
    scaled = channel.take(places) / step
    neighbours = np.minimum(_neighbours(likely).take(places), _NEIGHBOURS_THAT_COUNT).astype(np.float32)
    values = (scaled + np.copysign(_ROUNDING_ALONE + _ROUNDING_PER_NEIGHBOUR * neighbours, scaled)).astype(np.int32)
    kept = np.flatnonzero(values != 0)
    return Sparse(places.take(kept), values.take(kept))


def quantise(coefficients: Float32, slopes: Int32, step: float) -> Sparse:
    """Quantise all bands but the first. The later channels store what the first channel does not predict."""
    first = _round(coefficients[0], step)
    restored, cells = first.values.astype(np.float32) * step, first.places % coefficients[0, 0].size
    places, values = [first.places], [first.values]
    for channel, channel_slopes in enumerate(spread(slopes).astype(np.float32) / SLOPE_UNIT, 1):
        residual = coefficients[channel].copy()
        residual.ravel()[first.places] -= restored * channel_slopes.take(cells)
        rounded = _round(residual, step)
        places.append(rounded.places + channel * residual.size)
        values.append(rounded.values)
    return Sparse(np.concatenate(places), np.concatenate(values))


def quantise_overview(coefficients: Float32, step: float) -> Int32:
    scaled = coefficients / step
    values = (scaled + np.copysign(_OVERVIEW_ROUNDING, scaled)).astype(np.int32)
    values[:, 0] = np.rint(scaled[:, 0])
    return values


def dequantise_overview(values: Array, step: float) -> Float32:
    return values.astype(np.float32) * step
