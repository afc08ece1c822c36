"""The range coder's arithmetic, for machines that constriction has no build for. The bytes are the same.

A kernel takes either `edges`, the cumulative frequencies that all its symbols share, or `widths`, the bits of each
uniform symbol. The other is empty.
"""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Float64, Int32
from qpass_cli.codec.container.fields import damaged
from qpass_cli.runtime.jit import kernel, signed, unsigned

# A state holds the interval's low end (in a decoder, the offset within it), its range, and the next word's index.
_LOW, _RANGE, _PLACE = range(3)
_PRECISION, _WORD_BITS = 24, np.uint64(32)
_FULL_RANGE = (1 << 64) - 1
_NONE = np.zeros(0, np.int32)


def _edges(weights: Float64) -> Int32:
    edges = np.zeros(len(weights) + 1, np.int32)
    edges[1:] = (weights + 1).cumsum()
    return edges


class Encoder:
    def __init__(self) -> None:
        self._state, self._words = np.array([0, _FULL_RANGE, 0], np.uint64), np.zeros(0, np.uint32)

    def categorical(self, symbols: Int32, weights: Float64) -> None:
        self._encode(symbols, _edges(weights), _NONE)

    def uniform(self, symbols: Int32, widths: Int32) -> None:
        self._encode(symbols, _NONE, widths)

    def _encode(self, symbols: Int32, edges: Int32, widths: Int32) -> None:
        # A symbol adds at most one word.
        if (needed := int(self._state[_PLACE]) + len(symbols)) > len(self._words):
            self._words = np.pad(self._words, (0, needed))
        _encode(self._state, self._words, np.ascontiguousarray(symbols), edges, widths)

    def words(self) -> Array:
        """Return the stream, ended by the first word that lies in the interval.

        A zero follows if a later word could take the value outside the interval.
        """
        low, width, place = self._state.tolist()
        last = (low + (1 << 32) - 1) >> 32
        number = (int.from_bytes(self._words[:place].astype(">u4").tobytes()) << 32) + last
        return np.frombuffer(number.to_bytes(4 * place + 4) + bytes(4 * ((low + width) >> 32 == last)), ">u4")


class Decoder:
    def __init__(self, words: Array) -> None:
        self._words = np.pad(words.astype(np.uint32), (0, 1))
        self._state = np.array([int(self._words[0]) << 32 | int(self._words[1]), _FULL_RANGE, 2], np.uint64)

    def categorical(self, count: int, weights: Float64) -> Int32:
        return self._decode(count, _edges(weights), _NONE)

    def uniform(self, widths: Int32) -> Int32:
        return self._decode(len(widths), _NONE, widths)

    def _decode(self, count: int, edges: Int32, widths: Int32) -> Int32:
        if not _decode(self._state, self._words, symbols := np.empty(count, np.int32), edges, widths):
            raise damaged("a coded stream is invalid")
        return symbols


@kernel
def _encode(state: Array, words: Array, symbols: Int32, edges: Int32, widths: Int32) -> None:
    """Append `symbols` to `words`, which has room for them, and bring `state` up to date."""
    low, width, place = state[_LOW], state[_RANGE], signed(state[_PLACE])
    for index in range(len(symbols)):
        symbol, scale = signed(symbols[index]), width >> unsigned(_PRECISION)
        frequency = edges[symbol + 1] - edges[symbol] if len(edges) else 1 << (_PRECISION - widths[index])
        rise = scale * unsigned(edges[symbol] if len(edges) else symbol * frequency)
        low, width, carry = low + rise, scale * unsigned(frequency), place - 1
        while low < rise:  # It wrapped around, so the words before it grow by one.
            words[carry] += np.uint32(1)
            if words[carry]:
                break
            carry -= 1
        if not width >> _WORD_BITS:
            words[place] = low >> _WORD_BITS
            low, width, place = low << _WORD_BITS, width << _WORD_BITS, place + 1
    state[_LOW], state[_RANGE], state[_PLACE] = low, width, place


@kernel
def _decode(state: Array, words: Array, symbols: Int32, edges: Int32, widths: Int32) -> bool:
    """Fill `symbols` from `words`, after which come zeros. False if no encoder could have written them."""
    point, width, place = state[_LOW], state[_RANGE], signed(state[_PLACE])
    for index in range(len(symbols)):
        scale = width >> unsigned(_PRECISION)
        quantile = signed(point // scale)
        if quantile >> _PRECISION:
            return False
        if len(edges):
            symbol = 0
            while edges[symbol + 1] <= quantile:  # Small symbols are by far the most common.
                symbol += 1
            left, frequency = edges[symbol], edges[symbol + 1] - edges[symbol]
        else:
            symbol, frequency = quantile >> (_PRECISION - widths[index]), 1 << (_PRECISION - widths[index])
            left = symbol * frequency
        symbols[index], point, width = symbol, point - scale * unsigned(left), scale * unsigned(frequency)
        if not width >> _WORD_BITS:
            word = unsigned(words[place] if place < len(words) else 0)
            point, width, place = point << _WORD_BITS | word, width << _WORD_BITS, place + 1
    state[_LOW], state[_RANGE], state[_PLACE] = point, width, place
    return True
