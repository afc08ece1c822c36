"""An adaptive binary range coder, for compiled kernels. As in `range_coder`, each call serves both directions.

A coder is a tuple of its state and its bytes. A model is a row of two numbers: the probability of a 1, in 65536ths,
and how many bits it has seen. Bits go in as booleans and probabilities as int64, since Numba compiles a helper again
for each mix of types.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from qpass_cli.arrays import Int32, UInt8
from qpass_cli.codec.container.fields import damaged
from qpass_cli.runtime.jit import helper, routine, signed
from qpass_cli.runtime.primitives import lesser

Coder = tuple[NDArray[np.int64], UInt8]

EVEN_ODDS = 32768
SIGNED_MODELS = 24  # The number of models in each context of `code_signed`.

_LOW, _RANGE, _PLACE, _WRITES = range(4)
_TOP = 1 << 32
_SLOWEST = 254
_RATES = 65536 // (np.arange(_SLOWEST + 1) + 2)


def new_writer(capacity: int) -> Coder:
    """Return a coder for writing. Untouched pages cost no memory, so `capacity` can be that of the worst case."""
    return np.array([0, _TOP - 1, 0, 1], np.int64), np.empty(capacity + 8, np.uint8)


def written(coder: Coder) -> bytes:
    state, data = coder
    if state[_PLACE] > len(data):
        raise MemoryError
    return data[: state[_PLACE]].tobytes() + int(state[_LOW]).to_bytes(4)


def new_reader(data: bytes) -> Coder:
    return np.array([int.from_bytes(data[:4]), _TOP - 1, 4, 0], np.int64), np.frombuffer(data, np.uint8).copy()


def check_end(coder: Coder) -> None:
    state, data = coder
    if state[_PLACE] != len(data) or state[_LOW]:
        raise damaged("a coded stream does not end where it should")


def new_models(*shape: int) -> Int32:
    return np.full((*shape, 2), (EVEN_ODDS, 0), np.int32)


@helper
def writes(coder: Coder) -> bool:
    return coder[0][_WRITES] == 1


@helper
def code_with(coder: Coder, probability: int, bit: bool) -> int:
    """Code a bit that is 1 with `probability`, in 65536ths. In a reader, `_LOW` is the offset within the interval."""
    state, data = coder
    low, width, place = state[_LOW], state[_RANGE], state[_PLACE]
    split = (width >> 16) * probability
    if state[_WRITES]:
        low += 0 if bit else split
        if low >= _TOP:
            low -= _TOP
            carry = lesser(place, len(data)) - 1
            while data[carry] == 255:
                data[carry] = 0
                carry -= 1
            data[carry] += 1
    else:
        bit = low < split
        low -= 0 if bit else split
    width = split if bit else width - split
    while width < 1 << 24:
        if state[_WRITES]:
            if place < len(data):
                data[place] = low >> 24
            low = (low << 8) & (_TOP - 1)
        else:
            low = ((low << 8) & (_TOP - 1)) | (data[place] if place < len(data) else 0)
        width, place = width << 8, place + 1
    state[_LOW], state[_RANGE], state[_PLACE] = low, width, place
    return 1 if bit else 0


@helper
def code_bit(coder: Coder, models: Int32, index: int, given: bool) -> int:
    """Code a bit by the model in row `index`, which learns from it."""
    probability, seen = signed(models[index, 0]), models[index, 1]
    bit = code_with(coder, probability, given)
    models[index, 0] = probability + ((((65504 if bit else 32) - probability) * _RATES[seen] + 32768) >> 16)
    models[index, 1] = lesser(seen + 1, _SLOWEST)
    return bit


@helper
def code_plain(coder: Coder, width: int, value: int) -> int:
    """Code a number as `width` equally likely bits, the highest first."""
    result = 0
    for shift in range(width - 1, -1, -1):
        result = 2 * result + code_with(coder, EVEN_ODDS, (value >> shift) & 1 == 1)
    return result


@routine
def code_signed(coder: Coder, models: Int32, context: int, value: int) -> int:
    """Code a signed number: whether it is zero, its sign, its length in unary, its next bit, and the rest."""
    first = context * SIGNED_MODELS
    if not code_bit(coder, models, first, value != 0):
        return 0
    sign, width = 1 - 2 * code_with(coder, EVEN_ODDS, value < 0), 0
    while width < 30 and code_bit(coder, models, first + 1 + lesser(width, 15), abs(value) >> width > 1):
        width += 1
    if width == 0:
        return sign
    top = code_bit(coder, models, first + 16 + lesser(width, 7), abs(value) >> (width - 1) & 1 == 1)
    return sign * ((2 + top) << (width - 1) | code_plain(coder, width - 1, abs(value)))
