"""Decoding the block coder's streams to pixels. The encoder also uses this to check its result."""

from __future__ import annotations

from functools import partial

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.coders.blocks import stream
from qpass_cli.codec.coders.blocks.constants import LOG_SIZES, UNIT
from qpass_cli.codec.coders.blocks.deringing import dering
from qpass_cli.codec.coders.blocks.partition import code_partition
from qpass_cli.codec.coders.blocks.strip import Choices, code_blocks
from qpass_cli.codec.coders.blocks.transform import inverse_transform
from qpass_cli.codec.coders.blocks.xyb import store_xyb
from qpass_cli.codec.container.fields import split_fields
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.entropy.binary_coder import check_end, new_reader
from qpass_cli.codec.transform.lapping import in_whole_tiles
from qpass_cli.codec.transform.painting import MARGIN, paint_batches, unlapped_batches
from qpass_cli.codec.transform.planes import store_colours

# No picture comes near this limit. It keeps the squares and cubes of a hostile file's samples finite.
_LARGEST_SAMPLE = 1e7


def decode(data: bytes, header: Header) -> Array:
    _parse(data, header.height, header.width, header.channels)  # Damage is refused before the pixels are allocated.
    pixels = np.empty((header.height, header.width, header.channels), f"u{header.depth // 8}")
    paint(pixels, data)
    return pixels


def _parse(data: bytes, height: int, width: int, channels: int) -> tuple[stream.Settings, list[bytes]]:
    settings = stream.parse_settings(data[4 : 4 + int.from_bytes(data[:4])], channels, in_whole_tiles(width))
    return settings, split_fields(data, 1 + len(settings.strips(height)))[1:]


def paint(pixels: Array, data: bytes, idle_choices: Choices | None = None) -> None:
    height, width, channels = pixels.shape
    settings, fields = _parse(data, height, width, channels)
    strips, steps, width = settings.strips(height), settings.steps(), in_whole_tiles(width)

    def lapped(index: int) -> Float32:
        coder, rows = new_reader(fields[index]), strips[index].stop - strips[index].start
        blocks, splits = code_partition(coder, np.zeros((LOG_SIZES, LOG_SIZES, rows // UNIT, width // UNIT), np.uint8))
        planes = np.zeros((channels, rows, width), np.float32)
        code_blocks(coder, planes, blocks, steps, adaptive=settings.for_eye, choices=idle_choices)
        check_end(coder)
        inverse_transform(planes, blocks, splits)
        padded = np.zeros((channels, rows + 2 * MARGIN, width + 2 * MARGIN), np.float32)
        np.clip(planes, -_LARGEST_SAMPLE, _LARGEST_SAMPLE, out=padded[:, MARGIN:-MARGIN, MARGIN:-MARGIN])
        return padded

    store = store_xyb if settings.for_eye else partial(store_colours, colours=settings.colours)
    smooth = partial(
        dering, reach=settings.step * settings.deringing_reach / 8, own_weight=float(settings.deringing_own_weight)
    )
    paint_batches(pixels, unlapped_batches(strips, lapped), smooth, store)
