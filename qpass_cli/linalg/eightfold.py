"""The quaternion product in eight real multiplications, not sixteen (Howell and Lafon, 1975), on top of BLAS.

Each side is turned into eight sums of its components. Those of the large side cost more than they save unless they
stay in the cache, so they are formed a tile at a time, with a single-threaded BLAS on each core.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.formulas import formula
from qpass_cli.runtime.threads import in_place_of_blas, replaces_blas, thread_map

# Measured on an AMD EPYC with OpenBLAS: the quickest tile, and the sizes from which this beats one GEMM.
_TILE_ROWS, _TILE_COLUMNS = 200, 248
_LEAST_WIDTH, _LEAST_SIDE, _LEAST_ENTRIES = 40, 128, 1_000_000
_STEP = 8  # BLAS is a tenth slower on sides that are not multiples of this, even with fewer entries.


def pays(shape: tuple[int, ...], width: int) -> bool:
    """Say whether this product beats one GEMM, for a matrix of this shape and a thin one of this width.

    It never does for pure quaternions, which need only twelve multiplications to begin with. While BLAS is held to one
    thread for the sake of a large product, smaller ones come here too, so that they can use the other cores.
    """
    rows, columns, components = shape
    if components < 4 or width < _LEAST_WIDTH:
        return False
    return (
        rows * columns >= _LEAST_SIDE**2
        if replaces_blas()
        else min(rows, columns) >= _LEAST_SIDE and rows * columns >= _LEAST_ENTRIES
    )


def product(block: Array, thin: Array, *, adjoint: bool, out: Array | None = None) -> Array:
    """Return block thin, or block^H thin, in the precision of `thin`. For the first, `out` may be `block` itself."""
    dtype, width = thin.dtype, thin.shape[1]
    left_sums, right_sums, combination = (matrix.astype(dtype) for matrix in formula(4, conjugate=adjoint))
    padded = np.pad(thin, ((0, 0), (0, -width % _STEP), (0, 0)))
    right = (right_sums @ padded.reshape(-1, 4).T).reshape(8, *padded.shape[:2])
    del padded
    cuts = _cuts(len(block), _TILE_ROWS), _cuts(block.shape[1], _TILE_COLUMNS)
    result = np.empty((block.shape[adjoint], width, 4), dtype) if out is None else out

    @np.errstate(over="ignore", invalid="ignore")  # A new thread has its own settings, and the callers check the range.
    def fill(band: slice) -> None:
        room = np.empty(8 * _TILE_ROWS * _TILE_COLUMNS, dtype)
        total, part = np.zeros((2, 8, band.stop - band.start, right.shape[2]), dtype)
        for inner in cuts[not adjoint]:
            tile = block[inner, band] if adjoint else block[band, inner]
            sums = room[: 2 * tile.size].reshape(8, *tile.shape[:2])
            sums[:4] = tile.transpose(2, 0, 1)  # The first four sums are the components themselves.
            np.matmul(left_sums[4:], sums[:4].reshape(4, -1), out=sums[4:].reshape(4, -1))
            total += np.matmul(sums.swapaxes(1, 2) if adjoint else sums, right[:, inner], out=part)
        np.matmul(total[..., :width].reshape(8, -1).T, combination.T, out=result[band].reshape(-1, 4))

    with in_place_of_blas():
        thread_map(fill, cuts[adjoint])
    return result


def _cuts(length: int, most: int) -> list[slice]:
    """Cut a length into an even number of runs of at most `most`, so that two cores finish together."""
    count, steps = 2 * -(-length // (2 * most)), -(-length // _STEP)
    edges = sorted({min(length, steps * index // count * _STEP) for index in range(count + 1)})
    return [slice(*pair) for pair in pairwise(edges)]
