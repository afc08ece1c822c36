"""Products of complex numbers and quaternions in few real multiplications.

A formula multiplies sums of the components of x by sums of those of q, pair by pair, and combines the results. Complex
numbers need 3 multiplications in place of 4 (Gauss), and quaternions 8 in place of 16 (Howell and Lafon, 1975).
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from qpass_cli.arrays import Float64

_HADAMARD = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


class Formula(NamedTuple):
    """Three matrices for which the product x q is `result @ ((left @ x) * (right @ q))`."""

    left: Float64
    right: Float64
    result: Float64


_REAL = Formula(np.eye(1), np.eye(1), np.eye(1))
_GAUSS_SUMS = np.array([[1.0, 0], [0, 1], [1, 1]])
_COMPLEX = Formula(_GAUSS_SUMS, _GAUSS_SUMS, np.array([[1.0, -1, 0], [-1, -1, 1]]))
_QUATERNION = Formula(
    np.vstack([np.eye(4), _HADAMARD]),
    np.vstack([np.eye(4)[[0, 3, 1, 2]], _HADAMARD]),
    np.hstack([2 * np.eye(4)[[0, 2, 3, 1]].T, -_HADAMARD / 4]) * [[1], [-1], [-1], [-1]],
)


@cache
def formula(components: int, *, conjugate: bool = False) -> Formula:
    """Return the formula for x q, or for conj(x) q, where x has this many components. Both have the same `left`."""
    left, right, result = {1: _REAL, 2: _COMPLEX}.get(components, _QUATERNION)
    if conjugate:
        # conj(x) q is conj(conj(q) x), so the two sides change places. They use the same sums, in another order.
        order = [right.tolist().index(row) for row in left.tolist()]
        signs = np.array([1, -1, -1, -1][: len(result)])
        right, result = left[order] * signs, result[:, order] * signs[:, None]
    if components == 3:  # A pure quaternion has no real part, so the first multiplication drops out.
        return Formula(left[1:, 1:], right[1:], result[:, 1:])
    return Formula(left, right, result)
