"""The product of factors, formed a block of rows at a time so that it is never all in memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.quaternion import conjugate, conjugate_transpose, expand, flatten

_MOST_BLOCK_BYTES = 32 << 20


def reconstructed_blocks(factors: Factors, memory: int) -> Iterator[Array]:
    """Yield the rows of the approximation in blocks, in the shape of their source. They fit in `memory` bytes."""
    step = max(1, min(memory // 4, _MOST_BLOCK_BYTES) // factors.v[:, 0].nbytes)
    for top in range(0, len(factors.u), step):
        if factors.algebra != "quaternion":
            yield factors.reconstruct(slice(top, top + step))
            continue
        # The conjugate transpose v (u s)^H expands only the few rows of u, where u s v^H would expand all of v.
        weights = conjugate_transpose(factors.u[top : top + step] * factors.s[:, None])
        signs = np.tile(conjugate(np.ones(4, weights.dtype)), weights.shape[1])
        planes = (expand(weights, 4) * signs).T @ flatten(factors.v).T
        block = planes.reshape(-1, 4, len(factors.v)).swapaxes(1, 2)
        if factors.mean is not None:
            block += factors.mean
        yield block[..., -factors.source_shape[-1] :].reshape(len(block), *factors.source_shape[1:])


def write_reconstruction(factors: Factors, memory: int, stream: BinaryIO) -> None:
    """Write the approximation as a .npy array in the shape of its source."""
    header = {"descr": factors.u.dtype.str, "fortran_order": False, "shape": factors.source_shape}
    np.lib.format.write_array_header_1_0(stream, header)
    for block in reconstructed_blocks(factors, memory):
        stream.write(np.ascontiguousarray(block).data)
