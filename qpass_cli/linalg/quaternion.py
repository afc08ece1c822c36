"""Matrices as real arrays of components: (m, n, 4) in the order 1, i, j, k, or (m, n, 3) for pure quaternions.

Real and complex numbers are subalgebras of the quaternions, so the same functions serve (m, n, 1) and (m, n, 2).
With the components interleaved, an (m, n, c) array is an m x cn real matrix without a copy. Each product is therefore
one real GEMM, and only the thin operand is ever expanded.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array, Complex128, Float64
from qpass_cli.errors import QpassError
from qpass_cli.linalg import eightfold
from qpass_cli.runtime.threads import replaces_blas, thread_map

# Row a, column b: the product of units a and b, as a signed unit numbered 1 to 4.
_UNIT_PRODUCTS = ((1, 2, 3, 4), (2, -1, 4, -3), (3, -4, -1, 2), (4, 3, -2, -1))
_CONJUGATE_SIGNS = (1, -1, -1, -1)


def dimension(components: int) -> int:
    """Return the number of components in a product with such entries. Pure quaternions give full ones."""
    return 4 if components == 3 else components


@cache
def unit_actions(components: int, dtype: np.dtype, conjugate: bool = False) -> Array:
    """Return a square matrix for each stored unit e, such that `q @ matrix` is e q, or conj(e) q."""
    actions, size = np.zeros((4, 4, 4), dtype), dimension(components)
    for unit, row in enumerate(_UNIT_PRODUCTS):
        for other, product in enumerate(row):
            sign = _CONJUGATE_SIGNS[unit] if conjugate else 1
            actions[unit, other, abs(product) - 1] = math.copysign(1, product) * sign
    return np.ascontiguousarray(actions[size - components : size, :size, :size])


def flatten(x: Array) -> Array:
    """Return the m x cn real matrix of an (m, n, c) array."""
    return x.reshape(x.shape[0], x.shape[1] * x.shape[2])


def expand(thin: Array, components: int) -> Array:
    """Return the real matrix E for which `flatten(x) @ E` is `flatten(x thin)`, where x has this many components."""
    rows, width, size = thin.shape
    if size == 1:
        return flatten(thin)
    by_unit = (thin.reshape(-1, size) @ unit_actions(components, thin.dtype)).reshape(components, rows, width * size)
    return by_unit.swapaxes(0, 1).reshape(rows * components, width * size)


def fold(products: Array, components: int) -> Array:
    """Turn the real matrix `flatten(thin).T @ flatten(x)` into the matrix x^H thin."""
    if (size := dimension(components)) == 1:
        return np.ascontiguousarray(products.T)[..., None]
    parts = products.reshape(len(products) // size, size, -1, components)
    actions = unit_actions(components, products.dtype, conjugate=True)
    total = parts[:, 0] @ actions[:, 0]
    for unit in range(1, size):
        total += parts[:, unit] @ actions[:, unit]
    # Moving a whole entry as one item makes the transposition several times faster.
    entries = total.view(f"V{size * total.itemsize}")
    return np.ascontiguousarray(entries.swapaxes(0, 1)).view(total.dtype)


def as_full(x: Array) -> Array:
    """Return `x` as floats, with a real part of zero added to pure quaternions."""
    x = np.asarray(x)
    if x.ndim != 3 or not 1 <= x.shape[2] <= 4 or x.dtype.kind not in "biuf":
        raise QpassError(f"a quaternion matrix is a real (m, n, 4) or (m, n, 3) array, not {x.dtype} {x.shape}")
    x = x.astype(np.result_type(x.dtype, np.float32), copy=False)
    return np.pad(x, ((0, 0), (0, 0), (1, 0))) if x.shape[2] == 3 else x


def as_components(x: Array) -> Array:
    """Return a numpy-quaternion array as real numbers with the components last, and any other array unchanged."""
    return np.ascontiguousarray(x).view(np.float64).reshape(*x.shape, 4) if x.dtype.name == "quaternion" else x


def split_numbers(x: Array) -> Array:
    """Return real or complex numbers as components, along a new last axis of length 1 or 2."""
    if x.dtype.kind != "c":
        return x[..., None]
    numbers = np.ascontiguousarray(x, x.dtype.newbyteorder("="))
    return numbers.view(numbers.real.dtype).reshape(*x.shape, 2)


def join_numbers(x: Array) -> Array:
    """Return one or two components as real or complex numbers. NumPy has no quaternions, so those stay as they are."""
    if x.shape[-1] == 2:
        return np.ascontiguousarray(x).view(np.result_type(x.dtype, np.complex64))[..., 0]
    return x[..., 0] if x.shape[-1] == 1 else x


def with_components(matrix: Array) -> Array:
    """Undo `join_numbers` for a matrix."""
    return matrix if matrix.ndim == 3 else split_numbers(matrix)


def matmul(a: Array, b: Array) -> Array:
    """Return the product of two matrices over one algebra, which for quaternions is Hamilton's."""
    a, b = as_full(a), as_full(b)
    if a.shape[1:] != (b.shape[0], b.shape[2]):
        raise QpassError(f"cannot multiply shapes {a.shape} and {b.shape}: the inner sizes differ")
    if eightfold.pays(a.shape, b.shape[1]):
        return eightfold.product(a, b.astype(np.result_type(a, b), copy=False), adjoint=False)
    return (flatten(a) @ expand(b, a.shape[2])).reshape(a.shape[0], *b.shape[1:])


def times(p: Array, q: Array) -> Array:
    """Return the products of single entries, which broadcast."""
    return np.einsum("...a,...ac->...c", p, np.einsum("...b,abc->...ac", q, unit_actions(p.shape[-1], q.dtype)))


def conjugate(x: Array) -> Array:
    size = dimension(x.shape[-1])
    return x * np.array(_CONJUGATE_SIGNS[size - x.shape[-1] : size], x.dtype)


def conjugate_transpose(x: Array) -> Array:
    return np.ascontiguousarray(conjugate(as_full(x)).swapaxes(0, 1))


def norm(x: Array) -> float:
    """Return the Frobenius norm, free of overflow and underflow. It is NaN or infinite if an entry is."""
    values = np.asarray(x).reshape(-1)
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    with np.errstate(all="ignore"):
        squares = _sum_of_squares(values)
        if is_safe_sum_of_squares(squares, values.dtype):
            return math.sqrt(squares)
        largest = max(float(values.max(initial=0)), -float(values.min(initial=0)))
        if largest == 0 or not math.isfinite(largest):
            return abs(largest)
        return largest * math.sqrt(_sum_of_squares(values / largest))


def is_safe_sum_of_squares(squares: float, dtype: np.dtype) -> bool:
    """Say whether a sum of squares that was formed in `dtype` has neither overflowed nor lost digits to underflow."""
    limits = np.finfo(dtype)
    return float(limits.tiny) / float(limits.eps) ** 2 < squares < math.inf


def _sum_of_squares(values: Array, run: int = 2048) -> float:
    # Short runs, added in float64, keep the rounding of float32 from growing with the size.
    whole = len(values) - len(values) % run
    runs, rest = values[:whole].reshape(-1, run), values[whole:]
    halves = np.array_split(runs, 2) if replaces_blas() and whole > 1 << 22 else [runs]
    return sum(thread_map(_squares_of_runs, halves)) + float(rest @ rest)


def _squares_of_runs(runs: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.vecdot(runs, runs).sum(dtype=np.float64))


def to_complex(x: Array) -> Complex128:
    """Return the 2m x 2n complex adjoint of a quaternion matrix, with each z + w j as [[z, w], [-w*, z*]].

    Keeping the blocks together makes the adjoint of a triangular matrix triangular.
    """
    pairs = np.ascontiguousarray(as_full(x), np.float64).view(np.complex128)
    rows, columns = pairs.shape[:2]
    adjoint = np.empty((rows, 2, columns, 2), np.complex128)
    adjoint[:, 0] = pairs
    adjoint[:, 1, :, 0] = -pairs[..., 1].conj()
    adjoint[:, 1, :, 1] = pairs[..., 0].conj()
    return adjoint.reshape(2 * rows, 2 * columns)


def from_complex_rows(rows: Array) -> Float64:
    """Return the quaternion matrix whose complex adjoint has `rows` as its rows 0, 2, 4, ..."""
    return np.ascontiguousarray(rows).view(np.float64).reshape(len(rows), -1, 4)


def to_lapack(x: Array) -> Array:
    """Return a matrix that LAPACK can factor in place of `x`: the complex adjoint, or its real or complex numbers."""
    return to_complex(x) if x.shape[2] > 2 else join_numbers(x.astype(np.float64))


def from_lapack(matrix: Array, components: int) -> Float64:
    """Undo `to_lapack`."""
    return from_complex_rows(matrix[::2]) if components > 2 else split_numbers(matrix)


def identity(size: int, dtype: DTypeLike = np.float64, components: int = 4) -> Array:
    matrix = np.zeros((size, size, dimension(components)), dtype)
    matrix[..., 0] = np.eye(size)
    return matrix
