"""Adaptive quantisation: each block has a scale, which multiplies its step. `masking.py` computes the ideal scale."""

from __future__ import annotations

from qpass_cli.arrays import Int32
from qpass_cli.codec.coders.blocks.constants import LARGEST_SCALE, SCALE_CONTEXTS
from qpass_cli.codec.coders.blocks.shapes import Block
from qpass_cli.codec.coders.blocks.tuning import SCALE_MARGIN, SCALE_MARGIN_DECAY
from qpass_cli.codec.entropy.binary_coder import Coder, code_signed
from qpass_cli.runtime.jit import helper
from qpass_cli.runtime.primitives import greater, lesser


@helper
def code_scale(coder: Coder, models: Int32, block: Block, inherited: int, scale: int) -> int:
    """Code a block's `scale`, against the one that it `inherited` from a neighbour."""
    context = SCALE_CONTEXTS + (block.log_height + block.log_width + 1) // 3
    return lesser(
        greater(inherited + code_signed(coder, models, context, scale - inherited), -LARGEST_SCALE), LARGEST_SCALE
    )


@helper
def choose_scale(block: Block, inherited: int, wanted: float) -> int:
    """The whole number nearest to `wanted`, unless the `inherited` scale is near enough."""
    if abs(wanted - inherited) > 0.5 + SCALE_MARGIN * SCALE_MARGIN_DECAY ** (block.log_height + block.log_width):
        return lesser(greater(round(wanted), -LARGEST_SCALE), LARGEST_SCALE)
    return inherited
