"""What the legacy coder stores, and how it is laid out in coded streams."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Array, Int32, UInt8
from qpass_cli.codec.coders.legacy.bands import code_bands
from qpass_cli.codec.coders.legacy.basis import COORDINATES, MAX_RANK
from qpass_cli.codec.coders.legacy.quantiser import Sparse
from qpass_cli.codec.coders.legacy.transform import MIRRORED
from qpass_cli.codec.container.fields import damaged, unpack
from qpass_cli.codec.container.header import Header
from qpass_cli.codec.entropy.range_coder import Coder
from qpass_cli.codec.entropy.tokens import UNIT, TokenModel, code_list, level_of
from qpass_cli.codec.transform.lapping import TILE, in_whole_tiles
from qpass_cli.codec.transform.square_blocks import BLOCK_8, BLOCK_16, CELL, CELLS

STEP_RANGE = (2.0**-6, 2.0**23)
GAIN_UNIT = 64

_STRIP_PIXELS = 1 << 20
_ACTIVITY_OF_MODE = np.array([0, 1, 3, 4, 4, 4], np.uint8)


class Grid:
    """The picture, padded to whole tiles, and its strips."""

    def __init__(self, height: int, width: int) -> None:
        self.height, self.width = in_whole_tiles(height), in_whole_tiles(width)
        rows = max(1, _STRIP_PIXELS // (self.width * TILE)) * TILE
        self.strips = [slice(top, min(top + rows, self.height)) for top in range(0, self.height, rows)]


class Settings(NamedTuple):
    step: float
    gains: Array  # The strength of smoothing, for each channel.
    colours: Array  # Row k is the colour that channel k stands for.


class Overview(NamedTuple):
    reflections: Int32  # The learned basis.
    values: Array


class Strip(NamedTuple):
    modes: UInt8
    slopes: Int32  # For each tile, how much of the first channel predicts each of the others.
    values: Sparse


def pack_settings(settings: Settings) -> bytes:
    gains, colours = settings.gains.astype(np.uint8), settings.colours.astype(np.int8)
    return struct.pack(">f", settings.step) + gains.tobytes() + colours.tobytes()


def parse_settings(data: bytes, channels: int) -> Settings:
    step, *numbers = unpack(f">f{channels}B{channels**2}b", data, "the field of settings")
    if not STEP_RANGE[0] <= step <= STEP_RANGE[1]:
        raise damaged("its quantiser step is out of range")
    return Settings(step, np.array(numbers[:channels]), np.reshape(numbers[channels:], (channels, channels)))


def blank_overview(header: Header, grid: Grid) -> Overview:
    if header.rank > MAX_RANK:
        raise damaged(f"its header claims rank {header.rank}")
    shape = (header.channels, CELLS**2, grid.height // TILE, grid.width // TILE)
    return Overview(np.zeros((header.rank, len(COORDINATES)), np.int32), np.zeros(shape, np.int32))


def blank_strip(channels: int, height: int, width: int) -> Strip:
    return Strip(
        np.zeros((height // CELL, width // CELL), np.uint8),
        np.zeros((channels - 1, height // TILE, width // TILE), np.int32),
        Sparse(np.zeros(0, np.intp), np.zeros(0, np.int32)),
    )


def code_overview(coder: Coder, overview: Overview) -> Overview:
    reflections = code_list(coder, overview.reflections)
    means = overview.values[:, 0]
    # Each tile's mean is coded against its left neighbour; those of the first column against the one above.
    steps = np.diff(means, axis=2, prepend=0)
    steps[:, :, 0] = np.diff(means[:, :, 0], axis=1, prepend=0)
    steps = np.stack([code_list(coder, channel) for channel in steps])
    places = np.flatnonzero(overview.values * (np.arange(CELLS**2) > 0)[:, None, None])
    sparse = code_bands(coder, Sparse(places, overview.values.take(places)), CELLS, np.abs(steps))
    values = sparse.dense(overview.values.shape)
    steps[:, :, 0] = steps[:, :, 0].cumsum(axis=1)
    values[:, 0] = steps.cumsum(axis=2)
    return Overview(reflections, values)


def code_strip(coder: Coder, strip: Strip) -> Strip:
    modes = _code_modes(coder, strip.modes)
    slopes = strip.slopes.copy()
    for channel in slopes:
        channel[...] = code_list(coder, channel)
    activity = np.broadcast_to(_ACTIVITY_OF_MODE[modes], (len(slopes) + 1, *modes.shape))
    return Strip(modes, slopes, code_bands(coder, strip.values, CELL, activity))


def _code_modes(coder: Coder, modes: UInt8) -> UInt8:
    """Code the modes from the top down: which tiles split, which of their blocks split, and then the cells."""
    known = np.zeros_like(modes)
    for mode, cells, alphabet in ((0, CELLS, 2), (BLOCK_16, CELLS // 2, 2), (BLOCK_8, 1, MIRRORED - BLOCK_8 + 1)):
        undecided = known[::cells, ::cells] == mode
        choices = np.zeros(undecided.shape, np.uint8)
        given = np.minimum(modes[::cells, ::cells][undecided] - mode, alphabet - 1) * coder.writes
        levels = np.full(len(given), level_of(np.array(UNIT)))
        choices[undecided] = TokenModel(coder, alphabet).sequence(given, levels)
        known += choices.repeat(cells, axis=0).repeat(cells, axis=1)
    return known
