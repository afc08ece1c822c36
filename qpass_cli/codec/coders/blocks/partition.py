"""How a strip's tiles are halved into blocks, and the coding of that tree."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array, Int32, UInt8
from qpass_cli.codec.coders.blocks.constants import HALVED_ACROSS, HALVED_DOWN, LOG_SIZES, UNIT, WHOLE
from qpass_cli.codec.coders.blocks.shapes import HALVING, LEFT, LOG_HEIGHT, LOG_WIDTH, TOP
from qpass_cli.codec.entropy.binary_coder import Coder, code_bit, new_models
from qpass_cli.codec.transform.lapping import TILE
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

_MODELS = LOG_SIZES**2 * 9 * 2
_LARGEST = LOG_SIZES - 1


def code_partition(coder: Coder, choices: UInt8) -> tuple[Int32, Int32]:
    """Code the partition of a strip. Return the table of blocks and the table of splits, each in coding order.

    `choices[log height, log width, row, column]` says how to halve the block whose corner is that unit. A reader passes
    zeros.
    """
    rows, columns = choices.shape[2:]
    nodes = np.empty((2 * rows * columns, 5), np.int32)
    above, beside, pending = np.full(columns, _LARGEST), np.full(rows, _LARGEST), np.empty((2 * LOG_SIZES, 4), np.int64)
    nodes = nodes[: _code_trees(coder, new_models(_MODELS), choices, above, beside, pending, nodes)]
    is_block = nodes[:, HALVING] == WHOLE
    return nodes.compress(is_block, axis=0), nodes.compress(~is_block, axis=0)


@kernel
def _code_trees(
    coder: Coder, models: Int32, choices: UInt8, above: Array, beside: Array, pending: Array, nodes: Int32
) -> int:
    """Put every block and split in `nodes`, depth first, and return their number.

    `above` has the log width of the latest block in each column of units, and `beside` the log height of that in each
    row. `pending` is room for a stack of second halves.
    """
    count, tiles_across = 0, len(above) * UNIT // TILE
    for tile in range(len(beside) * UNIT // TILE * tiles_across):
        row, column = tile // tiles_across << _LARGEST, tile % tiles_across << _LARGEST
        log_height, log_width, depth = _LARGEST, _LARGEST, 0
        while depth >= 0:
            context = (log_height * LOG_SIZES + log_width) * 9 + 4
            context += 3 * lesser(greater(beside[row] - log_height, -1), 1)
            context += lesser(greater(above[column] - log_width, -1), 1)
            halving = WHOLE
            # The first bit says whether the block is halved. If it could be halved either way, the second says which.
            for question in range((log_height > 0) + (log_width > 0)):
                if not code_bit(
                    coder, models, 2 * context + question, choices[log_height, log_width, row, column] > question
                ):
                    break
                halving = HALVED_ACROSS if question or log_height == 0 else HALVED_DOWN
            node, count = nodes[count], count + 1
            node[TOP], node[LEFT], node[HALVING] = row * UNIT, column * UNIT, halving
            node[LOG_HEIGHT], node[LOG_WIDTH] = log_height, log_width
            if halving == WHOLE:
                for unit in range(1 << log_width):
                    above[column + unit] = log_width
                for unit in range(1 << log_height):
                    beside[row + unit] = log_height
                depth -= 1
                half = pending[depth]
                row, column, log_height, log_width = half[TOP], half[LEFT], half[LOG_HEIGHT], half[LOG_WIDTH]
            else:
                down, across, half = halving == HALVED_DOWN, halving == HALVED_ACROSS, pending[depth]
                log_height, log_width, depth = log_height - down, log_width - across, depth + 1
                half[TOP], half[LEFT] = row + down * (1 << log_height), column + across * (1 << log_width)
                half[LOG_HEIGHT], half[LOG_WIDTH] = log_height, log_width
    return count
