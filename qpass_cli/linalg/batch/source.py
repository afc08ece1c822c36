"""A batch of small matrices as one source, so that the engine's algorithms factor them all at once."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qpass_cli.arrays import Array, Float32
from qpass_cli.linalg.algorithms import BUDGETED
from qpass_cli.linalg.batch import kernels, real_kernels
from qpass_cli.linalg.batch.lanes import LANES
from qpass_cli.linalg.exact import Triplet
from qpass_cli.linalg.method import Method
from qpass_cli.linalg.quaternion import identity
from qpass_cli.linalg.sources.base import ResidentSource


def new_batch(blocks: int, *shape: int) -> Float32:
    """Return an uninitialised batch, aligned so that no vector straddles two cache lines."""
    size = blocks * math.prod(shape) * LANES
    memory = np.empty(size + LANES, np.float32)
    skip = -memory.__array_interface__["data"][0] // memory.itemsize % LANES
    return memory[skip : skip + size].reshape(blocks, *shape, LANES)


def repeated(matrix: Array, blocks: int) -> Float32:
    batch = new_batch(blocks, *matrix.shape)
    batch[...] = matrix[..., None].repeat(LANES, axis=-1)  # Whole blocks copy far quicker than single vectors.
    return batch


class BatchAlgebra:
    """The operations on a batch. If a matrix has deficient rank, the spare columns of its bases are left as zeros."""

    def __init__(self, *, real: bool) -> None:
        self._real, self._kernels = real, real_kernels if real else kernels
        self._is_first = True

    def identities(self, size: int, blocks: int) -> Float32:
        return repeated(np.eye(size) if self._real else identity(size), blocks)

    def qr(self, thin: Float32, *, rough: bool = False) -> tuple[Float32, Float32]:
        r = new_batch(len(thin), thin.shape[2], *thin.shape[2:-1])
        r.fill(0)
        # One product leaves a sketch well enough conditioned, so the first rough basis is only scaled.
        if rough and self._is_first and not self._real:
            kernels.normalise(thin)
        else:
            self._kernels.gram_schmidt(thin, r)
        self._is_first = False
        return thin, r

    def svd(self, small: Float32, rank: int) -> Triplet:
        s, u = new_batch(len(small), small.shape[2]), new_batch(*small.shape[:-1])
        u[...], v = small, self.identities(small.shape[2], len(small))
        self._kernels.jacobi(u, s, v)
        return np.ascontiguousarray(u[:, :, :rank]), s[:, :rank], np.ascontiguousarray(v[:, :, :rank])

    def matmul(self, thin: Float32, small: Float32) -> Float32:
        if self._real:
            return real_product(thin, small)
        out = new_batch(len(thin), thin.shape[1], small.shape[2], 4)
        kernels.product(thin, small, out)
        return out

    def stack(self, blocks: Sequence[Float32]) -> Float32:
        return np.concatenate(blocks, axis=2)


def real_product(left: Float32, right: Float32, *, transposed: bool = False) -> Float32:
    out = new_batch(len(left), left.shape[1 + transposed], right.shape[2])
    real_kernels.product(left, right, transposed, out)
    return out


class BatchSource(ResidentSource):
    """A batch of pure matrices as (block, row, column, 3, lane), or of real ones as (block, row, column, lane)."""

    algebra: BatchAlgebra

    def __init__(self, batch: Float32) -> None:
        super().__init__((batch.shape[1], batch.shape[2]), batch.dtype)
        self.batch, self.is_real = batch, batch.ndim == 4
        self.algebra = BatchAlgebra(real=self.is_real)
        self.stored_bytes = batch.nbytes
        self.count_sketch: Float32 | None = None  # A thin matrix with one entry a row, on wrapped diagonals.

    def _multiply(self, thin: Float32, *, adjoint: bool) -> Float32:
        if self.is_real:
            return real_product(self.batch, thin, transposed=adjoint)
        out = new_batch(len(thin), self.shape[adjoint], thin.shape[2], 4)
        kernels.pure_product(self.batch, thin, adjoint, thin.shape[2] if thin is self.count_sketch else 1, out)
        return out

    def _product(self, thin: Float32) -> Float32:
        return self._multiply(thin, adjoint=False)

    def _adjoint_product(self, thin: Float32) -> Float32:
        return self._multiply(thin, adjoint=True)


def factorise_batch(source: BatchSource, rank: int, method: Method, sketch: Float32) -> Triplet:
    """Return the leading triplets of every matrix. All share one (columns, width, 4) sketch, or its real part."""
    blocks = len(source.batch)
    if method.algorithm == "exact":
        return source.algebra.svd(source.apply(source.algebra.identities(source.shape[1], blocks)), rank)
    start = repeated(sketch[..., 0] if source.is_real else sketch, blocks)
    return BUDGETED[method.algorithm](source, start, rank, method.passes)


def factorise_with_count_sketch(source: BatchSource, rank: int, method: Method, entries: Float32) -> Triplet:
    """Return the leading triplets from a CountSketch, which adds each column, times its entry, to just one column.

    The first pass still reads every value, but multiplies it once.
    """
    if method.algorithm == "exact":
        return factorise_batch(source, rank, method, entries)
    rows, columns = source.shape
    width = min(rank + method.oversample, rows, columns)
    source.count_sketch = repeated(
        entries * (np.arange(columns)[:, None] % width == np.arange(width))[..., None], len(source.batch)
    )
    return BUDGETED[method.algorithm](source, source.count_sketch, rank, method.passes)
