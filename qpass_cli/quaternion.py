"""Quaternion matrices as real arrays, for working with what `qsvd` returns.

A matrix is (m, n, 4) in the order 1, i, j, k; (m, n, 3) if it is pure; or an (m, n) numpy-quaternion array. Results
are always (m, n, 4).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpass_cli.arrays import Array
from qpass_cli.errors import MissingExtraError, QpassError, check_integer, check_number
from qpass_cli.linalg import quaternion as algebra
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.exact import exact_eigh
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.qr import qr as thin_qr
from qpass_cli.linalg.sources.arrangement import check_quaternion_matrix, working_dtype
from qpass_cli.linalg.sources.base import finite_norm, unmasked

__all__ = [
    "conjugate_transpose",
    "eigh",
    "from_numpy_quaternion",
    "lstsq",
    "matmul",
    "norm",
    "pinv",
    "qr",
    "svd",
    "tensor_product",
    "tensor_transpose",
    "to_numpy_quaternion",
]


def matmul(a: ArrayLike, b: ArrayLike) -> Array:
    """The Hamilton product a b.

    Parameters
    ----------
    a, b : array
        Of m x n and n x p quaternions.

    Returns
    -------
    ndarray
        (m, p, 4).

    Raises
    ------
    QpassError
        If the inner sizes differ.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.matmul([[[0, 1, 0, 0]]], [[[0, 0, 1, 0]]])  # i j = k
    array([[[0., 0., 0., 1.]]])
    """
    return algebra.matmul(_matrix(a), _matrix(b))


def conjugate_transpose(x: ArrayLike) -> Array:
    """The conjugate transpose x^H.

    Parameters
    ----------
    x : array
        A quaternion matrix.

    Returns
    -------
    ndarray
        (n, m, 4).

    Raises
    ------
    QpassError
        If it is not a quaternion matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.conjugate_transpose([[[1, 2, 3, 4]]])
    array([[[ 1., -2., -3., -4.]]])
    """
    return algebra.conjugate_transpose(_matrix(x))


def norm(x: ArrayLike) -> float:
    """The Frobenius norm. The spectral norm is `svd(x, 1).s[0]`.

    Parameters
    ----------
    x : array
        A quaternion matrix.

    Returns
    -------
    float
        Free of overflow and underflow.

    Raises
    ------
    QpassError
        If it is not a quaternion matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.norm(np.ones((2, 2, 4)))
    4.0
    """
    return algebra.norm(_matrix(x))


def qr(x: ArrayLike) -> tuple[Array, Array]:
    """The thin factorisation x = q r.

    Parameters
    ----------
    x : array
        A quaternion matrix.

    Returns
    -------
    q, r : ndarray
        q has orthonormal columns, and r is upper triangular with a real diagonal.

    Raises
    ------
    QpassError
        If it is not a finite quaternion matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> x = np.random.default_rng(0).random((5, 3, 4))
    >>> np.allclose(quaternion.matmul(*quaternion.qr(x)), x)
    True
    """
    finite_norm(matrix := _matrix(x))
    return thin_qr(matrix)


def svd(x: ArrayLike, rank: int | None = None) -> Factors:
    """The exact SVD, by LAPACK on the complex adjoint.

    Parameters
    ----------
    x : array
        A quaternion matrix.
    rank : int, optional
        How many triplets to keep; all by default.

    Returns
    -------
    Factors
        As from `qsvd`.

    Raises
    ------
    QpassError
        If it is not a finite quaternion matrix, or the rank is above its size.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.svd(np.ones((8, 2, 4))).s.round(6)
    array([8., 0.])
    """
    matrix = _matrix(x)
    return qsvd(matrix, min(matrix.shape[:2]) if rank is None else check_integer("rank", rank, 1), algorithm="exact")


def eigh(x: ArrayLike) -> tuple[Array, Array]:
    """Compute the eigenvalues and eigenvectors of a Hermitian matrix, so that x = v diag(w) v^H.

    Parameters
    ----------
    x : array
        A square quaternion matrix that equals its conjugate transpose, apart from rounding.

    Returns
    -------
    w : ndarray
        The n eigenvalues, which are real, in ascending order.
    v : ndarray
        (n, n, 4), with the orthonormal eigenvectors as its columns.

    Raises
    ------
    QpassError
        If it is not a finite Hermitian quaternion matrix.

    Examples
    --------
    >>> from qpass_cli import quaternion
    >>> quaternion.eigh([[[2, 0, 0, 0], [0, 0, 1, 0]], [[0, 0, -1, 0], [2, 0, 0, 0]]])[0].round(6)
    array([1., 3.])
    """
    size = finite_norm(matrix := _matrix(x))
    if len(matrix) != matrix.shape[1]:
        raise QpassError(f"the matrix has shape {matrix.shape}; only a square one has eigenvalues, so use svd")
    skew = matrix / 2 - algebra.conjugate_transpose(matrix) / 2
    if algebra.norm(skew) > float(np.finfo(matrix.dtype).eps) ** 0.5 * size:
        raise QpassError("the matrix is not Hermitian; give the mean of it and its conjugate_transpose, or use svd")
    return exact_eigh(matrix - skew)


def pinv(x: Factors | ArrayLike, rtol: float | None = None) -> Array:
    """The pseudo-inverse, v diag(1 / s) u^H.

    Parameters
    ----------
    x : Factors or array
        A truncated SVD, or a matrix, whose exact SVD is then taken.
    rtol : float, optional
        Singular values up to this share of the largest count as zero. By default it is rounding's share.

    Returns
    -------
    ndarray
        (n, m, 4).

    Raises
    ------
    QpassError
        If it is not a finite quaternion matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.pinv([[[0, 2, 0, 0]]]).round(6) + 0
    array([[[ 0. , -0.5,  0. ,  0. ]]])
    """
    return algebra.matmul(*_inverse_factors(x, rtol))


def lstsq(x: Factors | ArrayLike, b: ArrayLike, rtol: float | None = None) -> Array:
    """The w of least norm that minimises the norm of x w - b, without forming the pseudo-inverse.

    Parameters
    ----------
    x, rtol
        As for `pinv`.
    b : array
        A quaternion matrix with the rows of x.

    Returns
    -------
    ndarray
        (n, p, 4).

    Raises
    ------
    QpassError
        If the rows differ in number.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> from qpass_cli import qsvd
    >>> x, w = np.random.default_rng(0).random((9, 3, 4)), np.ones((3, 1, 4))
    >>> np.allclose(quaternion.lstsq(qsvd(x, 3), quaternion.matmul(x, w)), w)
    True
    """
    scaled_v, u_adjoint = _inverse_factors(x, rtol)
    if len(targets := _matrix(b)) != u_adjoint.shape[1]:
        raise QpassError(f"b has {len(targets)} rows and x has {u_adjoint.shape[1]}; give a vector as (m, 1, 4)")
    return algebra.matmul(scaled_v, algebra.matmul(u_adjoint, targets))


def from_numpy_quaternion(x: ArrayLike) -> Array:
    """The components of a numpy-quaternion array, of any shape.

    Parameters
    ----------
    x : array
        Of the dtype `quaternion`.

    Returns
    -------
    ndarray
        A copy, with a last axis of 4.

    Raises
    ------
    QpassError
        If it has another dtype.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.from_numpy_quaternion(quaternion.to_numpy_quaternion([1, 2, 3, 4]))
    array([1., 2., 3., 4.])
    """
    array = np.array(x, order="C")
    if array.dtype.name != "quaternion":
        raise QpassError(f"x has the dtype {array.dtype}; give a numpy-quaternion array")
    return algebra.as_components(array)


def to_numpy_quaternion(x: ArrayLike) -> Any:
    """Convert components to an array of the numpy-quaternion package.

    Parameters
    ----------
    x : array
        Of any shape, with a last axis of 4, or of 3 if it is pure.

    Returns
    -------
    ndarray
        A copy, without that axis.

    Raises
    ------
    QpassError
        If the last axis has another length, or the package is not installed.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.to_numpy_quaternion([[1, 2, 3]])[0]
    quaternion(0, 1, 2, 3)
    """
    try:
        from quaternion import as_quat_array
    except ImportError as error:
        raise MissingExtraError("this needs another package: pip install numpy-quaternion") from error
    array = np.asarray(x)
    if array.shape[-1:] not in ((3,), (4,)):
        raise QpassError(f"x has shape {array.shape}; its last axis must hold 4 components, or 3")
    return as_quat_array(
        _matrix(array.reshape(1, -1, array.shape[-1])).astype(np.float64).reshape(*array.shape[:-1], 4)
    )


def tensor_product(a: ArrayLike, b: ArrayLike) -> Array:
    """The block-circulant product a * b, whose slice k is the sum over l of a[k - l] b[l].

    Parameters
    ----------
    a, b : array
        (t, m, n, 4) and (t, n, p, 4), or with 3 components if pure.

    Returns
    -------
    ndarray
        (t, m, p, 4).

    Raises
    ------
    QpassError
        If the numbers of slices or the inner sizes differ.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> delay = np.array([[0.0, 0, 0, 0], [1, 0, 0, 0]]).reshape(2, 1, 1, 4)
    >>> quaternion.tensor_product(delay, np.arange(8).reshape(2, 1, 1, 4)).ravel()
    array([4., 5., 6., 7., 0., 1., 2., 3.])
    """
    from qpass_cli.linalg import tensor

    first, second = tensor.as_tensor(a), tensor.as_tensor(b)
    if (len(first), first.shape[2]) != second.shape[:2]:
        raise QpassError(
            f"cannot multiply shapes {first.shape} and {second.shape}: the slices or the inner sizes differ"
        )
    return tensor.tensor_product(first, second)


def tensor_transpose(x: ArrayLike) -> Array:
    """The conjugate transpose of a tensor: that of each slice, with all slices but the first in reverse order.

    Parameters
    ----------
    x : array
        (t, m, n, 4), or with 3 components if pure.

    Returns
    -------
    ndarray
        (t, n, m, 4).

    Raises
    ------
    QpassError
        If it is not a quaternion tensor.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import quaternion
    >>> quaternion.tensor_transpose(np.arange(12).reshape(3, 1, 1, 4))[:, 0, 0, :2]
    array([[ 0., -1.],
           [ 8., -9.],
           [ 4., -5.]])
    """
    from qpass_cli.linalg import tensor

    array = tensor.as_tensor(x)
    return tensor.tensor_transpose(np.pad(array, [(0, 0)] * 3 + [(4 - array.shape[3], 0)]))


def _matrix(x: ArrayLike) -> Array:
    array = algebra.as_components(unmasked(x))
    check_quaternion_matrix(array.shape, array.dtype)
    return algebra.as_full(array.astype(working_dtype(array.dtype), copy=False))


def _inverse_factors(x: Factors | ArrayLike, rtol: float | None) -> tuple[Array, Array]:
    """Return v diag(1 / s) and u^H, whose product is the pseudo-inverse."""
    factors = x if isinstance(x, Factors) else svd(x)
    if factors.algebra != "quaternion":
        raise QpassError(f"these factors are of a {factors.algebra} matrix; its pseudo-inverse is (v / s) @ u.conj().T")
    if factors.mean is not None:
        raise QpassError(
            "these factors are of a centred matrix, and do not invert the matrix; factor it without center"
        )
    rounding = max(len(factors.u), len(factors.v)) * float(np.finfo(factors.s.dtype).eps)
    kept = factors.s > factors.s[0] * (rounding if rtol is None else check_number("rtol", rtol, zero_allowed=True))
    inverses = np.divide(1, factors.s, out=np.zeros_like(factors.s), where=kept)
    return factors.v * inverses[:, None], algebra.conjugate_transpose(factors.u)
