"""The contexts of AC values: what is known around a coefficient when it is coded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Int32
from qpass_cli.codec.coders.blocks.context_mixing import Features, level_of
from qpass_cli.codec.coders.blocks.shapes import BAND, COLUMN, FREQUENCY, POSITION, ROW
from qpass_cli.runtime.jit import helper, signed, unsigned
from qpass_cli.runtime.primitives import greater, lesser

PITCH = 34  # The length of a row of a block's magnitudes, which are padded with two rows and columns of zeros.


class Surroundings(NamedTuple):
    """What is known of one channel of a block before its AC values."""

    scan: Int32
    area: int
    channel: int
    first: int  # The channel's first question.
    magnitudes: Int32  # (channel, padded place), filled in as the values come.
    bands: Int32  # The level of each band in the neighbours.
    extent: int  # The frequency of the neighbours' last values.


@helper
def padded_place(scan: Int32, index: int) -> int:
    return unsigned((scan[index, ROW] + 2) * PITCH + scan[index, COLUMN] + 2)


@helper
def features_at(around: Surroundings, index: int, recent: int) -> Features:
    """Return the features of the value at `index` of the scan, for the first quantiser.

    `recent` is the running mean.
    """
    scan, known, channel = around.scan, around.magnitudes, np.uint64(around.channel)
    at, one, row = padded_place(scan, index), np.uint64(1), np.uint64(PITCH)
    near = known[channel, at - one] + known[channel, at - row]
    far = known[channel, at - one - one] + known[channel, at - row - row] + known[channel, at - row - one]
    edge = 1 if scan[index, ROW] == 0 else 2 if scan[index, COLUMN] == 0 else 0
    others = 0
    if channel:
        others = lesser(level_of(signed(known[0, at])), 7) + (8 + 8 * lesser(known[1, at], 2) if channel == 2 else 0)
    return (
        2 * level_of((2 * near + far) * (2 if edge else 1)),
        signed(around.bands[scan[index, BAND]]),
        signed(scan[index, POSITION]),
        3 * others + edge,
        level_of(recent >> 5),
    )


@helper
def with_quantiser(features: Features, odd: int) -> Features:
    return features[0] + odd, features[1], features[2], features[3], features[4]


@helper
def end_of_block_features(around: Surroundings, index: int, features: Features) -> Features:
    ahead = (around.scan[index, FREQUENCY] - around.extent + 32) >> 1
    return features[0], features[1], features[2], lesser(greater(ahead, 0), 31) + 32 * around.channel, features[4]


@helper
def running_mean(recent: int, magnitude: int) -> int:
    """Return the running mean of the latest magnitudes, in 512ths, updated with one more."""
    return recent - (recent >> 3) + (lesser(magnitude, 255) << 6)


@helper
def block_features(around: Surroundings, shape: int, luma_eob: int, first_chroma_has_ac: bool) -> Features:
    """Return the features of the question whether a channel has any AC. For luma itself, `luma_eob` is 0."""
    others = level_of(luma_eob) + (24 + 24 * first_chroma_has_ac) * (around.channel == 2)
    return signed(around.bands[0]), level_of(around.extent), shape, others, signed(around.bands[5])
