"""JPEG XL's XYB colour space, in which pictures are coded for the eye."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.coders.blocks.constants import XYB, XYB_UNIT
from qpass_cli.codec.transform.cones import CONE_BIAS, CONES, cone_roots, linear_light
from qpass_cli.codec.transform.planes import Planes
from qpass_cli.imaging.convert import srgb_curve
from qpass_cli.runtime.jit import kernel, signed
from qpass_cli.runtime.primitives import lesser

_CURVE_POINTS = 4096


@cache
def _curve() -> Float32:
    """The curve of sRGB, over the square root of the light, in which it is nearly straight."""
    return srgb_curve(np.square(np.arange(_CURVE_POINTS + 2) / _CURVE_POINTS)).astype(np.float32)


class XybPlanes(Planes):
    def _convert(self, samples: Array) -> Float32:
        roots = cone_roots(linear_light(samples.T))
        return roots * np.float32(XYB_UNIT) if len(roots) == 1 else XYB.astype(np.float32) @ roots


def store_xyb(planes: Float32, pixels: Array) -> None:
    flat = planes.reshape(len(planes), -1)
    roots = np.linalg.inv(XYB).astype(np.float32) @ flat if len(planes) == 3 else flat / np.float32(XYB_UNIT)
    cones = roots * roots * roots - np.float32(CONE_BIAS)
    light = np.linalg.inv(CONES).astype(np.float32) @ cones if len(planes) == 3 else cones
    _store_light(light.reshape(planes.shape), _curve(), np.iinfo(pixels.dtype).max, pixels)


@kernel
def _store_light(light: Float32, curve: Float32, peak: int, pixels: Array) -> None:
    """Fill `pixels` from planes of `light`, through the table `curve`, with white at `peak`."""
    for line in range(len(pixels) * len(light)):
        y, channel = line // len(light), line % len(light)
        for x in range(pixels.shape[1]):
            value = light[channel, y, x]
            place = np.sqrt(lesser(value, np.float32(1))) * np.float32(_CURVE_POINTS) if value > 0 else np.float32(0)
            low = np.uint32(place)
            level = curve[low] + (curve[low + np.uint32(1)] - curve[low]) * (place - np.float32(low))
            pixels[y, x, channel] = lesser(signed(level * np.float32(peak) + np.float32(0.5)), peak)
