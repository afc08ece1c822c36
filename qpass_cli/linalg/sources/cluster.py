"""A Dask array as a source. A pass is one graph: the blocks stay where they are, and thin factors travel."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
from dask.delayed import Delayed

from qpass_cli.arrays import Array
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError
from qpass_cli.linalg.products import multiply_adjoint_blocks, multiply_blocks
from qpass_cli.linalg.qr import qr
from qpass_cli.linalg.quaternion import as_full
from qpass_cli.linalg.sources.arrangement import Arrangement, working_dtype
from qpass_cli.linalg.sources.base import StoredSource, finite_norm, unmasked
from qpass_cli.linalg.sweep import Piece, assemble_basis, merge

_FAN_IN = 4

# What a task gives for one block: a thin product, and the block's norm if that is still wanted.
Visit = tuple[Array, float]


def _as_matrix(stored: Array, arrangement: Arrangement, top: int) -> Array:
    return arrangement.as_matrix(unmasked(stored, top))


def _visit(stored: Array, thin: Array, adjoint: bool, corner: tuple[int, int] | None) -> Visit:
    """Multiply one block by a thin matrix. If the block's corner is given, measure and check its entries too."""
    block = np.ascontiguousarray(stored, working_dtype(stored.dtype))
    size = finite_norm(block, *corner) if corner else 0.0
    if adjoint:
        return multiply_adjoint_blocks([(0, block)], thin, block.shape[2]), size
    return multiply_blocks([(0, block)], thin, len(block), block.shape[2]), size


def _first_row(stored: Array, left: int) -> Array:
    finite_norm(row := stored[:1].astype(working_dtype(stored.dtype)), 0, left)
    return row[0]


def _less(stored: Array, origin: Array) -> Array:
    return np.subtract(stored, origin, dtype=working_dtype(stored.dtype))


def _total(*sums: Array) -> Array:
    return reduce(np.add, sums)


def _add(*visits: Visit) -> Visit:
    return reduce(np.add, (product for product, _ in visits)), math.hypot(*(size for _, size in visits))


def _orthonormalise(visit: Visit) -> tuple[Array, Array, float]:
    return (*qr(visit[0]), visit[1])


def _piece(r: Array, *visits: Visit) -> Piece:
    return Piece(r, np.concatenate([product for product, _ in visits]))


def _tree(combine: Callable[..., object], parts: Sequence[Delayed]) -> Delayed:
    """Combine the parts in a tree of fixed shape, so that the result does not depend on which worker is faster."""
    while len(parts) > 1:
        parts = [dask.delayed(combine)(*parts[start : start + _FAN_IN]) for start in range(0, len(parts), _FAN_IN)]
    return parts[0]


class DaskSource(StoredSource):
    """A Dask array, whose chunks may divide both the rows and the columns of the matrix."""

    def __init__(self, array: dask.array.Array) -> None:
        if any(math.isnan(size) for size in array.shape):
            raise QpassError("the Dask array has chunks of unknown size; call compute_chunk_sizes() on it")
        super().__init__(array.shape, array.dtype)
        # With the later axes whole, each chunk is a rectangle of the matrix.
        self._array = array.rechunk(dict.fromkeys(range(2, array.ndim), -1))
        self._lay_out_blocks()

    def read_as(self, algebra: AlgebraName) -> None:
        if algebra != self.arrangement.algebra:
            super().read_as(algebra)
            self._lay_out_blocks()

    def _lay_out_blocks(self) -> None:
        """Make a task for each chunk that is not empty, and note the rows and columns at which they meet."""
        heights, widths = self._array.chunks[:2]
        tops, lefts = (np.unique(np.cumsum((0, *sizes))) for sizes in (heights, widths))
        self._edges = [tops.tolist(), (lefts * (self.shape[1] // self._array.shape[1])).tolist()]
        self._stored = self._array.to_delayed().reshape(len(heights), len(widths))
        self._stored = self._stored[np.ix_(np.flatnonzero(heights), np.flatnonzero(widths))]
        arrangement = dask.delayed(self.arrangement, traverse=False)
        for (i, j), chunk in np.ndenumerate(self._stored):
            self._stored[i, j] = dask.delayed(_as_matrix)(chunk, arrangement, self._edges[0][i])

    def _start_pass(self) -> list[Delayed]:
        """Set the blocks for one graph. Return any further tasks, which find the origin and sums of the shift."""
        self._blocks = self._stored
        if self.shift is None:
            return []
        if self.norm is None:
            tops = zip(self._stored[0], self._edges[1], strict=False)
            origins = [dask.delayed(_first_row)(block, left) for block, left in tops]
        else:
            origins = [dask.delayed(self.shift.origin[a:b], traverse=False) for a, b in pairwise(self._edges[1])]
        self._blocks, sums = np.empty((2, *self._stored.shape), object)
        for (i, j), block in np.ndenumerate(self._stored):
            self._blocks[i, j] = dask.delayed(_less)(block, origins[j])
            sums[i, j] = dask.delayed(np.sum)(self._blocks[i, j], axis=0, dtype=np.float64)
        return [*origins, *(_tree(_total, list(column)) for column in sums.T)] if self.norm is None else []

    def _products(self, thin: Array, *, adjoint: bool) -> list[Delayed]:
        """Return the tasks of the product, one for each stripe of blocks."""
        # As tasks, and not scattered, the parts of `thin` outlive a worker that holds them.
        parts = [dask.delayed(thin[start:stop], traverse=False) for start, stop in pairwise(self._edges[not adjoint])]
        visits = np.empty(self._blocks.shape, object)
        for (i, j), block in np.ndenumerate(self._blocks):
            corner = (self._edges[0][i], self._edges[1][j]) if self.norm is None else None
            visits[i, j] = dask.delayed(_visit)(block, parts[i if adjoint else j], adjoint, corner)
        return [_tree(_add, list(stripe)) for stripe in (visits.T if adjoint else visits)]

    def _pass(self, further: list[Delayed], *tasks: Delayed | dask.array.Array) -> Any:
        self.passes += 1
        found, *results = dask.compute(further, *tasks)
        if self.shift and found:
            self.shift.origin, self.shift.sums = np.concatenate(found, dtype=np.float64).reshape(2, self.shape[1], -1)
        self.bytes_read += self.stored_bytes
        self.observer()
        return results

    def _multiply(self, thin: Array, *, adjoint: bool) -> Array:
        products, sizes = zip(*self._pass(self._start_pass(), *self._products(thin, adjoint=adjoint)), strict=True)
        self._note_norm(sizes)
        return np.concatenate(products)

    def _note_norm(self, sizes: Sequence[float]) -> None:
        if self.norm is None:
            self.norm = math.hypot(*sizes)

    def apply(self, thin: Array) -> Array:
        return self._multiply(thin, adjoint=False)

    def apply_adjoint(self, thin: Array) -> Array:
        return self._multiply(thin, adjoint=True)

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        further = self._start_pass()
        stripes = [dask.delayed(_orthonormalise)(product) for product in self._products(thin, adjoint=False)]
        pieces = []
        for stripe, blocks in zip(stripes, self._blocks, strict=True):
            basis = stripe[0]
            visits = [dask.delayed(_visit)(block, basis, True, None) for block in blocks]
            pieces.append(dask.delayed(_piece)(stripe[1], *visits))
        whole, *done = self._pass(further, _tree(merge, pieces), *stripes)
        self._note_norm([size for _, _, size in done])
        return assemble_basis(whole, [basis for basis, _, _ in done]), whole.projected

    def dense(self) -> Array:
        matrix = np.ascontiguousarray(_as_matrix(self._pass([], self._array)[0], self.arrangement, 0), self.dtype)
        size = finite_norm(matrix)
        if self.shift:
            self.shift.origin, matrix = matrix[0].astype(np.float64), matrix - matrix[0]
            self.shift.sums, size = matrix.sum(axis=0, dtype=np.float64), finite_norm(matrix)
        self._note_norm([size])
        return as_full(matrix)
