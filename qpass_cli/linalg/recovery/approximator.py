"""What completion and robust PCA share: their input, and the SVD of each round."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from qpass_cli.arrays import Array, Float64, Seed
from qpass_cli.errors import QpassError
from qpass_cli.linalg.driver import factorise, make_generator, widen_sketch
from qpass_cli.linalg.factors import Factors, error_floor
from qpass_cli.linalg.method import Method
from qpass_cli.linalg.quaternion import as_components, join_numbers, with_components
from qpass_cli.linalg.sources.arrangement import Arrangement, arrange, is_quaternion_shape
from qpass_cli.linalg.sources.arrays import ArraySource
from qpass_cli.linalg.sources.base import unmasked

MAX_ITERATIONS = 1000
TOLERANCE = 1e-9  # A loop has converged when a round changes the estimate by less than this share of its norm.


def as_matrix(x: Any, *, takes_masked: bool = False) -> tuple[Float64, Arrangement]:
    """Return a copy of a dense matrix as components in float64, and its arrangement. Masked entries may become NaN."""
    if hasattr(x, "tocsr"):
        raise QpassError("the matrix is sparse; give a dense array, with NaN for any entries that are not known")
    try:
        array = as_components(np.asarray(x))
    except ValueError as error:
        raise QpassError("the rows of the matrix differ in length; give one array") from error
    if not array.ndim:
        raise QpassError(f"cannot recover a {type(x).__name__}; load the matrix, and give it as an array")
    if array.ndim != 2 and (not is_quaternion_shape(array.shape) or array.dtype.kind == "c"):
        raise QpassError(f"the matrix has shape {array.shape}; it must be (m, n), or a real (m, n, 4) or (m, n, 3)")
    arrangement = arrange(array.shape, array.dtype)
    matrix = arrangement.as_matrix(array).astype(np.float64, order="C")
    if not takes_masked:
        unmasked(x)
    elif np.any(mask := getattr(x, "_mask", False)):
        matrix[mask] = np.nan
    return matrix, arrangement


def scale_to_one(matrix: Float64) -> float:
    """Divide a finite matrix by its largest value, so that no square leaves the range. Return that value."""
    largest = float(np.abs(matrix).max()) or 1.0
    matrix /= largest
    return largest


class Approximator:
    """The SVDs of a series of matrices, each close to the last. Each sketch starts from the last vectors found."""

    def __init__(self, arrangement: Arrangement, method: Method, rng: Seed) -> None:
        self._arrangement, self._method, self._generator = arrangement, method, make_generator(rng)
        self._latest: Factors | None = None
        self._passes = self._bytes_read = 0

    def factor(self, matrix: Float64, rank: int) -> Factors:
        """Return up to `rank` triplets: fewer if the matrix has no more."""
        source, rank = ArraySource(join_numbers(matrix)), min(rank, *matrix.shape[:2])
        source.read_as(self._arrangement.algebra)
        factors = factorise(source, rank, widen_sketch(source, rank, self._method), self._generator, self._latest)
        self._latest = factors
        self._passes, self._bytes_read = self._passes + factors.passes, self._bytes_read + factors.bytes_read
        return factors

    def result(self, factors: Factors, scale: float, error: float, iterations: int, *, converged: bool) -> Factors:
        """Return the last factors in the scale and precision of the input, with the figures of the whole loop."""
        dtype = self._arrangement.number_dtype
        return replace(
            factors,
            u=factors.u.astype(dtype),
            s=(factors.s * scale).astype(np.finfo(dtype).dtype),
            v=factors.v.astype(dtype),
            passes=self._passes,
            bytes_read=self._bytes_read,
            relative_error=error,
            error_floor=error_floor(np.finfo(dtype).dtype),
            iterations=iterations,
            converged=converged,
        )


def with_values(factors: Factors, values: Array) -> Factors:
    """Return the leading vectors with these singular values."""
    return replace(factors, u=factors.u[:, : len(values)], s=values, v=factors.v[:, : len(values)])


def product_of(factors: Factors) -> Float64:
    """Return u diag(s) v^H as components. That of a pure matrix has no real part."""
    return with_components(factors.reconstruct(like_source=True))
