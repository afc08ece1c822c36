"""Coding a strip of pixels exactly: as a repeat of a likely colour, or as the error of an adaptive prediction."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Int32, Int64
from qpass_cli.codec.entropy.binary_coder import Coder, code_bit, code_plain, writes
from qpass_cli.runtime.jit import allocating_kernel, helper

MARGIN = 2  # A strip has this margin above, left and right.

_NEIGHBOURS = 6
_LEVELS, _SLOTS = 64, 32
_ESCAPE = 14
_HASH_BITS = 18
_CANDIDATES = 4
_REPEAT_MODELS = _CANDIDATES * 16 * 25
# The index of the first model for whether a pixel is as in the previous frame.
_SAME_MODELS = _REPEAT_MODELS + 3 * _LEVELS * _SLOTS
MODELS = _SAME_MODELS + 1024


def new_memory(*, with_repeats: bool) -> Int64:
    """Return an empty memory of colours. For each hash of a wide or a near context, it holds the last colour plus 1."""
    return np.zeros((2, 1 << _HASH_BITS if with_repeats else 0), np.int64)


def with_margin(rows: int, width: int, channels: int) -> tuple[Int32, Int32]:
    """Return an array for a strip with its margin, and a view of it without the margin."""
    image = np.zeros((rows + MARGIN, width + 2 * MARGIN, channels), np.int32)
    return image, image[MARGIN:, MARGIN:-MARGIN]


@helper
def _colour(image: Int32, y: int, x: int) -> int:
    packed = 0
    for channel in range(image.shape[2]):
        packed = packed << 16 | image[y, x, channel]
    return packed


@helper
def _mixed(state: int, colour: int) -> int:
    return ((state + colour + (colour >> 24)) & 0x7FFFFFFF) * 0x2C1B3C6D >> 15 & 0x7FFFFFFF


@helper
def _code_error(coder: Coder, models: Int32, channel: int, activity: int, folded: int) -> int:
    """Code an error by a Rice code whose parameter follows the activity. Its unary part and first low bit adapt."""
    octave = 0
    while (activity + 4) >> octave >= 8:
        octave += 1
    first = (
        _REPEAT_MODELS + (channel * _LEVELS + min(4 * octave + ((activity + 4) >> octave) - 4, _LEVELS - 1)) * _SLOTS
    )
    shift, quotient = max(octave - 2, 0), 0
    while quotient < _ESCAPE and code_bit(coder, models, first + quotient, folded >> shift > quotient):
        quotient += 1
    if quotient == _ESCAPE:
        width = 0
        while width < 17 and code_bit(
            coder, models, first + _SLOTS - 1, ((folded >> shift) - _ESCAPE + 1) >> width > 1
        ):
            width += 1
        quotient += (1 << width) - 1 + code_plain(coder, width, (folded >> shift) - _ESCAPE + 1)
    if shift == 0:
        return quotient
    top = code_bit(coder, models, first + _ESCAPE + min(quotient, _ESCAPE), (folded >> (shift - 1)) & 1 == 1)
    return (2 * quotient + top) << (shift - 1) | code_plain(coder, shift - 1, folded)


@allocating_kernel
def code_pixels(coder: Coder, models: Int32, seen: Int64, image: Int32, before: Int32, largest: int) -> None:
    """Code the pixels of `image`, (row, column, channel) with values from 0 to `largest`, and fill its margin.

    `seen` comes from `new_memory`. `before` is the same place in the previous frame, or has no rows.
    """
    with_repeats, follows = seen.shape[1] > 0, len(before) > 0
    height, end, channels = image.shape[0], image.shape[1] - MARGIN, image.shape[2]
    errors, hits = np.zeros((2, end + MARGIN, channels), np.int64), np.zeros((2, end + MARGIN), np.int64)
    weights, inputs = np.zeros((channels, (_NEIGHBOURS + 1) * 3), np.int64), np.zeros((_NEIGHBOURS + 1) * 3, np.int64)
    candidates, same = np.zeros(_CANDIDATES, np.int64), np.zeros((2, end + MARGIN), np.int64)
    for y in range(MARGIN, height):
        here, above = y & 1, 1 - (y & 1)
        for channel in range(channels):
            image[y, :MARGIN, channel] = image[y - 1, MARGIN, channel]
            image[y - 1, end:, channel] = image[y - 1, end - 1, channel]
        for x in range(MARGIN, end):
            hit, near, far, repeated = 0, 0, 0, -1
            if with_repeats:
                west, north = _colour(image, y, x - 1), _colour(image, y - 1, x)
                near = far = _mixed(_mixed(_mixed(0, west), north), _colour(image, y - 1, x - 1))
                for down, across in ((1, 1), (0, -2), (2, 0), (1, 2), (1, -2), (2, 1), (2, -1)):
                    far = _mixed(far, _colour(image, y - down, x + across))
                near, far = near & ((1 << _HASH_BITS) - 1), far & ((1 << _HASH_BITS) - 1)
                candidates[0], candidates[1], candidates[2], candidates[3] = (
                    seen[0, far] - 1,
                    seen[1, near] - 1,
                    west,
                    north,
                )
                actual, old = _colour(image, y, x), _colour(before, y, x) if follows else -1
                if follows:
                    context = same[here, x - 1] + 2 * same[above, x] + 4 * same[above, x - 1] + 8 * same[above, x + 1]
                    context += 16 * same[here, x - 2] + 32 * same[here, x] + 64 * (old == west) + 128 * (old == north)
                    context += 256 * (old == candidates[0]) + 512 * (candidates[0] < 0)
                    same[here, x] = code_bit(coder, models, _SAME_MODELS + context, actual == old)
                    repeated = old if same[here, x] else -1
                for index in range(_CANDIDATES):
                    agreeing = 0
                    for other in range(_CANDIDATES):
                        agreeing |= (candidates[other] == candidates[index]) << other
                    if repeated >= 0 and candidates[index] == old:
                        hit = index + 1
                        break
                    if (
                        repeated >= 0
                        or candidates[index] < 0
                        or candidates[index] == old
                        or agreeing & ((1 << index) - 1)
                    ):
                        continue
                    context = (index * 16 + agreeing) * 25 + 5 * hits[here, x - 1] + hits[above, x]
                    if code_bit(coder, models, context, actual == candidates[index]):
                        hit, repeated = index + 1, candidates[index]
                        break
                hits[here, x] = hit
            for channel in range(channels):
                if repeated >= 0:
                    image[y, x, channel] = repeated >> 16 * (channels - 1 - channel) & 0xFFFF
                    errors[here, x, channel] = (errors[here, x - 1, channel] + errors[above, x, channel]) >> 2
                    continue
                # Inputs and the prediction are doubled, and relative to the mean of west and north.
                first, base = channel * (_NEIGHBOURS + 1), image[y, x - 1, channel] + image[y - 1, x, channel]
                for index, (down, across) in enumerate(((0, -1), (1, -1), (1, 1), (0, -2), (2, 0), (2, 1))):
                    inputs[first + index] = 2 * image[y - down, x + across, channel] - base
                if follows:
                    inputs[first + _NEIGHBOURS - 1] = (
                        2 * before[y, x, channel] - before[y, x - 1, channel] - before[y - 1, x, channel]
                    )
                total, energy = 0, 256
                for index in range(first + _NEIGHBOURS):
                    total += weights[channel, index] * inputs[index]
                    energy += inputs[index] * inputs[index]
                # In sixteenths. Each later channel starts from the change in the first.
                expected = min(
                    max(8 * (base + (inputs[_NEIGHBOURS] if channel else 0)) + (total >> 13), 0), 16 * largest
                )
                nearest = (expected + 8) >> 4
                side = 1 if expected >= 16 * nearest else -1
                activity = 3 * (errors[here, x - 1, channel] + errors[above, x, channel]) + errors[here, x - 2, channel]
                activity += errors[above, x - 1, channel] + 2 * errors[above, x + 1, channel]
                activity += errors[here, x, channel] + errors[here, x + 1, channel]
                if channel:
                    activity = (7 * activity >> 3) + errors[here, x, channel - 1]
                error = (image[y, x, channel] - nearest) * side
                folded = _code_error(coder, models, channel, activity >> 4, 2 * error - 1 if error > 0 else -2 * error)
                if not writes(coder):
                    error = (folded + 1) >> 1 if folded & 1 else -(folded >> 1)
                    image[y, x, channel] = min(max(nearest + side * error, 0), largest)
                miss = 16 * image[y, x, channel] - expected
                errors[here, x, channel], inputs[first + _NEIGHBOURS] = abs(miss), 2 * image[y, x, channel] - base
                # Normalised least mean squares.
                step = (miss << 24) // energy
                for index in range(first + _NEIGHBOURS):
                    weight = weights[channel, index] + ((step * inputs[index] + (1 << 16)) >> 17)
                    weights[channel, index] = min(max(weight, -(1 << 19)), 1 << 19)
            if with_repeats:
                seen[0, far] = seen[1, near] = _colour(image, y, x) + 1
