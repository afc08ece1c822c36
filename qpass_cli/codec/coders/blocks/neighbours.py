"""The summary that a block leaves as a context for the blocks below it and to its right."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Int32
from qpass_cli.codec.coders.blocks.constants import BANDS, LOG_SIZES, UNIT
from qpass_cli.codec.coders.blocks.contexts import Surroundings, padded_place
from qpass_cli.codec.coders.blocks.shapes import BAND, FREQUENCY, SCANS, Block
from qpass_cli.runtime.jit import helper
from qpass_cli.runtime.primitives import lesser

# A summary holds the mean magnitude of each band, and then these three fields. The parameter is the scale of adaptive
# quantisation in luma, and the factor of chroma from luma in the other channels.
EXTENT, DC_RESIDUAL, PARAMETER = range(BANDS, BANDS + 3)
SUMMARY_LENGTH = BANDS + 3

_BAND_SHARES = np.array(
    [
        4096 // np.maximum(np.bincount(scan[1 : UNIT**2 << sum(divmod(shape, LOG_SIZES)), BAND], minlength=BANDS), 1)
        for shape, scan in enumerate(SCANS)
    ],
    np.int32,
)


@helper
def leave_summary(
    above: Int32, beside: Int32, block: Block, around: Surroundings, eob: int, dc_residual: int, parameter: int
) -> None:
    """Write a channel's summary on the block's columns of units in `above`, and on its rows of units in `beside`."""
    row, column = block.top // UNIT, block.left // UNIT
    summary = above[column]
    for band in range(BANDS):
        summary[band] = 0
    for index in range(1, eob + 1):
        summary[around.scan[index, BAND]] += around.magnitudes[around.channel, padded_place(around.scan, index)]
    for band in range(BANDS):
        summary[band] = lesser(summary[band] * _BAND_SHARES[block.shape, band] >> 7, 4096)
    summary[EXTENT], summary[PARAMETER] = around.scan[eob, FREQUENCY], parameter
    summary[DC_RESIDUAL] = lesser(abs(dc_residual), 255)
    for unit in range(column + 1, column + (1 << block.log_width)):
        for field in range(SUMMARY_LENGTH):
            above[unit, field] = summary[field]
    for unit in range(row, row + (1 << block.log_height)):
        for field in range(SUMMARY_LENGTH):
            beside[unit, field] = summary[field]
