"""Products of a thin matrix with the row blocks of a large one, each in the way that is quickest for its shape.

All are in the precision of the thin matrix.
"""

from __future__ import annotations

import platform
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import NamedTuple, cast

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg import eightfold, planar
from qpass_cli.linalg.quaternion import expand, flatten, fold

# Blocks, each with the index of its first row.
Blocks = Iterable[tuple[int, Array]]

_CONVERTED_VALUES = 1 << 22
# From this many rows, OpenBLAS is 10 to 25 % faster if the product is formed transposed.
_TRANSPOSED_ROWS = 1000
_MOST_ROWS_PER_COLUMN = 16


def has_tiled_kernel() -> bool:
    """Say whether the tiled kernel is known to beat BLAS on this processor. On x86, asking loads Numba."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return False
    from qpass_cli.linalg.tiled.processor import BEATS_BLAS

    return BEATS_BLAS


def suits_tiled_kernel(components: int, width: int) -> bool:
    """Say whether large blocks will go to the tiled kernel, for a thin matrix of this width."""
    return components > 1 or width <= int(_tiled_blocks().MOST_REAL_WIDTH)


def _tiled_blocks() -> ModuleType:
    return import_module("qpass_cli.linalg.tiled.blocks")  # Only when it is needed, since it loads Numba.


class Reading(NamedTuple):
    """What one pass asks of the products with its blocks."""

    # Called with each block's first row, the block, and its sum of squares if the product found that on the way.
    measure: Callable[[int, Array, float | None], None] | None = None
    compiled: bool = False  # Whether the tiled kernel may be used.
    # Gives a row that has yet to be subtracted from this block, if there is one. The kernel does that as it reads.
    origin_of: Callable[[Array], Array | None] = lambda block: None

    def note(self, start: int, block: Array, squares: float | None) -> None:
        if self.measure:
            self.measure(start, block, squares)

    def finished(self, start: int, block: Array) -> Array:
        """Return the block less its origin, and measure it. This is for work that the kernel does not do."""
        if (origin := self.origin_of(block)) is not None:
            block = np.subtract(block, origin.astype(np.int16))
        self.note(start, block, None)
        return block


_PLAIN_READING = Reading()


class Multiplier:
    """A thin matrix that multiplies blocks from the right. It keeps the forms of itself that the blocks need."""

    def __init__(self, thin: Array, components: int, reading: Reading) -> None:
        self._thin, self._components, self._reading = thin, components, reading
        self._tiled = _tiled_blocks().TiledMultiplier(thin, components) if reading.compiled else None

    @cached_property
    def _expanded(self) -> Array:
        return expand(self._thin, self._components)

    def times(self, start: int, block: Array) -> Array:
        """Return block thin."""
        thin = self._thin
        if found := self._tiled and self._tiled.times(block, self._reading.origin_of(block)):
            self._reading.note(start, block, found[1])
            return found[0]
        block = self._reading.finished(start, block)
        if eightfold.pays(block.shape, thin.shape[1]):
            return eightfold.product(block, thin, adjoint=False)
        if planar.pays(block, thin):
            return planar.product(block, thin)
        product = np.empty((len(block), *thin.shape[1:]), thin.dtype)
        for top, part in _converted(0, block, thin.dtype):
            out = flatten(product)[top : top + len(part)]
            if len(part) < _TRANSPOSED_ROWS:
                np.matmul(flatten(part), self._expanded, out=out)
            else:
                out[...] = (self._expanded.T @ flatten(part).T).T
        return product


def multiply_blocks(
    blocks: Blocks, thin: Array, rows: int, components: int, reading: Reading = _PLAIN_READING
) -> Array:
    """Return X thin, where X has these blocks. `rows` is 0 if their number of rows is not known."""
    multiplier = Multiplier(thin, components, reading)
    return stack_rows((multiplier.times(*pair) for pair in gathered(blocks, thin, rows)), rows)


def multiply_adjoint_blocks(blocks: Blocks, thin: Array, components: int, reading: Reading = _PLAIN_READING) -> Array:
    """Return X^H thin, where X has these blocks."""
    total: Array | None = None  # The sum so far.
    unfolded: Array | None = None  # The same for the blocks that take one GEMM, which are folded together at the end.
    scratch: Array | None = None
    for start, block in gathered(blocks, thin, len(thin)):
        rows = thin[start : start + len(block)]
        origin = reading.origin_of(block)
        if found := reading.compiled and _tiled_blocks().add_adjoint_product(block, origin, rows, total):
            total, squares = found
            reading.note(start, block, squares)
            continue
        block = reading.finished(start, block)
        if eightfold.pays(block.shape, thin.shape[1]):
            total = _added(eightfold.product(block, rows, adjoint=True), total)
            continue
        if planar.pays(block, thin):
            total = np.zeros((block.shape[1], *thin.shape[1:]), thin.dtype) if total is None else total
            planar.add_adjoint_product(block, rows, total)
            continue
        for top, part in _converted(0, block, thin.dtype):
            operands = flatten(rows[top : top + len(part)]).T, flatten(part)
            if unfolded is None:
                unfolded = np.matmul(*operands)
            else:
                scratch = np.matmul(*operands, out=scratch)
                unfolded += scratch
    return cast(Array, total) if unfolded is None else _added(fold(unfolded, components), total)


def _added(part: Array, total: Array | None) -> Array:
    return part if total is None else np.add(part, total, out=part)


def stack_rows(parts: Iterator[Array], rows: int) -> Array:
    """Put the parts one under another. If `rows` gives their total, they are never all held beside the result."""
    if not rows:
        return np.concatenate(list(parts))
    whole, top = np.empty(0), 0
    for part in parts:
        if len(part) == rows:
            whole = part
            continue
        if not top:
            whole = np.empty((rows, *part.shape[1:]), part.dtype)
        whole[top : top + len(part)] = part
        top += len(part)
    return whole


def gathered(blocks: Blocks, thin: Array, rows: int) -> Blocks:
    """Join short blocks, since each costs a trip through a thin matrix with a row for every column.

    The joined block takes at most twice the memory of that matrix. `rows` is 0 if the total is not known.
    """
    room, top, held = np.empty(0), 0, 0
    for start, block in blocks:
        per_column = 2 * thin.shape[2] * thin.itemsize // (block.shape[2] * block.itemsize)
        most = thin.shape[1] * min(_MOST_ROWS_PER_COLUMN, per_column)
        most = min(most, rows or most)
        is_joined = 2 * len(block) <= most
        if held and (not is_joined or block.dtype != room.dtype or held + len(block) > len(room)):
            yield top, room[:held]
            held = 0
        if not is_joined:
            yield start, block
            continue
        if room.ndim == 1 or room.dtype != block.dtype:
            room = np.empty_like(block, shape=(most, *block.shape[1:]), order="K" if len(block) > 1 else "C")
        room[held : held + len(block)] = block
        top, held = start - held, held + len(block)
    if held:
        yield top, room[:held]


def _converted(start: int, block: Array, dtype: np.dtype) -> Blocks:
    """Convert a block some rows at a time, so that there is never a second copy of a large one."""
    step = len(block) if block.dtype == dtype else max(1, _CONVERTED_VALUES // block[0].size)
    return ((start + top, block[top : top + step].astype(dtype, copy=False)) for top in range(0, len(block), step))
