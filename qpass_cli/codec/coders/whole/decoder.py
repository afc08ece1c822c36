"""Multiplying the factors into pixels, a strip of rows at a time."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.coders.whole import stream
from qpass_cli.codec.coders.whole.cosine import inverse_dct
from qpass_cli.codec.container.fields import damaged
from qpass_cli.codec.container.header import Header
from qpass_cli.imaging.picture import to_samples
from qpass_cli.linalg.quaternion import conjugate, flatten, unit_actions
from qpass_cli.runtime.threads import thread_map

_STRIP_SAMPLES = 1 << 21
_LEAST_BATCH = 1 << 22


def precision(dtype: np.dtype) -> type[np.floating]:
    return np.float32 if dtype in (np.uint8, np.float32) else np.float64


def decode(data: bytes, header: Header) -> Array:
    groups = stream.parse(data, header)
    first = next(groups)  # Damage is refused before the pixels are allocated.
    pixels = np.empty((header.height, header.width, header.channels), f"u{header.depth // 8}")
    paint_quantised(pixels, chain([first], groups), header.rank)
    return pixels


def paint_quantised(pixels: Array, groups: Iterable[stream.Quantised], rank: int) -> None:
    """Fill `pixels` from quantised factors. Large factors are multiplied in batches, so that memory stays bounded."""
    dtype, most_values = precision(pixels.dtype), max(_LEAST_BATCH, pixels.size // 8)
    lefts, rights, total = list[Array](), list[Array](), None
    for weights, *spectra in groups:
        left, right = inverse_dct(spectra[0]) * weights[:, None, None], inverse_dct(spectra[1])
        if np.abs(left).max() * max(1, np.abs(right).max()) > 1e24:
            raise damaged("its factors are out of range")
        lefts.append(left.transpose(2, 0, 1).astype(dtype))
        rights.append(right.transpose(2, 0, 1).astype(dtype))
        rank -= len(weights)
        if rank and sum(part.size for part in lefts + rights) >= most_values:
            total = np.zeros(pixels.shape, dtype) if total is None else total
            paint(total, np.concatenate(lefts, axis=1), np.concatenate(rights, axis=1), total)
            lefts, rights = [], []
    paint(pixels, np.concatenate(lefts, axis=1), np.concatenate(rights, axis=1), total)


def imaginary_operand(right: Array) -> Array:
    """The real matrix M for which `flatten(left) @ M` holds the i, j and k parts of left right^H."""
    width, rank, _ = right.shape
    actions = unit_actions(4, right.dtype)[:, :, 1:]
    return (conjugate(right).swapaxes(0, 1)[:, None] @ actions).reshape(4 * rank, 3 * width)


def paint(pixels: Array, left: Array, right: Array, base: Array | None = None) -> None:
    """Fill `pixels` with base + left right^H, rounded. The factors are (side, rank, component)."""
    left, right = (np.ascontiguousarray(factor, precision(pixels.dtype)) for factor in (left, right))
    operand = imaginary_operand(right) if pixels.shape[2] == 3 else flatten(right).T
    rows = max(1, _STRIP_SAMPLES // pixels[0].size)

    def paint_strip(top: int) -> None:
        strip = slice(top, top + rows)
        product = (flatten(left[strip]) @ operand).reshape(pixels[strip].shape)
        pixels[strip] = to_samples(product if base is None else product + base[strip], pixels.dtype)

    thread_map(paint_strip, range(0, len(pixels), rows))
