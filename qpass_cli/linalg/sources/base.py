"""The one interface through which the algorithms reach a matrix."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from qpass_cli.arrays import Array, Float64
from qpass_cli.choices import AlgebraName
from qpass_cli.errors import QpassError
from qpass_cli.linalg.algebra import Algebra, DenseAlgebra
from qpass_cli.linalg.quaternion import conjugate, identity, norm
from qpass_cli.linalg.sources.arrangement import (
    algebra_name,
    arrange,
    factoring_with,
    has_components_first,
    working_dtype,
)


class Sliceable(Protocol):
    """An array that gives rows on request: a memory map, or a Zarr or HDF5 array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, rows: slice, /) -> ArrayLike: ...


class Shift:
    """What centring asks of a source: to subtract one row from every row as it reads, and to sum what is left."""

    origin: Float64  # The row that is subtracted.
    sums: Float64  # The sum of each column afterwards.


class Source(ABC):
    """A matrix X that counts its own reads. A call of `apply`, `apply_adjoint`, `sweep` or `dense` is one pass.

    Thin matrices go in and come out as real arrays with their components last: 1, 2 or 4 of them.
    """

    algebra: Algebra = DenseAlgebra()
    measures_norm = True
    follows_thin_precision = False  # Whether a float32 operand makes a pass run in float32.
    can_shift = False  # Whether it obeys `shift`, and fills that in during the pass that measures the norm.
    is_read_once = False  # Whether it is a stream that cannot start again.
    knows_rows = True  # If not, `shape` has 0 rows until the first pass has ended.
    compiles_from = math.inf  # With at least this many values, it may load Numba for the tiled kernel.
    shift: Shift | None = None

    def __init__(self, shape: tuple[int, int], dtype: np.dtype, components: int = 4) -> None:
        self.shape = shape
        self.dtype = dtype  # The working precision: float32 or float64.
        self.components = components  # 1 for real entries, 2 for complex, and 3 or 4 for quaternions.
        self.passes = 0
        self.bytes_read = 0
        self.stored_bytes = 0  # What one pass reads, where that is known.
        self.observer: Callable[[], None] = lambda: None  # Called whenever `bytes_read` has grown.
        self.norm: float | None = None  # The Frobenius norm, once a pass has seen every entry.

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The shape of the array that the matrix stands for, before any axes were flattened into the row."""
        return (*self.shape, self.components) if self.components > 2 else self.shape

    @property
    def is_complex(self) -> bool:
        """Whether the numbers that were given are complex."""
        return self.components == 2

    def default_algebra(self) -> AlgebraName:
        """Return the algebra to factor over when the user names none."""
        return algebra_name(self.components)

    def read_as(self, algebra: AlgebraName) -> None:
        """Take the entries as members of this algebra from now on, or raise an error if they cannot be."""
        if algebra != (own := algebra_name(self.components)):
            raise QpassError(f"the matrix is {own}, not {algebra}; factor it with {factoring_with(own)}")

    def running(self, width: int) -> AbstractContextManager[None]:
        """Return the context, such as a limit on threads, for a factorisation with a sketch of this width."""
        return nullcontext()

    @abstractmethod
    def apply(self, thin: Array) -> Array:
        """Return X thin, in a new array."""

    @abstractmethod
    def apply_adjoint(self, thin: Array) -> Array:
        """Return X^H thin, in a new array."""

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        """Return an orthonormal basis Q of X thin, and X^H Q."""
        raise QpassError("fused (one pass) needs the rows of the matrix; give an operator 2 or more passes")

    def known_mean(self) -> Float64:
        """Return the mean row, if that takes no pass, and otherwise nothing. This serves sources that cannot shift."""
        return np.zeros(0)

    def dense(self) -> Array:
        """Return all of X, in memory."""
        return self.apply(identity(self.shape[1], self.dtype, self.components))


class StoredSource(Source):
    """A source over an array of numbers, which can be read as a matrix over more than one algebra."""

    follows_thin_precision = can_shift = True

    def __init__(self, shape: Sequence[int], stored_dtype: DTypeLike) -> None:
        self.arrangement = arrange(shape, stored_dtype)
        super().__init__(self.arrangement.matrix_shape, working_dtype(stored_dtype), self.arrangement.components)
        self.stored_bytes = math.prod(shape) * np.dtype(stored_dtype).itemsize

    @property
    def array_shape(self) -> tuple[int, ...]:
        return (self.shape[0], *self.arrangement.shape[1:])

    @property
    def is_complex(self) -> bool:
        return self.arrangement.dtype.kind == "c"

    def default_algebra(self) -> AlgebraName:
        # An array with its components first is refused with a remedy, and not taken for a cube of 3 or 4 rows.
        is_misarranged = self.knows_rows and has_components_first(self.array_shape) and not self.is_complex
        return "quaternion" if is_misarranged else arrange(self.arrangement.shape, self.arrangement.dtype).algebra

    def read_as(self, algebra: AlgebraName) -> None:
        if algebra != self.arrangement.algebra:
            self.arrangement, self.norm = arrange(self.arrangement.shape, self.arrangement.dtype, algebra), None
            self.shape, self.components = (self.shape[0], self.arrangement.columns), self.arrangement.components


class ResidentSource(Source):
    """A matrix that is wholly in memory, so that it is one block and a sweep visits it once."""

    @abstractmethod
    def _product(self, thin: Array) -> Array: ...

    @abstractmethod
    def _adjoint_product(self, thin: Array) -> Array: ...

    def _count_pass(self) -> None:
        self.passes += 1
        self.bytes_read += self.stored_bytes

    def apply(self, thin: Array) -> Array:
        self._count_pass()
        return self._product(thin)

    def apply_adjoint(self, thin: Array) -> Array:
        self._count_pass()
        return self._adjoint_product(thin)

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        self._count_pass()
        basis, _ = self.algebra.qr(self._product(thin))
        return basis, self._adjoint_product(basis)

    def known_mean(self) -> Float64:
        means = self._adjoint_product(mean_taker(self.shape[0], self.dtype, self.components))
        return conjugate(means[:, 0]).astype(np.float64)


class Adjoint(Source):
    """A view of a source as X^H. The source goes on counting the reads."""

    def __init__(self, source: Source) -> None:
        super().__init__((source.shape[1], source.shape[0]), source.dtype, source.components)
        self.algebra = source.algebra
        self._source = source

    def apply(self, thin: Array) -> Array:
        return self._source.apply_adjoint(thin)

    def apply_adjoint(self, thin: Array) -> Array:
        return self._source.apply(thin)


def mean_taker(rows: int, dtype: DTypeLike, components: int) -> Array:
    """Return the column whose product with X^H is the conjugate of the mean row."""
    return (identity(1, dtype, components) / rows).repeat(rows, axis=0)


def unmasked(block: ArrayLike, row: int = 0) -> Array:
    """Return a plain, dense array. Masked entries are refused, since NumPy would give what lies under the mask."""
    if np.any(mask := getattr(block, "_mask", False)):
        place = np.unravel_index(np.argmax(mask), np.shape(mask))
        raise QpassError(f"the matrix has masked entries, from row {row + place[0]}; give them values with .filled()")
    return np.asarray(block.toarray() if hasattr(block, "toarray") else block)


def finite_norm(block: Array, row: int = 0, column: int = 0, *, transposed: bool = False) -> float:
    """Return the norm of a block whose corner is at (row, column), or raise an error that locates a NaN or infinity."""
    size = norm(block)
    if math.isfinite(size):
        return size
    block = block.swapaxes(0, 1) if transposed else block
    finite = np.isfinite(block)
    if finite.all():
        raise QpassError(f"the norm of the matrix overflows {block.dtype}; scale it down")
    place = np.unravel_index(np.argmin(finite), block.shape)
    raise not_finite(
        block[place], row + int(place[0]), column + int(place[1]), int(place[2]) if block.shape[2] > 2 else None
    )


def not_finite(value: complex, row: int, column: int, component: int | None) -> QpassError:
    name = "NaN" if np.isnan(value) else f"infinity ({value})"
    place = f"row {row}, column {column}" + ("" if component is None else f", component {component}")
    return QpassError(f"the matrix holds {name} at {place}; replace it with a finite value")
