"""Motion compensation: a frame, moved block by block onto another."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float32
from qpass_cli.restoration.motion.flow_kernels import BLOCK
from qpass_cli.runtime.jit import allocating_kernel, unsigned
from qpass_cli.runtime.primitives import greater, lesser

TAPS, PHASES = 6, 32
_MARGIN = BLOCK + TAPS
_RUN = 3 * BLOCK  # The samples in a row of a block.


def _lanczos() -> Float32:
    distances = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distances) * np.sinc(distances / (TAPS // 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


FILTERS = _lanczos()


def compensated(image: Float32, flow: Float32) -> Float32:
    """Return the (h, w, 3) image with each block moved by the flow. The result is padded to whole blocks."""
    padded = np.pad(image, ((_MARGIN, _MARGIN), (_MARGIN, _MARGIN), (0, 0)), mode="edge")
    moved = np.empty((BLOCK * len(flow), _RUN * flow.shape[1]), np.float32)
    _move_blocks(padded.reshape(len(padded), -1), flow, FILTERS, moved)
    return moved.reshape(len(moved), -1, 3)


@allocating_kernel
def _move_blocks(padded: Float32, flow: Float32, filters: Float32, moved: Float32) -> None:
    """Write the moved blocks of `padded` to `moved`. Both are (h, 3 w), and `filters` has the taps for each phase."""
    between, start = np.empty((BLOCK + TAPS - 1, _RUN), np.float32), _MARGIN - (TAPS // 2 - 1)
    lowest, furthest = (len(padded) - _MARGIN) * PHASES, (padded.shape[1] // 3 - _MARGIN) * PHASES
    for row in range(flow.shape[0]):
        for column in range(flow.shape[1]):
            y = int((start + row * BLOCK + flow[row, column, 0]) * PHASES + 0.5)
            x = int((start + column * BLOCK + flow[row, column, 1]) * PHASES + 0.5)
            y, x = lesser(greater(y, 0), lowest), lesser(greater(x, 0), furthest)
            down, across, left = filters[y % PHASES], filters[x % PHASES], unsigned(3 * (x // PHASES))
            for i in range(BLOCK + TAPS - 1):
                source = padded[y // PHASES + i]
                for j in range(unsigned(_RUN)):
                    total = np.float32(0)
                    for tap in range(unsigned(TAPS)):
                        total += across[tap] * source[left + j + unsigned(3) * tap]
                    between[i, j] = total
            for i in range(unsigned(BLOCK)):
                target = moved[unsigned(row * BLOCK) + i]
                for j in range(unsigned(_RUN)):
                    total = np.float32(0)
                    for tap in range(unsigned(TAPS)):
                        total += down[tap] * between[i + tap, j]
                    target[unsigned(column * _RUN) + j] = total
