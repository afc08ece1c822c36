"""Chroma from luma (CfL): a chroma channel stores its difference from a multiple of the block's luma AC."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32, Int32
from qpass_cli.codec.coders.blocks.constants import CFL_CONTEXTS, CFL_UNIT, LARGEST_CFL
from qpass_cli.codec.coders.blocks.context_mixing import level_of
from qpass_cli.codec.coders.blocks.tuning import CFL_CLIP
from qpass_cli.codec.entropy.binary_coder import Coder, code_signed
from qpass_cli.runtime.jit import helper, routine
from qpass_cli.runtime.primitives import greater, lesser


@helper
def code_cfl(coder: Coder, models: Int32, luma_eob: int, inherited: int, factor: int) -> int:
    """Code a block's `factor`, against the one that it `inherited` from a neighbour."""
    change = code_signed(coder, models, CFL_CONTEXTS + lesser(level_of(luma_eob) // 3, 5), factor - inherited)
    return lesser(greater(inherited + change, -LARGEST_CFL), LARGEST_CFL)


@routine
def subtract_luma(chroma: Float32, luma: Float32, luma_eob: int, inherited: int) -> int:
    """Subtract the best multiple of `luma` from `chroma`, and return its factor. Both are in steps, in scan order.

    The `inherited` factor is kept, unless another saves more bits than the change costs.
    """
    cross = energy = 0.0
    for index in range(1, luma_eob + 1):
        weighted = lesser(greater(luma[index], -CFL_CLIP), CFL_CLIP)
        cross, energy = cross + weighted * chroma[index], energy + weighted * luma[index]
    best, least = inherited, np.inf
    fitted = lesser(greater(round(cross / (energy + 1e-6) * CFL_UNIT), -LARGEST_CFL), LARGEST_CFL)
    for factor in (inherited, fitted, (inherited + fitted) // 2):
        bits = 0.0 if factor == inherited else 2 + np.log2(abs(factor - inherited))
        for index in range(1, luma_eob + 1):
            if luma[index]:
                rest = chroma[index] - luma[index] * factor / CFL_UNIT
                bits += np.log2(1 + rest * rest)
        if bits < least:
            best, least = factor, bits
    for index in range(1, luma_eob + 1):
        chroma[index] -= luma[index] * best / CFL_UNIT
    return best
