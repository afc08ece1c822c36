"""Subtracting a matrix's first row from its blocks as they are read, for centring."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.sources.base import Shift, StoredSource, finite_norm


class Shifter:
    """One pass of a source's shift. The pass that measures the norm also notes the first row, and sums what is left.

    With `defers_bytes`, blocks of bytes are left as they are, for the tiled kernel to shift as it reads them.
    """

    def __init__(self, source: StoredSource, shift: Shift, *, transposed: bool, defers_bytes: bool) -> None:
        self._shift, self._dtype, self._transposed = shift, source.dtype, transposed
        self._is_first_pass, self._holds_bytes = source.norm is None, source.arrangement.dtype.itemsize == 1
        self._defers_bytes, self._origin = defers_bytes and self._holds_bytes, np.empty(0)
        if self._is_first_pass:
            shift.origin, shift.sums = np.zeros((2, source.shape[1], source.components))

    def origin_of(self, block: Array) -> Array | None:
        """Return the row that is still to be subtracted from a block that `shifted` gave, if there is one."""
        return self._origin if self._defers_bytes and block.dtype == np.uint8 else None

    def shifted(self, block: Array, start: int) -> Array:
        """Return the block less the first row, unless that is deferred. `start` is its first row, or column."""
        shift, transposed = self._shift, self._transposed
        rows, columns = (block.swapaxes(0, 1), np.s_[start : start + len(block)]) if transposed else (block, np.s_[:])
        if transposed or not start:
            if self._is_first_pass:
                finite_norm(rows[:1].astype(self._dtype), 0, start)
                shift.origin[columns] = rows[0]
            self._origin = np.empty_like(rows[0], self._dtype)  # Laid out as the rows are.
            self._origin[...] = shift.origin[columns]
        if self.origin_of(block) is not None:
            if self._is_first_pass:
                shift.sums += _column_sums(rows) - len(rows) * self._origin.astype(np.float64)
            return block
        # Differences of bytes are kept in int16, which halves the memory that a video's blocks take.
        dtype = np.dtype(np.int16) if self._holds_bytes and block.itemsize == 1 else self._dtype
        rows = np.subtract(rows, self._origin.astype(dtype, copy=False), dtype=dtype)
        if self._is_first_pass:
            shift.sums[columns] += _column_sums(rows)
        return np.ascontiguousarray(rows.swapaxes(0, 1)) if transposed else rows


def _column_sums(rows: Array) -> Array:
    """Sum floats in float64, and bytes or their differences exactly, in the narrowest type that can hold the sum."""
    if rows.dtype.kind == "f" or len(rows) >> 22:
        with np.errstate(invalid="ignore"):  # The caller finds what is not finite.
            return rows.sum(axis=0, dtype=np.float64)
    return rows.sum(axis=0, dtype=np.int32 if len(rows) >> 7 else np.int16)
