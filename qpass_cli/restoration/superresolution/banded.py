"""Banded matrices as runs of small dense blocks. BLAS applies those several times as fast as a sparse product."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qpass_cli.arrays import Float32
from qpass_cli.runtime.threads import thread_map

_ROWS = 16  # The rows of a block. More rows multiply more zeros, and fewer need more calls.
_BLOCKS_PER_TASK = 16


class Banded:
    def __init__(self, matrix: sparse.csr_array, channels: int) -> None:
        """Split the matrix into blocks. With several `channels`, it acts on that many interleaved vectors."""
        self.length, dense = matrix.shape[0] * channels, matrix.toarray()
        self.blocks: list[tuple[slice, slice, Float32]] = []
        for top in range(0, len(dense), _ROWS):
            used = np.flatnonzero(dense[top : top + _ROWS].any(axis=0))
            block = np.kron(dense[top : top + _ROWS, used[0] : used[-1] + 1], np.eye(channels, dtype=np.float32))
            rows, columns = (
                slice(at * channels, at * channels + n) for at, n in zip((top, used[0]), block.shape, strict=True)
            )
            self.blocks.append((rows, columns, block))

    def apply(self, given: Float32, axis: int) -> Float32:
        """Multiply the columns of `given` by the matrix, or with `axis` 1, its rows."""
        result = np.empty((len(given), self.length) if axis else (self.length, given.shape[1]), np.float32)

        def multiply(first: int) -> None:
            for rows, columns, block in self.blocks[first : first + _BLOCKS_PER_TASK]:
                if axis:
                    np.matmul(given[:, columns], block.T, out=result[:, rows])
                else:
                    np.matmul(block, given[columns], out=result[rows])

        thread_map(multiply, range(0, len(self.blocks), _BLOCKS_PER_TASK))
        return result


def apply_both(matrices: Sequence[Banded], image: Float32) -> Float32:
    """Apply the first matrix down an (h, w, c) image, and the second across it, when the image has the fewer rows."""
    (down, across), flat = matrices, image.reshape(len(image), -1)
    flat = across.apply(down.apply(flat, 0), 1) if down.length < len(image) else down.apply(across.apply(flat, 1), 0)
    return flat.reshape(len(flat), -1, image.shape[2])
