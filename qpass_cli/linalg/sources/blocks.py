"""Sources that are read as a sequence of row blocks: one pass is one trip through the sequence."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from qpass_cli.arrays import Array
from qpass_cli.errors import QpassError, check_integer
from qpass_cli.linalg import eightfold, planar
from qpass_cli.linalg.products import (
    Blocks,
    Multiplier,
    Reading,
    gathered,
    has_tiled_kernel,
    multiply_adjoint_blocks,
    multiply_blocks,
    stack_rows,
    suits_tiled_kernel,
)
from qpass_cli.linalg.qr import qr
from qpass_cli.linalg.quaternion import as_components, as_full, is_safe_sum_of_squares, norm
from qpass_cli.linalg.sources.arrangement import working_dtype
from qpass_cli.linalg.sources.base import StoredSource, finite_norm, unmasked
from qpass_cli.linalg.sources.shifting import Shifter
from qpass_cli.linalg.sweep import Piece, assemble_basis, merge
from qpass_cli.runtime.threads import in_place_of_blas

_CACHED_VALUES = 1 << 18
_LEAST_COLUMNS = 96  # On a narrower table, the tiled kernel gains too little to load Numba for.


class BlockSource(StoredSource):
    """A matrix that is read from top to bottom, a block of rows at a time. A subclass only supplies the blocks."""

    _has_large_blocks = True  # Smaller ones go to BLAS, which then needs its threads.

    def running(self, width: int) -> AbstractContextManager[None]:
        # BLAS's own threads spin for a while after each call, and would take a core from the next pass.
        is_tiled = self._is_compiled and self._has_large_blocks and suits_tiled_kernel(self.components, width)
        has_own_threads = is_tiled or eightfold.pays((*self.shape, self.components), width)
        return in_place_of_blas() if has_own_threads else nullcontext()

    @property
    def _is_compiled(self) -> bool:
        is_large = math.prod(self.shape) * self.components >= self.compiles_from and self.shape[1] >= _LEAST_COLUMNS
        return is_large and has_tiled_kernel()

    @abstractmethod
    def _read(self) -> Iterable[Array]:
        """Return the row blocks in order, as stored. Each need stay valid only until the next is asked for."""

    @contextmanager
    def _pass_over(self, stored: Iterable[Array], *, transposed: bool = False) -> Iterator[tuple[Blocks, Reading]]:
        """Count a pass. Give its blocks as matrices, and the reading with which they must be multiplied.

        On the first pass that reading measures the norm, and raises an error at an entry that is not finite.
        """
        self.passes += 1
        norms: list[float] = []

        def measure(start: int, block: Array, squares: float | None) -> None:
            if self.norm is None:
                norms[:] = [math.hypot(*norms, self._norm_of(block, start, squares, transposed=transposed))]

        reading, shifter = Reading(measure, self._is_compiled), None
        if self.shift:
            shifter = Shifter(self, self.shift, transposed=transposed, defers_bytes=reading.compiled and not transposed)
            reading = reading._replace(origin_of=shifter.origin_of)
        yield self._prepared(stored, shifter, transposed=transposed), reading
        if self.norm is None:
            self.norm = norms[0]

    def _prepared(self, stored_blocks: Iterable[Array], shifter: Shifter | None, *, transposed: bool) -> Blocks:
        start = 0
        for stored in stored_blocks:
            self.bytes_read += stored.nbytes
            self.observer()
            block = self.arrangement.as_matrix(stored)
            is_long = planar.is_long(block.shape[1]) and not transposed
            # Whole numbers are converted later, a tile at a time, if the rows are long or the kernel can read them.
            is_read_in_place = self._is_compiled and not transposed and block.itemsize <= 2 and block.flags.c_contiguous
            if block.dtype.kind == "f" or not (is_long or is_read_in_place):
                block = np.ascontiguousarray(block, None if is_long else self.dtype)
            if shifter:
                block = shifter.shifted(block, start)
            yield start, block
            start += len(block)

    def _norm_of(self, block: Array, start: int, squares: float | None, *, transposed: bool) -> float:
        if squares is not None and (block.dtype.kind != "f" or is_safe_sum_of_squares(squares, self.dtype)):
            return math.sqrt(squares)
        if block.dtype.kind != "f":  # A few rows at a time, which stay in the cache as they are converted.
            step = max(1, _CACHED_VALUES // block[0].size)
            return math.hypot(*(norm(block[top : top + step].ravel("K")) for top in range(0, len(block), step)))
        corner = (0, start) if transposed else (start, 0)
        return finite_norm(block.astype(self.dtype, copy=False), *corner, transposed=transposed)

    def apply(self, thin: Array) -> Array:
        with self._pass_over(self._read()) as (blocks, reading):
            return multiply_blocks(blocks, thin, self.shape[0], self.components, reading)

    def apply_adjoint(self, thin: Array) -> Array:
        with self._pass_over(self._read()) as (blocks, reading):
            return multiply_adjoint_blocks(blocks, thin, self.components, reading)

    def sweep(self, thin: Array) -> tuple[Array, Array]:
        bases: list[Array] = []
        pieces: list[Piece] = []
        with self._pass_over(self._read()) as (blocks, reading):
            multiplier, unmeasured = Multiplier(thin, self.components, reading), reading._replace(measure=None)
            for start, block in gathered(blocks, thin, self.shape[0]):
                basis, r = qr(multiplier.times(start, block), overwrite=True)
                bases.append(basis)
                projected = multiply_adjoint_blocks([(0, block)], basis, self.components, unmeasured)
                pieces = [merge(*pieces, Piece(r, projected))]
        return assemble_basis(pieces[0], bases), pieces[0].projected

    def dense(self) -> Array:
        with self._pass_over(self._read()) as (blocks, reading):
            whole = (as_full(reading.finished(*pair).astype(self.dtype)) for pair in blocks)
            return stack_rows(whole, self.shape[0])


class RowBlocks(BlockSource):
    """A matrix given as row blocks, for `svd` and `qsvd`.

    Parameters
    ----------
    blocks : iterable or function
        The blocks, each with its rows on the first axis: a re-iterable such as a list, or a function that returns a new
        iterator over them. A plain iterator serves for one pass.
    shape : tuple of int, optional
        The shape of the whole array. Without it, the first block is read at once for the shape of a row, and the first
        pass counts the rows. A block with one axis is then taken as a single row.
    dtype : data type, optional
        That of the blocks, which sets the working precision. By default it is float64 if `shape` is given, and
        otherwise that of the first block.

    Raises
    ------
    QpassError
        If the shape is not that of a matrix; and from the factorisation, if the blocks do not fill it.

    Examples
    --------
    >>> import numpy as np
    >>> from qpass_cli import RowBlocks, qsvd, svd
    >>> def blocks():
    ...     return (np.full((10, 30, 4), float(index)) for index in range(5))
    >>> qsvd(RowBlocks(blocks, (50, 30, 4)), rank=1, passes=2).bytes_read
    96000
    >>> factors = svd(RowBlocks(blocks()), rank=1)
    >>> factors.passes, factors.u.shape, factors.v.shape
    (1, (50, 1), (120, 1))
    """

    _has_large_blocks = False  # The blocks' size is not known beforehand.

    def __init__(
        self,
        blocks: Iterable[ArrayLike] | Callable[[], Iterable[ArrayLike]],
        shape: tuple[int, ...] | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self._blocks, self.is_read_once = blocks, isinstance(blocks, Iterator)
        self._opened: Iterator[ArrayLike] | None = None  # The first pass, if a block of it has been looked at.
        if shape is not None:
            for size in shape:
                check_integer(f"each size in the shape {shape}", size, 1)
            super().__init__(shape, np.float64 if dtype is None else dtype)
            return
        rest = self._open()
        if (block := next(filter(np.size, map(_as_block, rest)), None)) is None:
            raise QpassError("the stream has no rows; give at least one block")
        self._opened = chain([block], rest)
        super().__init__(block.shape, block.dtype if dtype is None else dtype)
        self.shape, self.stored_bytes, self.knows_rows = (0, self.shape[1]), 0, False

    def _open(self) -> Iterator[ArrayLike]:
        return iter(self._blocks() if callable(self._blocks) else self._blocks)

    def _read(self) -> Iterator[Array]:
        if self.is_read_once and self.passes > 1:
            raise QpassError("an iterator can be read only once; use passes=1, or a function that makes a new one")
        items, self._opened = self._opened or self._open(), None
        rows, seen = self.shape[0], 0
        for item in items:
            if (block := _as_block(item, seen)).size:
                self._check(block, seen)
                seen += len(block)
                yield block
        if seen < rows:
            raise QpassError(f"the blocks end at row {seen} of {rows} in pass {self.passes}; check the shape")
        self.shape, self.knows_rows = (seen, self.shape[1]), True

    def _check(self, block: Array, top: int) -> None:
        working_dtype(block.dtype)
        if block.dtype.kind == "c" and not self.is_complex:
            raise QpassError(f"the block at row {top} is complex, and the matrix is not; give RowBlocks dtype=complex")
        if block.shape[1:] != self.array_shape[1:] or (self.knows_rows and top + len(block) > self.shape[0]):
            whole = f"a matrix of shape {self.array_shape}" if self.knows_rows else "the blocks before it"
            raise QpassError(f"the block at row {top} has shape {block.shape}, which does not fit {whole}")


def _as_block(item: ArrayLike, top: int = 0) -> Array:
    return np.atleast_2d(as_components(unmasked(item, top)))
