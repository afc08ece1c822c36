"""What the block coder stores: its settings, and a coded stream for each strip."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.codec.coders.blocks.constants import LARGEST_STRIP, LOG_SIZES, STEP_RANGE
from qpass_cli.codec.coders.blocks.shapes import COLUMN, ROW, SCANS
from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.transform.lapping import TILE, in_whole_tiles

_SIXTY_FOURTHS = 64
_LOG_HEIGHTS, _LOG_WIDTHS = np.divmod(np.arange(LOG_SIZES**2)[:, None], LOG_SIZES)
# The distance of each coefficient from DC, in the units of an 8 x 8 DCT.
_DISTANCES = np.hypot(SCANS[..., ROW] * 2 / 2**_LOG_HEIGHTS, SCANS[..., COLUMN] * 2 / 2**_LOG_WIDTHS)


class Settings(NamedTuple):
    step: float
    for_eye: bool  # Whether the strips use XYB and adaptive quantisation.
    strip_tiles: int  # Rows of tiles in a strip.
    dc_step: int  # In 64ths of the step.
    deringing_reach: int  # In eighths of the step.
    deringing_own_weight: int
    tilts: Array  # How each channel's step grows with frequency, in 64ths.
    colours: Array  # Without XYB: row k is the colour that channel k stands for.

    def strips(self, height: int) -> list[slice]:
        padded, rows = in_whole_tiles(height), self.strip_tiles * TILE
        return [slice(top, min(top + rows, padded)) for top in range(0, padded, rows)]

    def steps(self) -> Float32:
        """Return the step of every coefficient, as (channel, shape, index in the scan)."""
        steps = 1 + np.multiply.outer(self.tilts / _SIXTY_FOURTHS, _DISTANCES)
        steps[..., 0] = self.dc_step / _SIXTY_FOURTHS
        return (self.step * steps).astype(np.float32)


def pack_settings(settings: Settings) -> bytes:
    return (
        struct.pack(">f?HBBB", *settings[:6])
        + bytes(settings.tilts.tolist())
        + settings.colours.astype(np.int8).tobytes()
    )


def parse_settings(data: bytes, channels: int, width: int) -> Settings:
    colours = 0 if data[4:5] == b"\1" else channels
    layout = f">fBHBBB{channels}B{colours**2}b"
    step, for_eye, tiles, dc_step, deringing_reach, deringing_own_weight, *lists = unpack(
        layout, data, "the field of settings"
    )
    if not STEP_RANGE[0] <= step <= STEP_RANGE[1]:
        raise damaged("its quantiser step is out of range")
    if (
        for_eye > 1
        or not dc_step
        or not deringing_own_weight
        or not 1 <= tiles <= max(1, LARGEST_STRIP // (TILE * width))
    ):
        raise damaged("its settings are impossible")
    tilts, matrix = np.array(lists[:channels]), np.reshape(lists[channels:], (colours, colours))
    return Settings(step, bool(for_eye), tiles, dc_step, deringing_reach, deringing_own_weight, tilts, matrix)
