"""Grain for a fill, so that it does not stand out of a noisy photo as a smooth patch."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Box, Float32, Mask
from qpass_cli.restoration.damage.noise_estimation import estimate_noise
from qpass_cli.restoration.damage.noise_model import Noise, from_opponent, to_opponent
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.morphology import least_significant_width, opened
from qpass_cli.restoration.raster.tiles import widened

# A narrower gap is not seen as a patch, and grain there would only add error.
_LEAST_WIDTH = 4
_BAND_BLURS = (0.8, 1.6, 3.2)
_WINDOW = 3.0
_SURROUNDINGS, _MOST_BLOCKS = 96, 2000
_SURE, _FAINT = 2, 2  # Grain is added unasked, so the noise must have at least this evidence and this sigma.


def noise_around(layer: Layer, missing: Mask, box: Box) -> Noise:
    window = widened(box, _SURROUNDINGS, layer.shape).window
    noise, evidence = estimate_noise(layer.part(window), ~missing[window], _MOST_BLOCKS)
    return noise.times(evidence > _SURE and noise.sigma > _FAINT)


def with_grain(filled: Float32, unknown: Mask, measure: Callable[[], Noise], generator: np.random.Generator) -> Float32:
    """Return the fill with grain: in each band of frequencies, as much of the surrounding noise as the fill lacks."""
    holes = opened(unknown, max(_LEAST_WIDTH, least_significant_width(unknown)), beside=1)
    if not holes.any():
        return filled
    noise = measure()
    if not noise.sigma:
        return filled
    inside = np.maximum(ndimage.gaussian_filter(holes, _WINDOW, output=np.float32), 1e-6)

    def energy(band: Float32) -> Float32:
        return ndimage.gaussian_filter(np.square(band) * holes, (0, _WINDOW, _WINDOW)) / inside

    grain = np.zeros((3, *holes.shape), np.float32)
    for own, wanted in zip(_bands(filled), _bands(noise.sample(filled, generator)), strict=True):
        typical = np.square(wanted[:, holes]).mean(axis=1)[:, None, None] + 1e-6
        grain += wanted * np.sqrt(np.maximum(1 - energy(own) / typical, 0))
    return filled + from_opponent(grain) * holes[..., None]


def _bands(image: Float32) -> list[Float32]:
    planes = to_opponent(image)
    levels = [planes, *(ndimage.gaussian_filter(planes, (0, blur, blur)) for blur in _BAND_BLURS)]
    return [finer - coarser for finer, coarser in pairwise(levels)]
