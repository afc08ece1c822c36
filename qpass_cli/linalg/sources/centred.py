"""A matrix less its mean row, at no extra pass.

With P the projection that takes each column's mean away, the centred matrix is P X, so only thin operands need be
touched. But a large mean would then cancel in rounded products. A source that sees its entries therefore subtracts
its first row as it reads, which is exact where it matters, and leaves a mean no larger than the spread.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.linalg.quaternion import as_full, conjugate, conjugate_transpose, matmul, norm
from qpass_cli.linalg.sources.base import Shift, Source, mean_taker


@contextmanager
def centred(source: Source) -> Iterator[CentredSource]:
    """Give a view of the source less its mean row. Afterwards the source is as it was, but for its counts."""
    known_norm, source.shift = source.norm, Shift() if source.can_shift else None
    source.norm = None if source.can_shift else known_norm
    try:
        yield CentredSource(source)
    finally:
        source.norm, source.shift = known_norm, None


class CentredSource(Source):
    """A view of a source as P X, where P takes away the mean of each column."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.shape, source.dtype, source.components)
        self._source, self._rest = source, source.known_mean()  # The mean that the shift leaves, once it is known.
        self.passes, self.bytes_read = source.passes, source.bytes_read
        self.measures_norm = source.measures_norm or source.norm is not None
        self.follows_thin_precision, self.knows_rows = source.follows_thin_precision, source.knows_rows

    @property
    def array_shape(self) -> tuple[int, ...]:
        return self._source.array_shape

    @property
    def mean(self) -> Array:
        shift = self._source.shift
        return (self._rest + (as_full(shift.origin[None])[0] if shift else 0)).astype(self.dtype)

    @property
    def cancellation(self) -> float:
        """The ratio of the norm that was measured to the centred norm, by which rounding errors are magnified."""
        return (self._source.norm or 0) / self.norm if self.norm else 1.0

    def running(self, width: int) -> AbstractContextManager[None]:
        return self._source.running(width)

    def apply(self, thin: Array) -> Array:
        product = self._source.apply(thin)
        self._note_pass()
        return _less_mean(product)

    def apply_adjoint(self, thin: Array) -> Array:
        thin = _less_mean(thin.copy())
        if self._source.shift or self._rest.size:
            product = self._source.apply_adjoint(thin)
            self._note_pass()
            return product
        # An operator shows its mean in one more column.
        extended = np.concatenate([thin, mean_taker(len(thin), thin.dtype, self.components)], axis=1)
        product = self._source.apply_adjoint(extended)
        self._note_pass(conjugate(product[:, -1]).astype(np.float64))
        return np.ascontiguousarray(product[:, :-1])

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        """Sweep X, and then correct the result. P changes the basis along just one direction."""
        basis, product = self._source.sweep(thin)
        self._note_pass()
        means = basis.mean(axis=0, keepdims=True, dtype=np.float64)
        if not (size := norm(means)):
            return basis, product
        direction = conjugate_transpose(means / size)
        old_column, old_product = matmul(basis, direction), matmul(product, direction)
        column = old_column - old_column.mean(axis=0)
        if (length := norm(column)) > math.sqrt(np.finfo(basis.dtype).eps):
            column /= length
            new_product = (old_product - conjugate(self._rest)[:, None] * (len(basis) * size)) / length
        else:  # It was the constant vector, of which the centred matrix has nothing.
            column, new_product = old_column, 0 * old_product
        back = conjugate_transpose(direction).astype(basis.dtype)
        basis += matmul((column - old_column).astype(basis.dtype), back)
        product += matmul((new_product - old_product).astype(product.dtype), back)
        return basis, product

    def dense(self) -> Array:
        matrix = self._source.dense()
        self._note_pass(matrix.mean(axis=0, dtype=np.float64))
        self.norm = norm(matrix := _less_mean(matrix))
        return matrix

    def _note_pass(self, rest: Float64 | None = None) -> None:
        """Take over the source's counts, and work out the mean and the centred norm once they can be known."""
        source, rows = self._source, self._source.shape[0]
        self.shape, self.passes, self.bytes_read = source.shape, source.passes, source.bytes_read
        if source.shift and not self._rest.size:
            rest = as_full(source.shift.sums[None])[0] / rows
        if rest is not None:
            self._rest = rest
        if self.norm is None and self._rest.size and source.norm is not None:
            share = math.sqrt(rows) * norm(self._rest) / source.norm if source.norm else 0
            self.norm = source.norm * math.sqrt(max(1 - share * share, 0))


def _less_mean(matrix: Array) -> Array:
    matrix -= matrix.mean(axis=0, dtype=np.float64).astype(matrix.dtype)
    return matrix
