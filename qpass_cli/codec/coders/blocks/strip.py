"""Coding the blocks of a strip. A writer quantises as it goes, and both directions end with the same coefficients.

One function serves both. A reader passes no `choices`, and Numba compiles a copy without the branches that make them.
An encoder that decodes its own work passes unused choices, so that only one copy is compiled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float32, Float64, Int32
from qpass_cli.codec.coders.blocks.ac import code_ac, take_ac
from qpass_cli.codec.coders.blocks.adaptive_quantisation import choose_scale, code_scale
from qpass_cli.codec.coders.blocks.chroma_from_luma import code_cfl, subtract_luma
from qpass_cli.codec.coders.blocks.constants import (
    BANDS,
    CFL_UNIT,
    LARGEST_AREA,
    LOG_SIZES,
    SCALES_PER_OCTAVE,
    SIGNED_CONTEXTS,
    UNIT,
)
from qpass_cli.codec.coders.blocks.context_mixing import HAS_AC, QUESTIONS, code_answer, costs, level_of, new_weights
from qpass_cli.codec.coders.blocks.contexts import PITCH, Surroundings, block_features, padded_place
from qpass_cli.codec.coders.blocks.dc import code_dc, dc_context
from qpass_cli.codec.coders.blocks.neighbours import DC_RESIDUAL, EXTENT, PARAMETER, SUMMARY_LENGTH, leave_summary
from qpass_cli.codec.coders.blocks.shapes import COLUMN, LEFT, LOG_HEIGHT, LOG_WIDTH, ROW, SCANS, TOP, Block
from qpass_cli.codec.coders.blocks.trellis import choose_ac
from qpass_cli.codec.entropy.binary_coder import SIGNED_MODELS, Coder, new_models, writes
from qpass_cli.runtime.jit import kernel, signed
from qpass_cli.runtime.primitives import greater, lesser


class Choices(NamedTuple):
    """The arrays that only a writer needs."""

    scales: Float32  # The ideal scale of each block, with adaptive quantisation.
    lambdas: Float32  # For each channel.
    wanted: Float32  # This and the next two are scratch arrays for the trellis.
    totals: Float32
    paths: Int32


class _State(NamedTuple):
    """The kernel's working arrays. They are made outside it, since allocating in a kernel is slow to compile."""

    models: Int32  # Of the signed numbers.
    weights: Int32  # Of the AC values.
    above: Int32  # (channel, column of units, summary)
    beside: Int32  # (channel, row of units, summary)
    bottoms: Float64  # (channel, column of units), for DC prediction.
    rights: Float64
    # The remaining fields describe the current block.
    magnitudes: Int32
    bands: Int32
    eobs: Int32  # The end of block of each channel.
    values: Int32
    luma: Float32


def new_choices(scales: Float32, lambdas: tuple[float, ...]) -> Choices:
    return Choices(
        scales=scales,
        lambdas=np.array(lambdas, np.float32),
        wanted=np.zeros(LARGEST_AREA, np.float32),
        totals=np.zeros((2, 8), np.float32),
        paths=np.zeros((LARGEST_AREA, 8), np.int32),
    )


def code_blocks(
    coder: Coder, planes: Float32, blocks: Int32, steps: Float32, *, adaptive: bool, choices: Choices | None = None
) -> None:
    """Code the blocks, and leave the stored coefficients in `planes`.

    A writer passes the true ones, and a reader zeros.

    `blocks` is the table from `code_partition`, and `steps` is (channel, shape, index in the scan).
    """
    channels, rows, columns = len(planes), planes.shape[1] // UNIT, planes.shape[2] // UNIT
    state = _State(
        models=new_models(SIGNED_CONTEXTS * SIGNED_MODELS),
        weights=new_weights(),
        above=np.zeros((channels, columns, SUMMARY_LENGTH), np.int32),
        beside=np.zeros((channels, rows, SUMMARY_LENGTH), np.int32),
        bottoms=np.zeros((channels, columns)),
        rights=np.zeros((channels, rows)),
        magnitudes=np.zeros((3, PITCH * PITCH), np.int32),
        bands=np.zeros(BANDS, np.int32),
        eobs=np.zeros(3, np.int32),
        values=np.zeros(LARGEST_AREA, np.int32),
        luma=np.zeros(LARGEST_AREA, np.float32),
    )
    _code_blocks(coder, state, planes, blocks, steps, SCANS, adaptive, choices)


@kernel
def _code_blocks(
    coder: Coder,
    state: _State,
    planes: Float32,
    blocks: Int32,
    steps: Float32,
    scans: Int32,
    adaptive: bool,
    choices: Choices | None,
) -> None:
    """Run the loop of `code_blocks`. `scans` has the scan of every shape."""
    models, weights, above, beside, bottoms, rights, magnitudes, bands, eobs, values, luma = state
    for number in range(len(blocks)):
        top, left = signed(blocks[number, TOP]), signed(blocks[number, LEFT])
        log_height, log_width = signed(blocks[number, LOG_HEIGHT]), signed(blocks[number, LOG_WIDTH])
        shape = log_height * LOG_SIZES + log_width
        block = Block(top, left, log_height, log_width, shape, UNIT * UNIT << log_height + log_width)
        scan, scale, gain, luma_eob = scans[shape], signed(0), np.float32(1), signed(0)
        for channel in range(len(planes)):
            plane, step = planes[channel], steps[channel, shape]
            upper = above[channel, left // UNIT + (1 << log_width) // 2]
            earlier = beside[channel, top // UNIT + (1 << log_height) // 2]
            upper, earlier = upper if top else earlier, earlier if left else upper
            for band in range(BANDS):
                bands[band] = level_of((upper[band] + earlier[band] + 2) >> 2)
            extent = (upper[EXTENT] + earlier[EXTENT]) >> 1
            around = Surroundings(scan, block.area, channel, QUESTIONS * lesser(channel, 1), magnitudes, bands, extent)
            parameter = inherited = signed(upper[PARAMETER] if log_width >= log_height else earlier[PARAMETER])

            if channel == 0 and adaptive:
                if choices is not None and writes(coder):
                    parameter = choose_scale(block, inherited, choices.scales[number])
                parameter = scale = code_scale(coder, models, block, inherited, parameter)
                gain = np.float32(2.0 ** (scale / SCALES_PER_OCTAVE))
            if choices is not None and writes(coder):
                take_ac(plane, block, scan, step, gain, choices.wanted)
            if luma_eob:
                if choices is not None and writes(coder):
                    parameter = subtract_luma(choices.wanted, luma, luma_eob, inherited)
                parameter = code_cfl(coder, models, luma_eob, inherited, parameter)

            eob, features = signed(0), block_features(around, shape, luma_eob, eobs[1] > 0)
            if choices is not None and writes(coder):
                # Lambda is in squared steps, so it is corrected where the block's scale is not its ideal one.
                misfit = 4 ** ((choices.scales[number] - scale) / SCALES_PER_OCTAVE) if adaptive else 1
                lambda_ = choices.lambdas[channel] * misfit
                eob, cost = choose_ac(weights, around, choices.wanted, lambda_, values, choices.totals, choices.paths)
                no, yes = costs(weights, around.first + HAS_AC, features)
                eob = eob if cost + lambda_ * (yes - no) < 0 else 0
            has_ac = code_answer(coder, weights, around.first + HAS_AC, features, eob > 0)
            eobs[channel] = eob = code_ac(coder, weights, around, values, eob) if has_ac else 0

            for index in range(1, greater(eob, luma_eob) + 1):
                value = np.float32(values[index] if index <= eob else 0)
                if channel == 0:
                    luma[index] = value
                from_luma = luma[index] * parameter / CFL_UNIT if index <= luma_eob else 0.0
                plane[top + scan[index, ROW], left + scan[index, COLUMN]] = (value + from_luma) * gain * step[index]

            context = dc_context(channel, upper[DC_RESIDUAL] + earlier[DC_RESIDUAL], eob)
            residual = code_dc(coder, models, context, plane, block, step[0], bottoms[channel], rights[channel])
            leave_summary(above[channel], beside[channel], block, around, eob, residual, parameter)
            luma_eob = signed(eobs[0])
        for channel in range(len(planes)):
            for index in range(1, eobs[channel] + 1):
                magnitudes[channel, padded_place(scan, index)] = 0
