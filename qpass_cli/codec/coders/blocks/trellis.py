"""The encoder's rate-distortion optimised quantisation: Viterbi's search through the states of `ac.py`."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Int32
from qpass_cli.codec.coders.blocks.constants import NEXT_STATE
from qpass_cli.codec.coders.blocks.context_mixing import END_OF_BLOCK, NONZERO, OVER_ONE, Features, costs, excess_bits
from qpass_cli.codec.coders.blocks.contexts import (
    Surroundings,
    end_of_block_features,
    features_at,
    padded_place,
    running_mean,
    with_quantiser,
)
from qpass_cli.codec.coders.blocks.tuning import LEAST_LAST, LEAST_NONZERO
from qpass_cli.runtime.jit import helper, routine, signed
from qpass_cli.runtime.primitives import lesser

_FREE = np.float32(0), np.float32(0)


@helper
def _bits(weights: Int32, first: int, features: Features, magnitude: int, over_one: tuple[float, float]) -> float:
    """Return the bits of a value that is known not to be zero, including its sign."""
    return 1 + (over_one[0] if magnitude == 1 else over_one[1] + excess_bits(weights, first, features, magnitude - 2))


@routine
def choose_ac(
    weights: Int32, around: Surroundings, wanted: Float32, lambda_: float, values: Int32, totals: Float32, paths: Int32
) -> tuple[int, float]:
    """Put in `values` the signed magnitudes with the least squared error plus `lambda_` times their bits.

    `wanted` has the coefficients in steps, in the order of the scan. Return the end of block, and the cost over that
    of an empty block. Contexts come from plainly rounded values, so that all paths share them. `totals` is room for
    the cost of each state before and after a value, and `paths` for the way into each state at each index.
    """
    end = around.area
    while end > 1 and abs(wanted[end - 1]) < LEAST_LAST:
        end -= 1
    for state in range(8):
        totals[0, state] = np.inf if state else 0
    recent = signed(0)
    best, eob, eob_state, eob_magnitude = np.inf, 0, 0, 0
    for index in range(1, end):
        size, plain = abs(wanted[index]), features_at(around, index, recent)
        before, after = (index - 1) & 1, index & 1
        for state in range(8):
            totals[after, state] = np.inf
        go_on, stop = (
            costs(weights, around.first + END_OF_BLOCK, end_of_block_features(around, index, plain))
            if size > LEAST_NONZERO
            else _FREE
        )
        for odd in range(2):
            features = with_quantiser(plain, odd)
            zero, nonzero = costs(weights, around.first + NONZERO, features)
            over_one = costs(weights, around.first + OVER_ONE, features) if size > LEAST_NONZERO else _FREE
            below = int((size + odd) / 2)
            for magnitude in (0, below, below + 1):
                if magnitude == 0:
                    cost = lambda_ * zero
                elif size > LEAST_NONZERO:
                    point = 2 * magnitude - odd
                    bits = nonzero + _bits(weights, around.first, features, magnitude, over_one)
                    cost = point * (point - 2 * size) + lambda_ * bits
                else:
                    continue
                for state in range(odd, 8, 2):
                    total, following = totals[before, state] + cost, NEXT_STATE[state, magnitude & 1]
                    if magnitude:
                        if total + lambda_ * stop < best:
                            best, eob, eob_state, eob_magnitude = total + lambda_ * stop, index, state, magnitude
                        total += lambda_ * go_on
                    if total < totals[after, following]:
                        totals[after, following], paths[index, following] = total, magnitude << 3 | state
        rounded = lesser(int(size / 2 + 0.45), 255)
        around.magnitudes[around.channel, padded_place(around.scan, index)], recent = (
            rounded,
            running_mean(recent, rounded),
        )
    state, magnitude = eob_state, eob_magnitude
    for index in range(end - 1, 0, -1):
        around.magnitudes[around.channel, padded_place(around.scan, index)] = 0
        if index <= eob:
            values[index] = magnitude if wanted[index] > 0 else -magnitude
            magnitude, state = paths[index - 1, state] >> 3, paths[index - 1, state] & 7
    return eob, best
