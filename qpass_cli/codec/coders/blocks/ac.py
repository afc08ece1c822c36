"""Coding the AC coefficients of one channel of a block.

Quantisation is trellis-coded. A state machine, driven by the values' parities, picks one of two quantisers for each
value. One has the even multiples of the step, and the other has the odd ones and zero.
"""

from __future__ import annotations

from qpass_cli.arrays import Float32, Int32
from qpass_cli.codec.coders.blocks.constants import NEXT_STATE
from qpass_cli.codec.coders.blocks.context_mixing import END_OF_BLOCK, NONZERO, OVER_ONE, code_answer, code_excess
from qpass_cli.codec.coders.blocks.contexts import (
    Surroundings,
    end_of_block_features,
    features_at,
    padded_place,
    running_mean,
    with_quantiser,
)
from qpass_cli.codec.coders.blocks.shapes import COLUMN, ROW, Block
from qpass_cli.codec.entropy.binary_coder import EVEN_ODDS, Coder, code_with
from qpass_cli.runtime.jit import helper, routine, signed
from qpass_cli.runtime.primitives import lesser


@routine
def code_ac(coder: Coder, weights: Int32, around: Surroundings, values: Int32, eob: int) -> int:
    """Code one channel's AC values, and return the end of block, which is the index of the last value.

    A writer gives signed magnitudes in `values`, in the order of the scan, and their `eob`. Both directions leave
    multiples of the step there.
    """
    state = recent = signed(0)
    for index in range(1, around.area):
        plain, given = features_at(around, index, recent), values[index]
        features, magnitude = with_quantiser(plain, state & 1), 0
        if code_answer(coder, weights, around.first + NONZERO, features, given != 0):
            magnitude = 1
            if code_answer(coder, weights, around.first + OVER_ONE, features, abs(given) > 1):
                magnitude = 2 + code_excess(coder, weights, around.first, features, abs(given) - 2)
            values[index] = (2 * magnitude - (state & 1)) * (1 - 2 * code_with(coder, EVEN_ODDS, given < 0))
            around.magnitudes[around.channel, padded_place(around.scan, index)] = lesser(magnitude, 255)
            if code_answer(
                coder, weights, around.first + END_OF_BLOCK, end_of_block_features(around, index, plain), index == eob
            ):
                return index
        else:
            values[index] = 0
        state, recent = NEXT_STATE[state, magnitude & 1], running_mean(recent, magnitude)
    return around.area - 1


@helper
def take_ac(plane: Float32, block: Block, scan: Int32, steps: Float32, gain: float, wanted: Float32) -> None:
    """Move a block's AC from `plane` to `wanted`, in the order of the `scan` and in units of `gain` times `steps`."""
    for index in range(1, block.area):
        y, x = block.top + scan[index, ROW], block.left + scan[index, COLUMN]
        wanted[index], plane[y, x] = plane[y, x] / (gain * steps[index]), 0
