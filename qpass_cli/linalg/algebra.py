"""The operations on thin matrices that the algorithms need, and their form for a single matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.exact import Triplet, exact_svd
from qpass_cli.linalg.qr import qr
from qpass_cli.linalg.quaternion import matmul


class Algebra(Protocol):
    """The operations that a source brings, so that one listing of each algorithm serves every kind of matrix."""

    def qr(self, thin: Array, *, rough: bool = False) -> tuple[Array, Array]:
        """Return the thin QR, perhaps overwriting the argument. A `rough` q need only be well conditioned."""

    def svd(self, small: Array, rank: int) -> Triplet: ...

    def matmul(self, thin: Array, small: Array) -> Array: ...

    def stack(self, blocks: Sequence[Array]) -> Array:
        """Put thin matrices side by side."""


class DenseAlgebra:
    """One real, complex or quaternion matrix, as an array with 1, 2 or 4 components on its last axis."""

    def qr(self, thin: Array, *, rough: bool = False) -> tuple[Array, Array]:
        return qr(thin, overwrite=True, rough=rough)

    def svd(self, small: Array, rank: int) -> Triplet:
        return exact_svd(small, rank)

    def matmul(self, thin: Array, small: Array) -> Array:
        return matmul(thin, small)

    def stack(self, blocks: Sequence[Array]) -> Array:
        return np.concatenate(blocks, axis=1)
