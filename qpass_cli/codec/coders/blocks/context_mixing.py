"""The probabilities of AC values: a logistic model that adds up one weight for each of five contexts, or features.

The weights adapt as they are used. They learn within a few hundred values, which a table of all combinations cannot.
"""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Int32
from qpass_cli.codec.coders.blocks.constants import LEVELS
from qpass_cli.codec.entropy.binary_coder import EVEN_ODDS, Coder, code_plain, code_with
from qpass_cli.runtime.jit import helper, routine, signed, unsigned
from qpass_cli.runtime.primitives import greater, lesser

Features = tuple[int, int, int, int, int]

# The yes-or-no questions that code a value. Luma and chroma each have their own weights for them.
NONZERO, OVER_ONE, OVER_TWO, LARGER, END_OF_BLOCK, HAS_AC = range(6)
QUESTIONS = 6
_SLOTS = 96  # The number of values that a feature can take.
_SPAN = 1280  # The sum of the weights is clipped to plus or minus this, in 128ths.
_KNOTS = np.rint(65536 / (1 + np.exp(-np.arange(-20, 21) / 2))).astype(np.int64)
_STEPS = np.arange(2 * _SPAN)
PROBABILITIES = (_KNOTS[_STEPS >> 6] + ((_KNOTS[(_STEPS >> 6) + 1] - _KNOTS[_STEPS >> 6]) * (_STEPS & 63) >> 6)).astype(
    np.int32
)
# The bits that a 1 costs at each sum. A 0 costs those at the opposite sum.
BITS = (-np.log2(PROBABILITIES / 65536)).astype(np.float32)
_MOST_SEEN = 255
_RATES = (60 + 6000 // (np.arange(_MOST_SEEN + 1) + 6)).astype(np.int32)
_UNARY = 12


def new_weights() -> Int32:
    """Return a (weight, count) row for each question, feature and value. Only the first feature starts with weights."""
    weights = np.zeros((2 * QUESTIONS, 5, _SLOTS, 2), np.int32)
    level = np.arange(_SLOTS) // 2
    for question, start, rise in ((NONZERO, -7, 1), (OVER_ONE, -11, 1), (OVER_TWO, -13, 1), (END_OF_BLOCK, -2, -1)):
        weights[question::QUESTIONS, 0, :, 0] = np.clip(start + rise * level, -16, 16) << 14
    return weights.reshape(-1, 2)


@helper
def level_of(amount: int) -> int:
    return signed(LEVELS[np.uint64(lesser(amount, 512))])


@helper
def _place(question: int, feature: int, features: Features) -> int:
    return unsigned((question * 5 + feature) * _SLOTS + features[feature])


@helper
def _position(weights: Int32, question: int, features: Features) -> int:
    total = 0
    for feature in range(5):
        total += weights[_place(question, feature, features), 0]
    return lesser(greater((total >> 9) + _SPAN, 1), 2 * _SPAN - 1)


@helper
def costs(weights: Int32, question: int, features: Features) -> tuple[float, float]:
    """The bits of no and of yes, to a question with these features."""
    position = _position(weights, question, features)
    return BITS[np.uint64(2 * _SPAN - position)], BITS[np.uint64(position)]


@helper
def code_answer(coder: Coder, weights: Int32, question: int, features: Features, given: bool) -> int:
    """Code a yes or no, and move the weights of its features towards it."""
    probability = signed(PROBABILITIES[np.uint64(_position(weights, question, features))])
    answer = code_with(coder, probability, given)
    error = (answer << 16) - probability
    for feature in range(5):
        place = _place(question, feature, features)
        seen = weights[place, 1]
        weights[place, 0] += (error * _RATES[np.uint64(seen)] + 2048) >> 12
        weights[place, 1] = lesser(seen + 1, _MOST_SEEN)
    return answer


@helper
def _counting(features: Features, count: int) -> Features:
    return features[0], features[1], features[2], features[3], signed(count)


@helper
def _shift(features: Features) -> int:
    """Return how many low bits are stored without a model, which is more where large values are expected."""
    return greater((features[0] >> 1) - 14, 0) >> 1


@routine
def code_excess(coder: Coder, weights: Int32, first: int, features: Features, excess: int) -> int:
    """Code the `excess` of a magnitude over 2. `first` is the channel's first question."""
    shift, count = _shift(features), 0
    while count < _UNARY:
        question, asked = (LARGER, _counting(features, count)) if count else (OVER_TWO, features)
        if not code_answer(coder, weights, first + question, asked, excess >> shift > count):
            break
        count += 1
    if count == _UNARY:
        rest, width = (excess >> shift) - _UNARY + 1, 0
        while width < 27 and code_with(coder, EVEN_ODDS, rest >> width > 1):
            width += 1
        count += (1 << width) - 1 + code_plain(coder, width, rest)
    return count << shift | code_plain(coder, shift, excess)


@routine
def excess_bits(weights: Int32, first: int, features: Features, excess: int) -> float:
    """Estimate the bits that `code_excess` would spend."""
    shift = _shift(features)
    count = excess >> shift
    no, yes = costs(weights, first + OVER_TWO, features)
    if count == 0:
        return shift + no
    stop, go_on = costs(weights, first + LARGER, _counting(features, 1))
    return shift + yes + stop + go_on * lesser(count - 1, _UNARY)
