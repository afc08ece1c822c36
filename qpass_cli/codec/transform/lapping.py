"""The filter that runs across block edges before the DCT, and is undone after it, so that no edge shows."""

from __future__ import annotations

from functools import cache

import numpy as np

from qpass_cli.arrays import Float32, Float64
from qpass_cli.codec.transform.dct import as_float32, dct_matrix

TILE = 32
REACH = 4  # How far the lapping filter reaches on each side of an edge.
_LAPPING_GAIN = {4: 1.2, 2: 1.3}
_LAPPING_SHARE = 0.8


def in_whole_tiles(side: int) -> int:
    return -(-side // TILE) * TILE


@cache
def lapping(reach: int) -> Float64:
    """The pre-filter across an edge, of time-domain lapped transforms (Tran, Liang and Tu, 2003)."""
    half = np.arange(reach) + 0.5
    dct4 = np.cos(np.pi * np.outer(half, half) / reach) * np.sqrt(2 / reach)
    dct4[0] *= _LAPPING_GAIN[reach]
    eye, share = np.eye(reach), _LAPPING_SHARE
    middle = np.eye(2 * reach)
    middle[reach:, reach:] = share * (dct_matrix(reach).T @ dct4)[::-1, ::-1] + (1 - share) * eye
    butterfly = np.block([[eye, eye[::-1]], [eye[::-1], -eye]])
    return butterfly @ middle @ butterfly / 2


def lap(planes: Float32, period: int, reach: int, *, first_row: int | None = None, undo: bool = False) -> None:
    """Filter, in place, across the inner edges of a grid. Its first horizontal edge is at `first_row`."""
    matrix = as_float32(np.linalg.inv(lapping(reach)) if undo else lapping(reach))
    _, height, width = planes.shape
    for edge in range(first_row or period, height - reach + 1, period):
        planes[:, edge - reach : edge + reach] = matrix @ planes[:, edge - reach : edge + reach]
    between = planes[:, :, period - reach : width - reach].reshape(len(planes), height, width // period - 1, period)
    edges = between[..., : 2 * reach].swapaxes(1, 2)
    edges[...] = edges @ as_float32(matrix.T)
