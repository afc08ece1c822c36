"""SciPy's sparse matrices as a source."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError
from qpass_cli.linalg.quaternion import flatten, join_numbers, norm, split_numbers, unit_actions
from qpass_cli.linalg.sources.arrangement import arrange, check_quaternion_matrix, working_dtype
from qpass_cli.linalg.sources.base import ResidentSource, not_finite
from qpass_cli.runtime.threads import in_place_of_blas, thread_map

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

# SciPy multiplies on one core, so a large matrix is cut into bands of rows. Their number follows only its size, and so
# does the rounding. Each band's product with X^H is as large as the result, so a band has many entries for each column.
_MOST_BANDS, _LEAST_BAND_ENTRIES, _LEAST_ENTRIES_PER_COLUMN = 8, 1 << 16, 10


class SparseSource(ResidentSource):
    """One real or complex sparse matrix; or the real components of a quaternion one: 1, i, j, k, or i, j, k."""

    def __init__(self, matrices: Sequence[sparray]) -> None:
        shapes = sorted({matrix.shape for matrix in matrices})
        if len(shapes) > 1:
            raise QpassError(f"the sparse components must have one shape, not {shapes}")
        stored = np.result_type(*(matrix.dtype for matrix in matrices))
        if len(matrices) > 1:
            check_quaternion_matrix((*shapes[0], len(matrices)), stored)
        arrangement = arrange(shapes[0] if len(matrices) == 1 else (*shapes[0], len(matrices)), stored)
        super().__init__(arrangement.matrix_shape, working_dtype(stored), arrangement.components)
        parts = [_canonical(matrix, arrangement.number_dtype) for matrix in matrices]
        self.stored_bytes = sum(part.data.nbytes + part.indices.nbytes + part.indptr.nbytes for part in parts)
        self.norm = math.hypot(*(norm(split_numbers(part.data)) for part in parts))
        if not math.isfinite(self.norm):
            _locate_not_finite(parts)
        self._bands = [_bands(part) for part in parts]

    def read_as(self, algebra: AlgebraName) -> None:
        if algebra == "complex" and self.components == 1:
            self.components = 2
        else:
            super().read_as(algebra)

    def running(self, width: int) -> AbstractContextManager[None]:
        return in_place_of_blas() if any(len(bands) > 1 for bands in self._bands) else nullcontext()

    def _multiply(self, thin: Array, *, adjoint: bool) -> Array:
        multiply = _transpose_times if adjoint else _times
        if self.components == 2:
            numbers = join_numbers(thin)
            product = multiply(self._bands[0], numbers.conj() if adjoint else numbers)
            return split_numbers(np.conjugate(product, out=product) if adjoint else product)
        products = (multiply(bands, flatten(thin)).reshape(-1, *thin.shape[1:]) for bands in self._bands)
        if self.components == 1:
            return next(products)
        total = np.zeros((self.shape[adjoint], *thin.shape[1:]), self.dtype)
        for product, action in zip(products, unit_actions(self.components, self.dtype, adjoint), strict=True):
            total += product @ action
        return total

    def _product(self, thin: Array) -> Array:
        return self._multiply(thin, adjoint=False)

    def _adjoint_product(self, thin: Array) -> Array:
        return self._multiply(thin, adjoint=True)


def _canonical(matrix: sparray, dtype: np.dtype) -> csr_array:
    """Return the matrix by rows, with each entry stored once. The caller's matrix is not changed."""
    rows = matrix.tocsr().astype(dtype, copy=False)
    if not rows.has_canonical_format:
        rows = rows.copy() if rows is matrix else rows
        rows.sum_duplicates()
    return rows


def _locate_not_finite(parts: Sequence[csr_array]) -> None:
    for index, part in enumerate(parts):
        if len(bad := np.flatnonzero(~np.isfinite(part.data))):
            row = int(np.searchsorted(part.indptr, bad[0], side="right")) - 1
            raise not_finite(part.data[bad[0]], row, int(part.indices[bad[0]]), index if len(parts) > 1 else None)
    raise QpassError(f"the norm of the matrix overflows {parts[0].dtype}; scale it down")


def _bands(matrix: csr_array) -> list[csr_array]:
    """Cut a matrix into bands of rows with equal numbers of entries. They share its memory."""
    from scipy.sparse import csr_array

    count = matrix.nnz // max(_LEAST_BAND_ENTRIES, _LEAST_ENTRIES_PER_COLUMN * matrix.shape[1])
    count = min(_MOST_BANDS, max(count // 2 * 2, 2)) if matrix.nnz >= 2 * _LEAST_BAND_ENTRIES else 1
    cuts = np.searchsorted(matrix.indptr, np.arange(1, count) * (matrix.nnz // count)).tolist()
    bands = []
    for top, bottom in pairwise(sorted({0, *cuts, matrix.shape[0]})):
        # The constructor would copy a view that is much smaller than its base.
        band, entries = csr_array((bottom - top, matrix.shape[1])), slice(matrix.indptr[top], matrix.indptr[bottom])
        band.data, band.indices = matrix.data[entries], matrix.indices[entries]
        band.indptr = matrix.indptr[top : bottom + 1] - entries.start
        bands.append(band)
    return bands


def _times(bands: Sequence[csr_array], thin: Array) -> Array:
    return np.concatenate(thread_map(lambda band: band @ thin, bands))


def _transpose_times(bands: Sequence[csr_array], thin: Array) -> Array:
    parts = np.split(thin, np.cumsum([band.shape[0] for band in bands[:-1]], dtype=int))
    total, *others = thread_map(lambda pair: pair[0].T @ pair[1], zip(bands, parts, strict=True))
    for other in others:
        total += other
    return total
