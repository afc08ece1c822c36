"""The deterministic SVD and Hermitian eigendecomposition, by LAPACK. Quaternions go through their complex adjoint."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from qpass_cli.arrays import Array, Complex128
from qpass_cli.linalg.qr import gram_matrix, qr
from qpass_cli.linalg.quaternion import (
    as_full,
    conjugate_transpose,
    from_complex_rows,
    identity,
    join_numbers,
    matmul,
    split_numbers,
    to_complex,
)

Triplet = tuple[Array, Array, Array]

# Singular values closer than this, relative to the largest, cannot be told apart by their vectors.
_CLUSTER_GAP = 1e-13


def exact_svd(x: Array, rank: int | None = None) -> Triplet:
    """Return the leading `rank` triplets (u, s, v) of x = u diag(s) v^H; all of them by default."""
    x = as_full(x)
    if x.shape[2] < 4:
        left, s, right_rows = np.linalg.svd(join_numbers(x), full_matrices=False)  # Its zeros may have a sign.
        return split_numbers(left[:, :rank].copy()), np.abs(s[:rank]), split_numbers(right_rows[:rank].T.conj().copy())
    if x.shape[0] < x.shape[1]:
        v, s, u = exact_svd(conjugate_transpose(x), rank)
        return u, s, v
    precise = x.astype(np.float64, copy=False)
    adjoint = to_complex(precise)
    square = x.shape[0] == x.shape[1]
    if not square:
        adjoint = np.asarray(np.linalg.qr(adjoint, mode="r"))
    left, doubled, right_rows = np.linalg.svd(adjoint)
    s = np.abs(doubled[::2])
    if square:
        # Where the values are well apart, every second vector is right as it stands.
        u, v = (conjugate_transpose(from_complex_rows(rows[::2][:rank])) for rows in (left.conj().T, right_rows))
        if _is_orthonormal(u) and _is_orthonormal(v):
            return u.astype(x.dtype), s[:rank].astype(x.dtype), v.astype(x.dtype)
    rows = _one_row_of_each_pair(right_rows, s)[:rank]
    v, _ = qr(conjugate_transpose(from_complex_rows(rows)), overwrite=True)
    # The columns of x v are orthogonal already. QR gives them unit length, and completes those that vanish.
    u, _ = qr(matmul(precise, v), overwrite=True)
    return u.astype(x.dtype), s[:rank].astype(x.dtype), v.astype(x.dtype)


def exact_eigh(x: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a Hermitian quaternion matrix in ascending order, and its eigenvectors as columns."""
    doubled, vectors = np.linalg.eigh(to_complex(x))
    rows = _one_row_of_each_pair(vectors.conj().T, doubled[::2])
    v, _ = qr(conjugate_transpose(from_complex_rows(rows)), overwrite=True)
    return doubled[::2].astype(x.dtype), v.astype(x.dtype)


def _is_orthonormal(q: Array) -> bool:
    return bool(np.abs(gram_matrix(q) - identity(q.shape[1])).max() < 1e-13)


def _one_row_of_each_pair(rows: Complex128, s: Array) -> Complex128:
    """Pick vectors of the adjoint that are independent as quaternion vectors, given its sorted values `s`.

    The adjoint has each value twice, and the two vectors are one quaternion vector. Where
    values repeat, LAPACK returns any basis of their joint space, so every second vector may name one
    quaternion vector twice. Random combinations from that space do not.
    """
    picked = rows[::2].copy()
    edges = [0, *(np.flatnonzero(np.abs(np.diff(s)) > _CLUSTER_GAP * np.abs(s).max()) + 1), len(s)]
    for start, stop in pairwise(edges):
        if (size := stop - start) > 1:
            mixing = np.random.default_rng(0).standard_normal((size, 4 * size)).view(np.complex128)
            picked[start:stop] = mixing @ rows[2 * start : 2 * stop]
    return picked
