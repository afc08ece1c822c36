"""Arrays as sources: those in memory, memory maps, and anything else that can be sliced by rows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import DTypeLike

from qpass_cli.arrays import Array
from qpass_cli.linalg.sources.base import Sliceable, unmasked
from qpass_cli.linalg.sources.blocks import BlockSource
from qpass_cli.linalg.sources.memory import DEFAULT_MEMORY, read_ahead, rows_per_block

# An array that must be converted is taken in blocks, so that no whole copy is made.
_CONVERSION_MEMORY = 96 * 10**6


class ArraySource(BlockSource):
    """An array that is sliced by rows. One in memory and in the working precision is a single block."""

    def __init__(self, array: Sliceable, memory: int | None = None, *, dtype: DTypeLike | None = None) -> None:
        super().__init__(array.shape, dtype or array.dtype)
        self._array, self._memory = array, memory
        self._resident = isinstance(array, np.ndarray) and not isinstance(array, np.memmap)

    def _block_rows(self) -> int:
        array = self._array
        is_ready = self._resident and array.dtype == self.arrangement.number_dtype
        if is_ready and self._memory is None and np.asarray(array).flags.c_contiguous:
            return self.shape[0]
        # A chunked store is read in whole chunks, or a pass would decode some of them twice.
        chunks = getattr(array, "chunks", None)
        chunk_rows = min(int(np.max(chunks[0])), self.shape[0]) if chunks else 1
        memory = self._memory or (_CONVERSION_MEMORY if self._resident else DEFAULT_MEMORY)
        return rows_per_block(memory, self.arrangement.row_bytes, chunk_rows)

    def _read(self) -> Iterable[Array]:
        rows, step = self.shape[0], self._block_rows()
        blocks = (unmasked(self._array[start : min(start + step, rows)], start) for start in range(0, rows, step))
        return blocks if self._resident else read_ahead(blocks)
