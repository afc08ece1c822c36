"""The result of a factorisation, and its error as far as the singular values reveal it."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array, Float64
from qpass_cli.choices import AlgebraName, Algorithm
from qpass_cli.errors import QpassError
from qpass_cli.linalg.quaternion import (
    as_components,
    as_full,
    conjugate,
    conjugate_transpose,
    join_numbers,
    matmul,
    times,
    with_components,
)
from qpass_cli.linalg.sources.base import unmasked


@dataclass(frozen=True, eq=False)
class Factors:
    """A truncated SVD, as `svd` and `qsvd` return it: x is approximately u diag(s) v^H.

    Attributes
    ----------
    u, v : ndarray
        (m, rank) and (n, rank), with orthonormal columns. Quaternions have a last axis of 4 as well.
    s : ndarray
        The singular values, largest first.
    passes, bytes_read : int
        Counted where the data is read.
    algorithm : str
        The one that ran.
    relative_error : float or None
        In the Frobenius norm. None for an operator of unknown norm.
    error_floor : float
        An error under this means only "at most this".
    tol_met : bool or None
        None without a tolerance, or where the floor hides the answer.
    mean : ndarray or None
        The mean row, if it was taken away: (n,), or (n, 4) for quaternions. The rest then describes the centred matrix.
    source_shape : tuple of int
        The shape of the array that was factored, before any axes were flattened into the row.
    iterations, converged : int and bool, or None
        The rounds that `complete` or `robust_pca` took, and whether they were enough.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import Factors, qsvd
    >>> x = np.ones((8, 2, 4))
    >>> qsvd(x, rank=1).save("factors.npz")
    >>> factors = Factors.load("factors.npz")
    >>> factors.s.round(6), np.allclose(factors.reconstruct(), x)
    (array([8.]), True)
    """

    u: Array = field(repr=False)
    s: Array
    v: Array = field(repr=False)
    passes: int
    algorithm: Algorithm
    bytes_read: int
    relative_error: float | None
    error_floor: float
    tol_met: bool | None = None
    mean: Array | None = field(default=None, repr=False)
    source_shape: tuple[int, ...] = ()
    iterations: int | None = None
    converged: bool | None = None

    def __post_init__(self) -> None:
        if not self.source_shape:
            object.__setattr__(self, "source_shape", (len(self.u), len(self.v), *self.u.shape[2:]))

    @property
    def rank(self) -> int:
        return len(self.s)

    @property
    def algebra(self) -> AlgebraName:
        """What the entries are: "real", "complex" or "quaternion"."""
        return "quaternion" if self.u.ndim == 3 else "complex" if self.u.dtype.kind == "c" else "real"

    def reconstruct(self, rows: slice = slice(None), *, like_source: bool = False) -> Array:
        """Return the product u diag(s) v^H, or a slice of its rows, with any mean added back.

        A real or complex matrix comes back in the shape of its source. A quaternion matrix comes back as (m, n, 4),
        unless `like_source` asks for the source's shape, which for pure quaternions leaves out the real part.
        """
        if self.algebra == "quaternion":
            product = matmul(self.u[rows] * self.s[:, None], conjugate_transpose(self.v))
        else:
            product = (self.u[rows] * self.s) @ self.v.conj().T
        if self.mean is not None:
            product += self.mean
        if self.algebra == "quaternion":
            if not like_source:
                return product
            product = product[..., -self.source_shape[-1] :]
        return product.reshape(len(product), *self.source_shape[1:])

    def project(self, rows: ArrayLike) -> Array:
        """Return the coefficients (rows - mean) v of new rows, as (k, rank), or (k, rank, 4) for quaternions.

        Rows may have several axes, as frames do. One row, without the first axis, gives a result without it. For the
        rows that were factored, the coefficients are near u diag(s).
        """
        if hasattr(rows, "tocsr") and self.algebra != "quaternion" and np.shape(rows)[1:] == (len(self.v),):
            return np.asarray(rows @ self.v - (0 if self.mean is None else self.mean @ self.v))
        array, columns, is_quaternion = as_components(unmasked(rows)), len(self.v), self.algebra == "quaternion"
        axes = array.shape[:-1] if is_quaternion else array.shape
        is_many = len(axes) > 1 and math.prod(axes[1:]) == columns
        if (is_quaternion and array.shape[-1:] not in ((3,), (4,))) or not (is_many or math.prod(axes) == columns):
            wanted = f"(k, {columns}, 4) or (k, {columns}, 3)" if is_quaternion else f"(k, {columns})"
            raise QpassError(f"the rows have shape {array.shape}; it must be {wanted}")
        matrix = as_full(array.reshape(-1, columns, array.shape[-1])) if is_quaternion else array.reshape(-1, columns)
        matrix = matrix if self.mean is None else matrix - self.mean
        coefficients = matmul(matrix, self.v) if is_quaternion else matrix @ self.v
        return coefficients if is_many else coefficients[0]

    def canonical(self) -> Factors:
        """Return factors of the same product, with each pair of vectors in a form that does not depend on the sketch.

        A pair is defined only up to a sign, a phase or a unit quaternion on its right. This form makes the leading
        entry of u's vector real and positive: the first that is within 0.1 % of the largest. Vectors of equal singular
        values can still mix.
        """
        u, v = with_components(self.u), with_components(self.v)
        sizes = np.linalg.norm(u, axis=2)
        leading = np.argmax(sizes >= 0.999 * sizes.max(axis=0), axis=0), np.arange(self.rank)
        turns = conjugate(u[leading]) / sizes[leading][:, None]
        return replace(self, u=join_numbers(times(u, turns)), v=join_numbers(times(v, turns)))

    def save(self, path: str | os.PathLike[str] | BinaryIO) -> None:
        """Write a .npz file with the arrays u, s, v and any mean. A file at `path` is replaced, whole or not at all."""
        from qpass_cli.linalg.factor_files import save_factors

        save_factors(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str] | BinaryIO) -> Factors:
        """Read what `save` or `qpass svd` wrote. Raise `FormatError` if the file is damaged or holds something else."""
        from qpass_cli.linalg.factor_files import load_factors

        return load_factors(path)


def error_floor(dtype: np.dtype) -> float:
    """Return the smallest relative error that survives the subtraction of two squared norms."""
    return 1e-6 if dtype == np.float64 else 2e-3


def truncation_errors(s: Array, matrix_norm: float) -> Float64:
    """Return the relative Frobenius error of keeping 1, 2, ... triplets.

    Every algorithm returns an orthogonal projection of the matrix, so what the singular values leave
    of its squared norm is the squared error, and no further pass is needed.
    """
    if matrix_norm == 0:
        return np.zeros(len(s))
    shares = np.square(s.astype(np.float64) / matrix_norm)
    unseen = 1 - math.fsum(shares)
    if unseen < error_floor(s.dtype) ** 2 / 4:
        unseen = 0.0
    dropped = np.append(np.cumsum(shares[:0:-1])[::-1], 0.0)
    return np.sqrt(dropped + unseen)
