"""The curve that linear and HDR data is coded through, so that bits are spent as they are seen.

It is a square root up to white, as a display's curve nearly is, and a logarithm above, which keeps the highlights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.imaging.metrics import strip_rows

PEAK = 65535
# As a share of white. It keeps the slope finite at black, as the straight foot of sRGB does. The format fixes it.
_TOE = 1 / 1024


class ToneCurve(NamedTuple):
    """A tone curve. Its fields are in the units of the picture's own samples."""

    low: float  # The values of the levels 0 and PEAK.
    high: float
    black: float
    white: float

    def tones(self, values: Array) -> Float64:
        exposure = (values - self.black) / (self.white - self.black)
        return np.sign(exposure) * (np.arcsinh(np.sqrt(np.abs(exposure) + _TOE)) - np.arcsinh(np.sqrt(_TOE)))

    def levels(self, colour: Array) -> Array:
        """Convert samples to the curve's 16-bit levels. NaN becomes 0."""
        first, last = self.tones(np.array([self.low, self.high]))
        levels, step = np.empty(colour.shape, np.uint16), strip_rows(colour)
        for top in range(0, len(colour), step):
            tones = self.tones(colour[top : top + step].astype(np.float64).clip(self.low, self.high))
            levels[top : top + step] = np.rint(np.nan_to_num((tones - first) * (PEAK / (last - first))))
        return levels

    def values(self) -> Float64:
        """Return the sample value that each level stands for."""
        first, last = self.tones(np.array([self.low, self.high]))
        tones = np.linspace(first, last, PEAK + 1)
        exposure = np.sign(tones) * (np.sinh(np.abs(tones) + np.arcsinh(np.sqrt(_TOE))) ** 2 - _TOE)
        return (self.black + exposure * (self.white - self.black)).clip(self.low, self.high)

    @property
    def is_valid(self) -> bool:
        """Whether the fields are in order, and within bounds that keep every step of `values` finite."""
        is_ordered = -1e150 < self.low <= self.black < self.white <= self.high < 1e150
        return is_ordered and self.high - self.low < 1e100 * (self.white - self.black)
