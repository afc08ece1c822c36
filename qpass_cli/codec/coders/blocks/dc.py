"""DC prediction. A block's DC comes after its AC, and is predicted so that its gradient meets its neighbours' edges."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Float64, Int32
from qpass_cli.codec.coders.blocks.constants import DC_CONTEXTS, EDGE_GAIN, UNIT
from qpass_cli.codec.coders.blocks.context_mixing import level_of
from qpass_cli.codec.coders.blocks.shapes import Block
from qpass_cli.codec.coders.blocks.tuning import DC_ROUNDING
from qpass_cli.codec.entropy.binary_coder import Coder, code_signed
from qpass_cli.runtime.jit import helper, signed
from qpass_cli.runtime.primitives import greater, lesser


@helper
def dc_context(channel: int, nearby_residuals: int, eob: int) -> int:
    """Return the context of a DC, from the sum of both neighbours' DC residuals and the block's own end of block."""
    return (
        DC_CONTEXTS
        + 32 * lesser(channel, 1)
        + 4 * lesser(level_of(nearby_residuals) // 2, 7)
        + lesser(level_of(eob) + 3 >> 2, 3)
    )


@helper
def code_dc(
    coder: Coder,
    models: Int32,
    context: int,
    plane: Float32,
    block: Block,
    step: float,
    bottoms: Float64,
    rights: Float64,
) -> int:
    """Replace the block's DC in `plane` by what is stored, and return its residual in units of `step`.

    `bottoms` has the level of the latest bottom edge in each column of units, and `rights` that of the latest right
    edge in each row. Both are brought up to date.
    """
    top, left, root = block.top, block.left, np.sqrt(block.area)
    row, column, rows, columns = top // UNIT, left // UNIT, 1 << block.log_height, 1 << block.log_width
    # How far the top and the left edge lie above the block's mean.
    top_rise, left_rise = plane[top + 1, left] * EDGE_GAIN / root, plane[top, left + 1] * EDGE_GAIN / root
    total, units_above, units_beside = 0.0, columns * (top > 0), rows * (left > 0)
    for unit in range(units_above):
        total += bottoms[column + unit] - top_rise
    for unit in range(units_beside):
        total += rights[row + unit] - left_rise
    predicted = total / greater(units_above + units_beside, 1) * root
    wanted = (plane[top, left] - predicted) / step
    residual = code_signed(coder, models, context, signed(wanted + np.copysign(DC_ROUNDING, wanted)))
    plane[top, left] = dc = predicted + residual * step
    for unit in range(columns):
        bottoms[column + unit] = dc / root - top_rise + left_rise * (1 - (2 * unit + 1) / columns)
    for unit in range(rows):
        rights[row + unit] = dc / root - left_rise + top_rise * (1 - (2 * unit + 1) / rows)
    return residual
