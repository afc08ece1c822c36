"""The noise level function, or noise floor: the level of the noise at each brightness.

Textured blocks have all sorts of levels, and blocks of pure noise have the same one. So the floor is a curve with many
blocks on it and few under it.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.restoration.damage.noise_model import BRIGHTNESSES

# Both are in the logarithm of a level: how far blocks of pure noise scatter around the floor, and the range over which
# a block comes to count as under the floor.
_SCATTER = 0.17
_UNDER = (-0.35, -0.8)
_ROUNDING = 1.0  # Levels under this count as equal, since rounding and JPEG erase them in places.
_LEVELS = np.geomspace(0.5, 160, 96)
_PRIOR_BLOCKS = 0.005  # A brightness with less than this share of the blocks on the floor keeps the fitted form.


def _shot_noise_through_a_tone_curve() -> Float64:
    """Return the deviation of a camera's shot noise at each brightness, which is strongest in the dark greys.

    Photon counts scatter by the root of the light x, and a camera shows the light as x / (1 + x).
    """
    shown = 0.02 + 0.83 * BRIGHTNESSES / 255
    deviation = np.sqrt(shown) * (1 - shown) ** 1.5
    return deviation / deviation.max()


_CAMERA = _shot_noise_through_a_tone_curve()
# The forms that a floor may have: added noise; a camera's, through a mild and a usual tone curve; and shot noise in
# linear light.
_FORMS = np.array([np.ones_like(_CAMERA), np.sqrt(_CAMERA), _CAMERA, np.sqrt((BRIGHTNESSES + 16) / 271)])
_CURVES = _FORMS[:, None] * _LEVELS[:, None]
# Blocks are pooled by brightness and by these logarithms of their level, so that trying every curve is cheap.
_HEIGHTS = np.linspace(0, np.log(2 * _LEVELS[-1]), 200)


class NoiseFloor(NamedTuple):
    curve: Float64  # The level at each of the BRIGHTNESSES.
    support: float  # The share of the blocks that lie on the floor, less the cost of those under it.
    weights: Float64  # For each block, from 0 to 1, how nearly it is pure noise.


def fit_noise_floor(
    levels: Array, brightness: Array, likeness: Array, counted: Array, contradiction: float
) -> NoiseFloor:
    """Fit the noise floor to the levels and brightnesses of some blocks.

    `likeness` is how much each block's spectrum looks like noise, and only the `counted` blocks take part. A block on
    the curve scores 1, and a block under it costs `contradiction`.
    """
    heights = np.log(np.hypot(levels, _ROUNDING))
    cells = (
        np.rint(brightness / BRIGHTNESSES[1]).clip(0, len(BRIGHTNESSES) - 1),
        np.rint(heights / _HEIGHTS[1]).clip(0, len(_HEIGHTS) - 1),
    )
    index, size = (cells[0] * len(_HEIGHTS) + cells[1]).astype(np.intp), len(BRIGHTNESSES) * len(_HEIGHTS)
    alike, everyone = (np.bincount(index, weights, size) for weights in (likeness * counted, counted))
    on_curve, under_curve = _cell_scores()
    scores = on_curve @ alike - contradiction * (under_curve @ everyone)
    form, level = np.unravel_index(scores.argmax(), scores.shape)

    curve = _CURVES[form, level]
    shares = np.maximum(1 - np.abs(brightness.clip(0, 255) - BRIGHTNESSES[:, None]) / (2 * BRIGHTNESSES[1]), 0)
    for _ in range(3):  # Mean shift moves the curve to the blocks of each brightness.
        above = heights - np.log(np.hypot(np.interp(brightness, BRIGHTNESSES, curve), _ROUNDING))
        weights = _nearness(above) * likeness * counted
        curve = curve * np.exp(shares @ (weights * above) / (shares @ weights + _PRIOR_BLOCKS * len(levels)))
    return NoiseFloor(curve, float(scores[form, level]) / len(levels), weights)


@cache
def _cell_scores() -> tuple[Float64, Float64]:
    """Return how far each cell of brightness and height lies on each curve, and under it, as (form, level, cell)."""
    above = (_HEIGHTS - np.log(np.hypot(_CURVES, _ROUNDING))[..., None]).astype(np.float32)
    above = above.reshape(*_CURVES.shape[:2], -1)
    return _nearness(above).astype(np.float64), np.interp(above, _UNDER[::-1], (1, 0))


def _nearness(above: Array) -> Array:
    return np.exp(-0.5 * np.square(above / _SCATTER).clip(0, 60))
