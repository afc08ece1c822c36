"""Reducing a picture to fit a width and a height, by a Lanczos filter in linear light with premultiplied alpha."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.imaging import colour, geo
from qpass_cli.imaging.convert import srgb_curve
from qpass_cli.imaging.light import light_of_levels
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.imaging.picture import Picture, check_finite, to_samples
from qpass_cli.imaging.sequences.frames import Frames
from qpass_cli.runtime.threads import serial_blas, thread_map

_LOBES = 2  # In linear light, a third lobe draws a visible line in the dark beside every bright edge.
# The filter is applied as small dense blocks of this many results each, which BLAS multiplies quickly.
_BLOCK = 16
_BLOCKS_PER_STRIP = 3
_SQUARE_ROOT_STEPS = 1 << 14


class _Block(NamedTuple):
    """The weights that make a few neighbouring results from the samples in `source`."""

    source: slice
    weights: Float32


class _Transfer(NamedTuple):
    """The functions from a picture's samples to linear light, and back."""

    to_light: Callable[[Array], Array]
    to_samples: Callable[[Array], Array]


def size_within(width: int, height: int, max_width: int | None, max_height: int | None) -> tuple[int, int]:
    """Return the largest width and height within the limits that keep the shape, and are no larger than these."""
    ratio = min(1, (max_width or width) / width, (max_height or height) / height)
    return max(1, round(width * ratio)), max(1, round(height * ratio))


def downscaled_frames(frames: Frames, max_width: int | None, max_height: int | None) -> Frames:
    """Return the frames reduced to fit the limits, or the very same object if all of them fit already."""
    if max_width is None and max_height is None:
        return frames
    sizes = ((one.width, one.height) for one in ([frames.first()] if frames.known_uniform else frames.pictures()))
    if all(size_within(*size, max_width, max_height) == size for size in sizes):
        return frames
    reduced, stack = frames.each(lambda picture: downscaled(picture, max_width, max_height)), frames.outline.stack
    if stack is None:
        return reduced
    # Unlike a photo's dots per inch, a stack's pixels per unit are a measurement, and must stay true.
    old, new = frames.first(), reduced.first()

    def coarser(resolution: tuple[float, float]) -> tuple[float, float]:
        return resolution[0] * new.width / old.width, resolution[1] * new.height / old.height

    reduced = reduced.each(
        lambda one: replace(one, metadata=replace(one.metadata, dpi=(dpi := one.metadata.dpi) and coarser(dpi)))
    )
    return replace(reduced, outline=replace(frames.outline, stack=stack.resized(*coarser((1, 1)))))


def downscaled(picture: Picture, max_width: int | None, max_height: int | None) -> Picture:
    """Return the picture reduced to fit the limits, or the picture itself if it fits them already."""
    width, height = size_within(picture.width, picture.height, max_width, max_height)
    if (width, height) == (picture.width, picture.height):
        return picture
    check_finite(picture)
    transfer, gaps = _transfer_of(picture), picture.gaps
    has_data = None if gaps is None else np.atleast_3d(~gaps.any(axis=2))
    down, across = _lanczos_blocks(picture.height, height), _lanczos_blocks(picture.width, width)

    def layers(rows: slice) -> Array:
        """Return the light of some rows. With alpha or gaps it is weighted, and the two weights follow it."""
        light = transfer.to_light(picture.colour[rows])
        if picture.alpha is None and has_data is None:
            return light
        known = np.ones_like(light[..., :1]) if has_data is None else has_data[rows].astype(light.dtype)
        weight = known if picture.alpha is None else known * picture.alpha[rows, :, None] / opaque
        return np.concatenate([np.where(weight > 0, light, 0) * weight, weight, known], axis=2)

    def strip(first: int) -> None:
        blocks = down[first : first + _BLOCKS_PER_STRIP]
        given = layers(slice(blocks[0].source.start, blocks[-1].source.stop))
        filtered = _filtered(_filtered(given, blocks).swapaxes(0, 1), across).swapaxes(0, 1)
        rows, light = slice(first * _BLOCK, first * _BLOCK + len(filtered)), filtered[..., : picture.channels]
        if filtered.shape[2] > picture.channels:
            weight, known = filtered[..., -2], filtered[..., -1]
            light = np.divide(light, weight[..., None], out=np.zeros_like(light), where=weight[..., None] > 1e-6)
            is_gap[rows] = known < 0.5
            if alpha is not None:
                alpha[rows] = to_samples((weight / np.maximum(known, 0.5)).clip(0, 1) * opaque, alpha.dtype)
        samples[rows] = transfer.to_samples(light)

    samples, is_gap = np.empty((height, width, picture.channels), picture.colour.dtype), np.zeros((height, width), bool)
    alpha = None if picture.alpha is None else np.empty((height, width), picture.alpha.dtype)
    opaque = 1 if alpha is None else peak_value(alpha.dtype)
    with serial_blas:
        thread_map(strip, range(0, len(down), _BLOCKS_PER_STRIP))
    metadata = picture.metadata
    if metadata.geo:
        metadata = replace(metadata, geo=geo.enlarged(metadata.geo, width / picture.width, height / picture.height))
    reduced = Picture(samples, alpha, metadata, picture.value_range)
    return reduced.with_gaps(None if gaps is None else is_gap[..., None]).with_fresh_metadata()


def _lanczos_blocks(length: int, reduced: int) -> list[_Block]:
    ratio, blocks = length / reduced, []
    for first in range(0, reduced, _BLOCK):
        centres = (np.arange(first, min(first + _BLOCK, reduced)) + 0.5) * ratio - 0.5
        start = max(0, math.ceil(centres[0] - _LOBES * ratio))
        stop = min(length, math.floor(centres[-1] + _LOBES * ratio) + 1)
        distances = (np.arange(start, stop) - centres[:, None]) / ratio
        weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
        blocks.append(_Block(slice(start, stop), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)))
    return blocks


def _filtered(values: Array, blocks: list[_Block]) -> Array:
    """Filter along the first axis. `values` starts where the source of the first block does."""
    flat, origin = values.reshape(len(values), -1), blocks[0].source.start
    parts = [weights @ flat[source.start - origin : source.stop - origin] for source, weights in blocks]
    return np.concatenate(parts).reshape(-1, *values.shape[1:])


def _transfer_of(picture: Picture) -> _Transfer:
    dtype = picture.colour.dtype
    if picture.value_range == (0, 1) and not picture.metadata.sample_type:
        return _Transfer(
            lambda samples: colour.srgb_to_light(samples.astype(np.promote_types(dtype, np.float32)).clip(0, 1)),
            lambda light: srgb_curve(light.clip(0, 1)),
        )
    if picture.value_range:  # Floats beyond 0 to 1 are light already, or measurements.
        return _Transfer(
            lambda samples: samples.astype(np.promote_types(dtype, np.float32)),
            lambda values: values.clip(*picture.levels),
        )
    table = light_of_levels(picture)
    levels, light_table = np.arange(len(table)), table.astype(np.float32)
    if dtype == np.uint16:
        return _Transfer(light_table.take, lambda light: to_samples(np.interp(light, table, levels), dtype))
    # For 8 bits a table is quicker. Indexing it by the square root of the light resolves the shadows.
    by_root = to_samples(np.interp(np.linspace(0, 1, _SQUARE_ROOT_STEPS + 1) ** 2 * table[-1], table, levels), dtype)

    def from_light(light: Array) -> Array:
        roots = np.sqrt((light / light_table[-1]).clip(0, 1))
        return by_root.take((roots * _SQUARE_ROOT_STEPS + 0.5).astype(np.intp))

    return _Transfer(light_table.take, from_light)
