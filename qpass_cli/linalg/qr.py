"""Thin QR by repeated Cholesky QR, shifted while the columns are nearly dependent.

Every step on the tall matrix is a GEMM. Each round measures the Gram matrix, so the loop stops only
when orthonormality is assured, and a well-conditioned sketch needs a single round.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from qpass_cli.arrays import Array, Float64
from qpass_cli.errors import QpassError
from qpass_cli.linalg import eightfold
from qpass_cli.linalg.quaternion import (
    as_full,
    conjugate_transpose,
    expand,
    flatten,
    fold,
    from_lapack,
    matmul,
    to_lapack,
)
from qpass_cli.runtime.threads import replaces_blas, thread_map

_EPS = float(np.finfo(np.float64).eps)
_MAX_ROUNDS = 12
_CHUNK_VALUES = 1 << 21


def qr(x: Array, *, overwrite: bool = False, rough: bool = False) -> tuple[Array, Array]:
    """Factor x = q r, with orthonormal columns in q and r upper triangular with a real diagonal.

    Where x has deficient rank, q is completed with orthonormal columns. `overwrite` lets q take the
    memory of x. `rough` accepts a q that is only nearly orthonormal, which often saves a round.
    """
    x = as_full(x)
    rows, width = x.shape[:2]
    if width > rows:
        q, leading = qr(x[:, :rows])
        return q, np.concatenate([leading, matmul(conjugate_transpose(q), x[:, rows:])], axis=1)

    q = np.ascontiguousarray(x) if overwrite else x.copy(order="C")
    eps = float(np.finfo(q.dtype).eps)
    gram, lengths = _gram_in_range(q)
    r: Array | None = None
    perturbed = False
    for _ in range(_MAX_ROUNDS):
        factor, inverse, condition = _cholesky(gram, shift=0.0)
        dependent = not condition < min(1e6, 0.01 / eps)
        if dependent:
            if not perturbed:
                _perturb(q, gram, eps)
                gram, perturbed = gram_matrix(q), True
            factor, inverse, _ = _cholesky(gram, shift=max(_EPS * width * 100, eps**2 * 1e4))
        _multiply_in_place(q, inverse)
        r = factor * lengths[:, None] if r is None else matmul(factor, r)
        if not dependent and (rough or _loss_is_negligible(condition, eps)):
            return q, r.astype(q.dtype)
        gram = gram_matrix(q)
    raise np.linalg.LinAlgError(f"the QR of shape {x.shape} did not converge")


def _loss_is_negligible(condition: float, eps: float) -> bool:
    """Say whether one round has left q orthonormal.

    The Gram matrix loses the square of the condition number in float64, and the product loses the condition number
    in the precision of q.
    """
    return _EPS * condition**2 + eps * condition < (1e-11 if eps == _EPS else 1e-5)


def _row_chunks(q: Array) -> Iterator[Array]:
    step = max(256, _CHUNK_VALUES // (q.shape[1] * q.shape[2]))
    return (flatten(q[start : start + step]) for start in range(0, len(q), step))


@np.errstate(all="ignore")  # The caller checks the range.
def gram_matrix(q: Array) -> Float64:
    """Return q^H q, summed in float64 whatever the precision of q."""

    @np.errstate(all="ignore")  # A new thread has its own settings.
    def of_rows(rows: Array) -> Float64:
        precise = (chunk.astype(np.float64, copy=False) for chunk in _row_chunks(rows))
        return reduce(np.add, (chunk.T @ chunk for chunk in precise))

    if replaces_blas() and len(q) > 4 * q.shape[1]:
        return fold(np.add(*thread_map(of_rows, np.array_split(q, 2))), q.shape[2])
    return fold(of_rows(q), q.shape[2])


def _gram_in_range(q: Array) -> tuple[Array, Array]:
    """Rescale, in place, columns whose squares would leave the range. Return the Gram matrix and scales."""
    gram = gram_matrix(q)
    squares = np.diagonal(gram[..., 0])
    limit = float(np.finfo(q.dtype).max) ** 0.8
    if np.all((squares > 1 / limit) & (squares < limit)):
        return gram, np.ones(len(squares))
    largest = np.maximum(q.max(axis=(0, 2)), -q.min(axis=(0, 2)))
    if not np.isfinite(largest).all():
        raise QpassError(f"a product reached {largest.max()} in {q.dtype}; scale the matrix down")
    empty = largest == 0
    q /= np.where(empty, 1, largest)[:, None]
    # Any direction serves for an empty column, since its scale in r is zero.
    q[:, empty] = np.random.default_rng(0).standard_normal((len(q), int(empty.sum()), q.shape[2]), np.float32)
    return gram_matrix(q), largest.astype(np.float64)


def _cholesky(gram: Float64, shift: float) -> tuple[Array, Array, float]:
    """Return the triangular factor, its inverse, and a bound on the condition of the unit-length columns."""
    lengths = np.sqrt(np.diagonal(gram[..., 0]))
    adjoint = to_lapack(gram / np.multiply.outer(lengths, lengths)[..., None])
    adjoint[np.diag_indices_from(adjoint)] += shift
    try:
        upper = np.linalg.cholesky(adjoint, upper=True)
    except np.linalg.LinAlgError:
        return _cholesky(gram, shift * 10) if shift else (gram, gram, np.inf)
    factor = from_lapack(upper, gram.shape[2])
    # Rounding blurs the quaternion structure: restore it before inverting, so that the two agree.
    factor[np.arange(len(factor)), np.arange(len(factor)), 1:] = 0
    inverse = from_lapack(_invert_upper(to_lapack(factor)), gram.shape[2])
    condition = float(np.sqrt(np.square(inverse).sum()))
    return factor * lengths[:, None], inverse / lengths[:, None, None], condition


def _invert_upper(upper: Array) -> Array:
    """Invert an upper triangular matrix by halves, since NumPy's own inverse makes no use of the zeros."""
    if len(upper) <= 24:
        return np.linalg.inv(upper)
    half, inverse = len(upper) // 2, np.zeros_like(upper)
    inverse[:half, :half] = first = _invert_upper(upper[:half, :half])
    inverse[half:, half:] = second = _invert_upper(upper[half:, half:])
    inverse[:half, half:] = -(first @ upper[:half, half:]) @ second
    return inverse


def _perturb(q: Array, gram: Float64, eps: float) -> None:
    """Add noise as small as rounding, which gives exactly dependent columns a direction to grow into."""
    sizes = 2 * eps * np.sqrt(np.diagonal(gram[..., 0]) / (q.shape[2] * len(q)))
    generator = np.random.default_rng(1)
    for chunk in _row_chunks(q):
        chunk += generator.standard_normal(chunk.shape, np.float32) * np.repeat(sizes, q.shape[2]).astype(q.dtype)


def _multiply_in_place(q: Array, small: Array) -> None:
    if eightfold.pays(q.shape, len(small)):
        eightfold.product(q, small.astype(q.dtype, copy=False), adjoint=False, out=q)
        return
    expanded = expand(small.astype(q.dtype, copy=False), q.shape[2])

    def multiply(chunk: Array) -> None:
        chunk[...] = chunk @ expanded

    if replaces_blas():
        thread_map(multiply, _row_chunks(q))
        return
    for chunk in _row_chunks(q):
        multiply(chunk)
