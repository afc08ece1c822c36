"""A tensor as one source: a matrix for each frequency, which the algorithms factor side by side.

A thin operand is a `Thin`. A pass multiplies every frequency once, and so reads the whole tensor once.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from qpass_cli.arrays import Array
from qpass_cli.linalg.exact import exact_svd
from qpass_cli.linalg.products import multiply_adjoint_blocks
from qpass_cli.linalg.qr import qr as quaternion_qr
from qpass_cli.linalg.quaternion import from_complex_rows, matmul, to_complex
from qpass_cli.linalg.sources.base import ResidentSource
from qpass_cli.linalg.tensor import from_spectrum, to_spectrum
from qpass_cli.runtime.threads import thread_map

# The matrices of all frequencies: quaternion ones of (m, n, 4), and complex ones of (2m, 2n).
Thin = list[Array]


def _is_complex(matrix: Array) -> bool:
    return matrix.ndim == 2


def to_frequencies(x: Array) -> Thin:
    """Return the matrix of each frequency of a tensor."""
    adjoints = to_spectrum(x)
    return [
        from_complex_rows(one[::2].astype(np.complex128)).astype(x.dtype) if 2 * index % len(x) == 0 else one
        for index, one in enumerate(adjoints)
    ]


def from_frequencies(matrices: Thin, slices: int) -> Array:
    """Return the tensor of this many slices whose frequencies have these matrices."""
    dtype = np.result_type(matrices[0].dtype, np.complex64)
    return from_spectrum(
        np.stack([one if _is_complex(one) else to_complex(one).astype(dtype) for one in matrices]), slices
    )


def svd_of_each(matrices: Thin, rank: int) -> tuple[Thin, ...]:
    """Return the truncated SVD at each frequency.

    A complex matrix keeps twice the rank, since the complex adjoint of a quaternion matrix has each value twice.
    """

    def svd(matrix: Array) -> tuple[Array, Array, Array]:
        if not _is_complex(matrix):
            return exact_svd(matrix, rank)
        u, s, rows = np.linalg.svd(matrix, full_matrices=False)
        return u[:, : 2 * rank], s[: 2 * rank], rows[: 2 * rank].conj().T

    return tuple(map(list, zip(*thread_map(svd, matrices), strict=True)))


def _times(matrix: Array, thin: Array) -> Array:
    return matrix @ thin if _is_complex(matrix) else matmul(matrix, thin)


def _adjoint_times(matrix: Array, thin: Array) -> Array:
    return (thin.conj().T @ matrix).conj().T if _is_complex(matrix) else multiply_adjoint_blocks([(0, matrix)], thin, 4)


class SpectrumAlgebra:
    """The operations of the algorithms, done at every frequency."""

    def qr(self, thin: Any, *, rough: bool = False) -> Any:
        def qr(matrix: Array) -> tuple[Array, Array]:
            if _is_complex(matrix):  # NumPy's QR would turn single precision into double.
                return linalg.qr(matrix, overwrite_a=True, mode="economic", check_finite=False)
            return quaternion_qr(matrix, overwrite=True, rough=rough)

        return tuple(map(list, zip(*thread_map(qr, thin), strict=True)))

    def svd(self, small: Any, rank: int) -> Any:
        return svd_of_each(small, rank)

    def matmul(self, thin: Any, small: Any) -> Any:
        return list(map(_times, thin, small))

    def stack(self, blocks: Sequence[Any]) -> Any:
        return [np.concatenate(matrices, axis=1) for matrices in zip(*blocks, strict=True)]


class SpectrumSource(ResidentSource):
    """A tensor in memory, held as the matrices of its frequencies."""

    algebra = SpectrumAlgebra()

    def __init__(self, x: Array) -> None:
        super().__init__((x.shape[1], x.shape[2]), x.dtype)
        self._matrices, self.stored_bytes = to_frequencies(x), x.nbytes

    def at_every_frequency(self, matrix: Array) -> Thin:
        """Return the frequencies of the tensor whose first slice is `matrix`, and whose others are zero."""
        adjoint = to_complex(matrix).astype(np.result_type(self.dtype, np.complex64))
        return [adjoint if _is_complex(one) else matrix for one in self._matrices]

    def _product(self, thin: Any) -> Any:
        return thread_map(lambda pair: _times(*pair), zip(self._matrices, thin, strict=True))

    def _adjoint_product(self, thin: Any) -> Any:
        return thread_map(lambda pair: _adjoint_times(*pair), zip(self._matrices, thin, strict=True))

    def dense(self) -> Any:
        self._count_pass()
        return self._matrices
