"""The adaptive entropy model of the whole layout and the legacy coder. It uses integer arithmetic only.

A magnitude is split into a token, which is modelled, and low bits, which are not. A token's context
is its level: the magnitude expected there, on a logarithmic scale.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import cache
from math import comb

import numpy as np

from qpass_cli.arrays import Array, Float64, Int32, UInt8
from qpass_cli.codec.entropy.range_coder import TOTAL_FREQUENCY, Coder

# Expected magnitudes are multiplied by this, to keep them whole.
UNIT = 512

_PLAIN_TOKENS = 16
TOKEN_FLOORS = np.array([*range(_PLAIN_TOKENS), *(top << low for low in range(3, 29) for top in (2, 3))], np.int32)
_TOKEN_BITS = np.array([0] * _PLAIN_TOKENS + [low for low in range(3, 29) for _ in (2, 3)], np.int32)
TOKENS = len(TOKEN_FLOORS)

LEVELS = 48
_PRIOR_MASS = 1 << 16
_OBSERVATION = 1 << 8
_FORGETTING_SHIFT = 2
_FIRST_BATCH = 64


def _level_floors() -> list[int]:
    floors = [1]
    while len(floors) < LEVELS:
        floors.append(floors[-1] * 8 // 5 + 1)
    return floors


_LEVEL_FLOORS = _level_floors()


def level_of(expected: Array) -> UInt8:
    return np.searchsorted(_LEVEL_FLOORS[1:], expected, side="right").astype(np.uint8)


def tokens_of(magnitudes: Array) -> UInt8:
    tokens = np.minimum(magnitudes, _PLAIN_TOKENS).astype(np.uint8, order="C")
    large = np.flatnonzero(tokens == _PLAIN_TOKENS)
    tokens.ravel()[large] = np.searchsorted(TOKEN_FLOORS, magnitudes.ravel()[large], side="right") - 1
    return tokens


@cache
def _prior(level: int) -> Array:
    """Return a level's starting counts: nearly a geometric law with the level's mean, but with a fatter tail."""
    mean = _LEVEL_FLOORS[level]
    reaching = [
        _PRIOR_MASS * mean**3 // sum(comb(floor, k) * UNIT**k * mean ** (3 - k) for k in range(4))
        for floor in TOKEN_FLOORS.tolist()
    ]
    return 1 - np.diff([*reaching, 0])


def _weights(counts: Array) -> Float64:
    """Scale each row of counts so that, with one more for each token, it adds up to TOTAL_FREQUENCY."""
    available = TOTAL_FREQUENCY - counts.shape[1]
    weights = counts * available // counts.sum(axis=1, keepdims=True)
    weights[:, 0] += available - weights.sum(axis=1)
    return weights.astype(np.float64)


@cache
def _prior_weights(level: int) -> Float64:
    return _weights(_prior(level)[None])[0]


def code_unsigned(coder: Coder, values: Array, mean: int) -> Array:
    """Code numbers of a known mean, by the prior alone."""
    weights = _prior_weights(bisect_right(_LEVEL_FLOORS, mean * UNIT + UNIT // 2) - 1)
    tokens = coder.symbols(tokens_of(values) if coder.writes else values, weights)
    floors = TOKEN_FLOORS[tokens]
    return floors + coder.bits(values - floors, _TOKEN_BITS[tokens])


class TokenModel:
    """One histogram of tokens for each level, which learns from every batch that it codes."""

    def __init__(self, coder: Coder, alphabet: int = TOKENS) -> None:
        self._coder = coder
        self._alphabet = alphabet
        self._counts = np.zeros((LEVELS, alphabet), np.int64)

    def batch(self, tokens: Array, levels: Array) -> Array:
        """Code tokens in the order of their levels, and then update the histograms."""
        if not len(tokens):
            return tokens
        order = np.argsort(levels, kind="stable")
        sizes = np.bincount(levels)
        used = sizes.nonzero()[0]
        sizes = sizes[used]
        for level in used[self._counts[used, 0] == 0].tolist():
            self._counts[level] = _prior(level)[: self._alphabet]
        counts = self._counts[used]
        ordered, start = (tokens.take(order) if self._coder.writes else tokens).astype(np.int32), 0
        for size, weights in zip(sizes.tolist(), _weights(counts), strict=True):
            ordered[start : start + size] = self._coder.symbols(ordered[start : start + size], weights)
            start += size
        rows = np.arange(0, counts.size, self._alphabet).repeat(sizes)
        seen = np.bincount(rows + ordered, minlength=counts.size).reshape(counts.shape)
        self._counts[used] = counts - (counts >> _FORGETTING_SHIFT) + seen * _OBSERVATION
        result = np.empty(len(tokens), np.uint8)
        result[order] = ordered
        return result

    def sequence(self, tokens: Array, levels: Array) -> Array:
        """Code tokens in batches that grow fourfold, so that the histograms adapt early."""
        result = np.empty(len(tokens), np.uint8)
        start = 0
        while start < len(tokens):
            part = slice(start, 4 * start + _FIRST_BATCH)
            result[part] = self.batch(tokens[part], levels[part])
            start = part.stop
        return result


def code_signed_remainders(coder: Coder, values: Array, tokens: Array) -> Int32:
    """Code the low bits and the sign that go with each token, and return the signed values."""
    floors = TOKEN_FLOORS.take(tokens)
    raw = coder.bits((np.abs(values) - floors) << 1 | (values < 0), _TOKEN_BITS.take(tokens) + (tokens > 0))
    return (floors + (raw >> 1)) * (1 - 2 * (raw & 1))


def code_signed(coder: Coder, values: Array, levels: Array) -> Int32:
    """Code a list of signed numbers, each with its level."""
    tokens = TokenModel(coder).sequence(tokens_of(np.abs(values)), levels)
    return code_signed_remainders(coder, values, tokens)


def code_list(coder: Coder, values: Array) -> Array:
    """Code an array of signed numbers that share one level, which is stored first."""
    flat = values.astype(np.int32).ravel()
    if not flat.size:
        return values
    level = min(coder.number(int(level_of(np.abs(flat).sum(dtype=np.int64) * UNIT // flat.size)), 6), LEVELS - 1)
    return code_signed(coder, flat, np.full(flat.size, level, np.uint8)).reshape(values.shape)
