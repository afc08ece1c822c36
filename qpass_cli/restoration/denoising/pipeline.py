"""Removing the damage from a whole layer, tile by tile."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qpass_cli.arrays import Box, Float32, Float64
from qpass_cli.imaging.picture import ValueRange
from qpass_cli.restoration.damage.diagnosis import Damage
from qpass_cli.restoration.damage.jpeg_artefacts import QuantisationConstraint, clipped_colours
from qpass_cli.restoration.damage.noise_model import from_opponent, to_opponent
from qpass_cli.restoration.denoising.chroma_guide import with_chroma_detail
from qpass_cli.restoration.denoising.multiscale import Filter, MultiscaleFilter
from qpass_cli.restoration.denoising.texture import lost_texture
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.tiles import even_tiles
from qpass_cli.restoration.run import Run
from qpass_cli.runtime.jit import kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser

LONGEST_SIDE = 1536
# Tiles start at multiples of their margin, so that neighbouring tiles choose the same patches where they overlap.
_MARGIN = 40
# From this sigma on, chroma predicted from luma would gain more noise than detail.
_NOISY_GUIDE = 1.5
# A camera leaves no more luma noise than this, unless its chroma is as noisy. More is pile that fills the frame.
_MOST_CAMERA_LUMA = 9
_ALL = np.ones((), np.float32)
HEADROOM = 8 * 255  # Highlights past this keep their values. The filter would spread their edges as ripples.


class Averaged(NamedTuple):
    """A frame, averaged with its neighbours."""

    image: Float32
    noise_left: Float32  # (h, w), as a share of the frame's own.


def remove_damage(
    source: Layer,
    target: Layer,
    damage: Damage,
    strength: float,
    run: Run,
    averaged: Averaged | None = None,
    clean: Filter | None = None,
) -> None:
    """Write the cleaned `source` to `target`.

    A `strength` under 1 applies only that share of the change. One over 1 assumes that much more damage. `clean`
    takes the place of BM3D.
    """

    def without_stripes(box: Box) -> Float32:
        return source.read(box) - damage.stripes.within(box) if damage.stripes else source.read(box)

    clean, tiles = clean or MultiscaleFilter(run), even_tiles(source.shape, LONGEST_SIDE, _MARGIN, multiple=_MARGIN)
    squared_change = 0.0
    for tile in tiles:
        image = without_stripes(tile.window)
        with run.part(1 / len(tiles)):
            if damage.total.sigma:
                bounded = _bounded(image, source)
                start = Averaged(bounded, _ALL)
                if averaged:
                    start = Averaged(_bounded(averaged.image[tile.window], source), averaged.noise_left[tile.window])
                change = _cleaned(start, tile.corner, source.samples.shape[2], damage, max(strength, 1), clean)
                change -= bounded
                squared_change += float(np.square(change[tile.inner]).sum())
                image += min(strength, 1) * change
        target.write_visible(image[tile.inner], tile.box)
    allowed = damage.most_change * strength
    if (changed := min(strength, 1) * math.sqrt(squared_change / 3 / math.prod(source.shape))) > allowed:
        for tile in tiles:
            image = without_stripes(tile.box)
            target.write_visible(image + allowed / changed * (target.read(tile.box) - image), tile.box)


def _bounded(image: Float32, source: Layer) -> Float32:
    return image.clip(-HEADROOM, HEADROOM) if source.limits else image


def _cleaned(
    start: Averaged, corner: tuple[int, int], channels: int, damage: Damage, strength: float, clean: Filter
) -> Float32:
    image = start.image
    planes, total, constrain = to_opponent(image)[:channels], damage.total.times(strength), None
    # Under heavy noise, a JPEG's own errors do not matter, and its quantisation is no useful constraint.
    if damage.jpeg and damage.hidden.luma < 2 * damage.artefacts.luma:
        clipped = clipped_colours(image)
        if strength == 1:
            constrain = QuantisationConstraint(planes, corner, damage.jpeg, damage.noise.plus(damage.hidden), clipped)
        if (
            channels == 3 == len(damage.jpeg)
            and damage.jpeg[1].reduction != (1, 1)
            and damage.noise.sigma < _NOISY_GUIDE
        ):
            planes = with_chroma_detail(planes, corner, damage.jpeg[1], clipped)
    cleaned = clean(planes, total, total.gain_map(planes[0]) * start.noise_left, constrain)
    if constrain:
        cleaned = constrain(cleaned)
    if damage.hidden.luma:
        expected = damage.noise.plus(damage.artefacts.times(1.5))
        if damage.jpeg:
            expected = expected.times(min(1, max(_MOST_CAMERA_LUMA, 1.2 * expected.chroma) / expected.luma) ** 2)
        cleaned[0] += lost_texture(planes[0], cleaned[0], expected.times(strength))
    result = from_opponent(cleaned)
    return _unclipped(result, damage.noise.sigma, damage.clipped_at) if damage.clipped_at else result


def _unclipped(means: Float32, sigma: float, limits: ValueRange) -> Float32:
    """Undo the bias of clipped noise, whose mean lies above a true black and below a true white."""

    def mean_above(limit: float) -> Float64:
        z = (levels - limit) / sigma
        return sigma * (z * ndtr(z) + np.exp(-0.5 * np.square(z).clip(0, 200)) / np.sqrt(2 * np.pi))

    (low, high), near = limits, np.linspace(0, 4 * sigma, 64).clip(0, (limits[1] - limits[0]) / 2)
    levels = np.unique([low + near, high - near])
    # The bias is the same at both ends, with its sign turned, so one table serves.
    biased = low + np.linspace(0, near[-1], 1024)
    biases = biased - np.interp(biased, low + mean_above(low) - mean_above(high), levels)
    result = np.ascontiguousarray(means, np.float32)
    _subtract_bias(result.reshape(-1), biases.astype(np.float32), float(near[-1]), float(low), float(high))
    return result


@kernel
def _subtract_bias(values: Float32, biases: Float32, reach: float, low: float, high: float) -> None:
    """`biases` are at even steps from `low` to `reach` above it."""
    last = len(biases) - 1
    for at in range(len(values)):
        value = lesser(greater(values[at], low), high)
        above, below = lesser((value - low) * (last / reach), last), lesser((high - value) * (last / reach), last)
        values[at] = value - biases[unsigned(above + 0.5)] + biases[unsigned(below + 0.5)]
