"""Motion compensation: a frame, moved block by block onto another."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.linalg.batch.lanes import LANES, load, splat, store
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.runtime.jit import allocating_kernel
from qpass_cli.runtime.primitives import greater, lesser

TAPS, PHASES = 6, 32
_SPAN = BLOCK + TAPS - 1  # The side of the square that a block is interpolated from.
_RUN = 3 * BLOCK  # The samples in a row of a block.


def _lanczos() -> Float32:
    distances = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distances) * np.sinc(distances / (TAPS // 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


FILTERS = _lanczos()


def compensated(image: Float32, flow: Float32) -> Float32:
    """Return the (h, w, 3) image with each block moved by the flow. The result is padded to whole blocks."""
    moved = np.empty((BLOCK * len(flow), _RUN * flow.shape[1]), np.float32)
    _move_blocks(np.ascontiguousarray(image, np.float32).reshape(len(image), -1), flow, FILTERS, moved)
    return moved.reshape(len(moved), -1, 3)


@allocating_kernel
def _move_blocks(image: Float32, flow: Float32, filters: Float32, moved: Float32) -> None:
    """Write the moved blocks of `image` to `moved`. Both are (h, 3 w), and `filters` has the taps for each phase."""
    between, at_edge = np.empty((_SPAN, LANES), np.float32), np.empty((_SPAN, 3 * _SPAN), np.float32)
    height, width, start = len(image), image.shape[1] // 3, 1 - TAPS // 2
    for row in range(flow.shape[0]):
        for column in range(flow.shape[1]):
            y = int(np.floor((start + row * BLOCK + flow[row, column, 0]) * PHASES + 0.5))
            x = int(np.floor((start + column * BLOCK + flow[row, column, 1]) * PHASES + 0.5))
            down, across, top, left, source = y % PHASES, x % PHASES, y // PHASES, x // PHASES, image
            if not (0 <= top <= height - _SPAN and 0 <= left <= width - _SPAN):
                for i in range(_SPAN):
                    line = image[lesser(greater(top + i, 0), height - 1)]
                    for j in range(3 * _SPAN):
                        at_edge[i, j] = line[3 * lesser(greater(left + j // 3, 0), width - 1) + j % 3]
                top, left, source = 0, 0, at_edge
            for part in (0, _RUN - LANES):  # Two vectors that overlap cover a row.
                for i in range(_SPAN):
                    total = splat(0)
                    for tap in range(TAPS):
                        total += splat(filters[across, tap]) * load(source, (top + i, 3 * (left + tap) + part))
                    store(between, (i, 0), total)
                for i in range(BLOCK):
                    total = splat(0)
                    for tap in range(TAPS):
                        total += splat(filters[down, tap]) * load(between, (i + tap, 0))
                    store(moved, (row * BLOCK + i, column * _RUN + part), total)
