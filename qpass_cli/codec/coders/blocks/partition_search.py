"""The encoder's choice of block sizes, by rate and distortion."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Array, Float32, UInt8
from qpass_cli.codec.coders.blocks.constants import HALVED_ACROSS, HALVED_DOWN, LOG_SIZES, UNIT
from qpass_cli.codec.coders.blocks.masking import block_sums
from qpass_cli.codec.coders.blocks.shapes import COLUMN, ROW, SCANS
from qpass_cli.codec.coders.blocks.transform import side_matrix
from qpass_cli.codec.coders.blocks.tuning import BLOCK_COST, MASKING_EXPONENT, PARTITION_WEIGHT
from qpass_cli.codec.transform.lapping import TILE

_CACHED_PIXELS = 50_000
_side_matrix = cache(side_matrix)


def choose_partition(lapped: Float32, steps: Float32, sensitivities: Float32 | None) -> UInt8:
    """The splits of least cost, as `code_partition` takes them."""
    channels, height, width = lapped.shape
    weights = {}
    for shape, (log_height, log_width) in enumerate(np.ndindex(LOG_SIZES, LOG_SIZES)):
        block = np.zeros((channels, UNIT << log_height, UNIT << log_width), np.float32)
        scan = SCANS[shape, 1 : block[0].size]
        block[:, scan[:, ROW], scan[:, COLUMN]] = PARTITION_WEIGHT / np.square(steps[:, shape, 1 : block[0].size])
        weights[log_height, log_width] = np.tile(block, width // block.shape[2])[:, None]
    rows = max(1, _CACHED_PIXELS // (TILE * width)) * TILE
    return np.concatenate(
        [
            _choose_splits(
                lapped[:, top : top + rows],
                weights,
                None if sensitivities is None else sensitivities[top // UNIT :][: rows // UNIT],
            )
            for top in range(0, height, rows)
        ],
        axis=2,
    )


def _choose_splits(lapped: Float32, weights: dict[tuple[int, int], Float32], sensitivities: Float32 | None) -> UInt8:
    """Choose the splits of some rows.

    A block's coefficients ignore its neighbours, so each shape is transformed once.
    """
    channels, height, width = lapped.shape
    choices, best = (
        np.zeros((LOG_SIZES, LOG_SIZES, height // UNIT, width // UNIT), np.uint8),
        dict[tuple[int, int], Array](),
    )
    for log_height in range(LOG_SIZES):
        half_done = (_side_matrix(log_height) @ lapped.reshape(channels, -1, TILE, width)).reshape(-1, TILE)
        for log_width in range(LOG_SIZES):
            terms = (half_done @ _side_matrix(log_width).T).reshape(channels, -1, UNIT << log_height, width)
            terms *= terms
            terms *= weights[log_height, log_width]
            if sensitivities is not None:
                means = block_sums(sensitivities, 1 << log_height, 1 << log_width) / (1 << log_height + log_width)
                terms *= (means ** np.float32(2 * MASKING_EXPONENT)).repeat(UNIT << log_width, axis=1)[:, None]
            # This grows like distortion for values that vanish, and like rate for the rest.
            terms += 1
            product = np.minimum(terms, 1e12, out=terms).prod(axis=0).reshape(height, width)
            costs = block_sums(np.log(product, out=product), UNIT << log_height, UNIT << log_width) + BLOCK_COST
            halved = {}
            if log_height:
                halved[HALVED_DOWN] = best[log_height - 1, log_width][::2] + best[log_height - 1, log_width][1::2]
            if log_width:
                halved[HALVED_ACROSS] = (
                    best[log_height, log_width - 1][:, ::2] + best[log_height, log_width - 1][:, 1::2]
                )
            for halving, cost in halved.items():
                choices[log_height, log_width, :: 1 << log_height, :: 1 << log_width][cost < costs] = halving
                costs = np.minimum(costs, cost)
            best[log_height, log_width] = costs
    return choices
