"""Estimating the black and white of linear and HDR data, whose brightest pixel says nothing about its exposure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float64, Mask

_SAMPLE_PIXELS = 60_000
# White is the level that this share of the samples lies under, but at most this many times the median: a scene's
# mid-grey is about 18 % of white in linear light.
_UNDER_WHITE, _WHITE_PER_MEDIAN = 0.99, 8


class ExposureEstimate(NamedTuple):
    """The levels between which the bulk of a picture's samples lie."""

    black: float
    median: float  # Of the samples above black, because a ground of pure black says nothing about the exposure.
    bright: float  # The level that nearly all of those samples lie under.

    @property
    def white(self) -> float:
        return min(self.bright, self.black + _WHITE_PER_MEDIAN * (self.median - self.black))


def sample_values(colour: Array, counted: Mask | None = None) -> Float64:
    """Return the finite values of an even grid of pixels. `counted`, (h, w) or (h, w, c), selects among them."""
    # An odd stride meets every colour of a sensor's mosaic.
    stride = math.isqrt(colour.shape[0] * colour.shape[1] // _SAMPLE_PIXELS) | 1
    values = colour[::stride, ::stride]
    values = (values if counted is None else values[counted[::stride, ::stride]]).astype(np.float64)
    return values[np.isfinite(values)]


def estimate_exposure(values: Float64, under_black: float) -> ExposureEstimate | None:
    """Return the exposure of some sample values, or None if none of them is above black.

    `under_black` is the share of the values that may lie under black, such as dead pixels and the tail of the noise.
    """
    if not values.size:
        return None
    black = float(np.quantile(values, under_black))
    lit = values[values > black]
    return ExposureEstimate(black, *np.quantile(lit, (0.5, _UNDER_WHITE)).tolist()) if lit.size else None
