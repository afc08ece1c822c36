"""How an array of numbers is read as a real, complex or quaternion matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError, spelled
from qpass_cli.linalg.quaternion import split_numbers


@dataclass(frozen=True)
class Arrangement:
    """An array as a matrix. Its first axis has the rows, and its other axes are flattened into the row.

    For quaternions, the last axis holds the components.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    algebra: AlgebraName

    @property
    def components(self) -> int:
        return {"real": 1, "complex": 2}.get(self.algebra, self.shape[-1])

    @property
    def columns(self) -> int:
        return math.prod(self.shape[1:-1] if self.algebra == "quaternion" else self.shape[1:])

    @property
    def matrix_shape(self) -> tuple[int, int]:
        return self.shape[0], self.columns

    @property
    def number_dtype(self) -> np.dtype:
        """The type of NumPy's numbers in the working precision, which is complex for a complex matrix."""
        working = working_dtype(self.dtype)
        return np.result_type(working, np.complex64) if self.algebra == "complex" else working

    @property
    def row_bytes(self) -> int:
        """The size of a row in the working precision."""
        return self.columns * self.components * working_dtype(self.dtype).itemsize

    def as_matrix(self, block: Array) -> Array:
        """Return a block of the array as (rows, columns, components), without a copy where that is possible."""
        if self.algebra == "quaternion":
            return block.reshape(len(block), -1, self.components)
        rows = block.reshape(len(block), -1)
        return split_numbers(rows.astype(self.number_dtype, copy=False) if self.algebra == "complex" else rows)


def arrange(shape: Sequence[int], dtype: DTypeLike, algebra: AlgebraName | None = None) -> Arrangement:
    """Check that an array is a matrix over this algebra. By default (m, n, 4) and (m, n, 3) hold quaternions."""
    shape, dtype = tuple(map(int, shape)), np.dtype(dtype)
    working_dtype(dtype)
    if len(shape) < 2 or min(shape) < 1:
        raise QpassError(f"the matrix has shape {shape}; it needs at least two axes, and none of them empty")
    if algebra is None:
        algebra = "complex" if dtype.kind == "c" else "quaternion" if is_quaternion_shape(shape) else "real"
    elif algebra == "quaternion" and (dtype.kind == "c" or len(shape) < 3 or shape[-1] not in (3, 4)):
        check_quaternion_matrix(shape, dtype)
    elif algebra == "real":
        check_real(dtype)
    return Arrangement(shape, dtype, algebra)


def algebra_name(components: int) -> AlgebraName:
    return "real" if components == 1 else "complex" if components == 2 else "quaternion"


def factoring_with(algebra: AlgebraName) -> str:
    """Return what the user must ask for to factor over this algebra: an option of the command, or a function."""
    option = spelled("algebra", algebra)
    return option if option.startswith("--") else "qsvd" if algebra == "quaternion" else "svd"


def is_quaternion_shape(shape: Sequence[int]) -> bool:
    return len(shape) == 3 and shape[2] in (3, 4)


def has_components_first(shape: Sequence[int]) -> bool:
    return len(shape) == 3 and shape[0] in (3, 4) and not is_quaternion_shape(shape)


def check_quaternion_matrix(shape: tuple[int, ...], dtype: np.dtype) -> None:
    check_real(dtype)
    if is_quaternion_shape(shape) and min(shape) > 0:
        return
    remedy = "quaternions need (m, n, 4) or (m, n, 3), with m, n of at least 1"
    if has_components_first(shape) and min(shape) > 0:
        remedy = "put the components last, with numpy.moveaxis(x, 0, -1)"
    raise QpassError(f"the matrix has shape {shape}; {remedy}, or factor it as real with {factoring_with('real')}")


def check_real(dtype: np.dtype) -> None:
    if dtype.kind == "c":
        raise QpassError(f"the matrix has the complex dtype {dtype}; factor it with {factoring_with('complex')}")


def working_dtype(stored: DTypeLike) -> np.dtype:
    """Return the type of the components to compute with: float32 for single precision and for up to 16 bits."""
    dtype = np.dtype(stored)
    if dtype.kind not in "biufc":
        raise QpassError(f"the matrix has the dtype {dtype}; it must hold numbers, so convert it to floats")
    return np.dtype(np.float32 if dtype.itemsize <= {"f": 4, "c": 8}.get(dtype.kind, 2) else np.float64)
