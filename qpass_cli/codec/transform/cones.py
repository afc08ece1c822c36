"""From sRGB samples to the eye's cone responses, as JPEG XL's XYB defines them. The format fixes these numbers."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.imaging.colour import srgb_to_light

CONES = np.array([[0.3, 0.622, 0.078], [0.23, 0.692, 0.078], [0.24342, 0.20477, 0.55181]])
CONE_BIAS = 0.0038


def linear_light(samples: Array) -> Float32:
    """Convert samples to linear light by the curve of sRGB.

    Other curves are close, and the decoder undoes it anyway.
    """
    return _light_of_levels(1 << 8 * samples.itemsize).take(samples)


@cache
def _light_of_levels(levels: int) -> Float32:
    return srgb_to_light(np.linspace(0, 1, levels)).astype(np.float32)


def cone_roots(light: Float32) -> Float32:
    """The cube roots of the responses to `light`, which is (..., channel, pixel). Grey has one response."""
    cones = light if light.shape[-2] == 1 else CONES.astype(np.float32) @ light
    # NumPy vectorises `exp` and `log`, but not `cbrt`.
    return np.exp(np.log(cones + np.float32(CONE_BIAS)) / np.float32(3))
