"""The tiled product from NumPy's side: the thin operand's sums, the division among threads, and the result."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.linalg.formulas import formula
from qpass_cli.linalg.tiled.instructions import READERS
from qpass_cli.linalg.tiled.kernel import Matrix, Origin, multiply
from qpass_cli.linalg.tiled.processor import BAND, DEPTH, PITCHES, REGISTER_BYTES, TILE_ROWS
from qpass_cli.runtime.threads import in_place_of_blas, thread_map

# A task makes about this many values of the result. Threads with smaller ones spend their time passing the GIL.
_LEAST_TASKS, _TASK_VALUES = 16, 1 << 19
_PACKED_VALUES = 1 << 17  # So many of the thin matrix are packed at a time, within the cache.
# A longer sum would drift in float32, so it is cut into runs of this many steps, which are added in float64.
_RUN_STEPS = (1 << 14) // DEPTH


def can_read(block: Array, dtype: np.dtype) -> bool:
    """Say whether the kernel can read this block in place, for a product in this precision."""
    is_known = block.dtype.isnative and (block.dtype.name, block.shape[2]) in READERS[dtype.name]
    return is_known and block[0].flags.c_contiguous


class PackedMatrix:
    """The right sums of a thin matrix, in the order that the kernel reads them."""

    def __init__(self, thin: Array, components: int, *, adjoint: bool) -> None:
        self.adjoint, self.width, self.formula = adjoint, thin.shape[1], formula(components, conjugate=adjoint)
        lanes, weights = REGISTER_BYTES // thin.itemsize, self.formula.right.astype(thin.dtype)
        vectors = -(-self.width // lanes)
        self.panels = np.array([len(run) for run in np.array_split(range(vectors), -(-vectors // len(TILE_ROWS)))])
        self.sums = _aligned_zeros((-(-len(thin) // DEPTH), len(weights), DEPTH * vectors * lanes), thin.dtype)
        steps = max(1, _PACKED_VALUES // (DEPTH * thin[0].size))

        @np.errstate(over="ignore", invalid="ignore")  # A new thread has its own settings.
        def pack(first: int) -> None:
            rows, room = thin[first * DEPTH : (first + steps) * DEPTH], self.sums[first : first + steps]
            if missing := -len(rows) % DEPTH:
                rows = np.concatenate([rows, np.zeros((missing, *rows.shape[1:]), rows.dtype)])
            sums = rows if components == 1 else weights @ rows.reshape(-1, rows.shape[2]).T
            sums = sums.reshape(len(weights), len(room), DEPTH, -1).swapaxes(0, 1)
            for start, stop in pairwise(np.cumsum([0, *self.panels * lanes])):
                panel = room[..., start * DEPTH : stop * DEPTH].reshape(*sums.shape[:3], -1)
                panel[..., : self.width - start] = sums[..., start:stop]

        with in_place_of_blas():
            thread_map(pack, range(0, len(self.sums), steps))


def product(
    block: Array, thin: PackedMatrix, origin: Array | None = None, total: Array | None = None
) -> tuple[Array, float]:
    """Return block thin or block^H thin, added to `total` if that is given, and the sum of the block's squares.

    A block of bytes may have an `origin`: contiguous rows in thin's precision, to subtract from its own in turn.
    """
    dtype, adjoint, parts = thin.sums.dtype, thin.adjoint, thin.sums.shape[1]
    reader = READERS[dtype.name].index((block.dtype.name, block.shape[2]))
    weights = thin.formula.result.T.astype(dtype)
    result = np.empty((block.shape[adjoint], thin.width, weights.shape[1]), dtype) if total is None else total
    runs = range(0, len(thin.sums), _RUN_STEPS)
    padded_width = thin.sums.shape[2] // DEPTH
    # A real total that has no need of padding can take the kernel's sums as they come.
    is_plain = parts == len(runs) == 1 and thin.width == padded_width
    is_added_in_place = is_plain and total is not None and total.flags.c_contiguous

    def add_run(rows: slice, step: int, products: Array) -> float:
        terms = slice(step * DEPTH, (step + _RUN_STEPS) * DEPTH)
        down, across = (terms, rows) if adjoint else (rows, terms)
        part, subtracted = block[down, across], Origin(0, 0, 0, 0, 1)
        if origin is not None:
            address, entry_bytes = origin[:, across].ctypes.data, origin[0, 0].nbytes
            subtracted = Origin(address, origin.strides[0], entry_bytes, down.start, len(origin))
        sums = _aligned_zeros((parts, DEPTH if adjoint else BAND, PITCHES[adjoint]), dtype)
        x = Matrix(part.ctypes.data, part.strides[0], part.shape[2] * part.itemsize, len(part), part.shape[1], reader)
        return multiply(x, subtracted, adjoint, thin.sums[step : step + _RUN_STEPS], thin.panels, sums, products)

    @np.errstate(over="ignore", invalid="ignore")  # A new thread has its own settings, and the callers check the range.
    def multiply_run(rows: slice, step: int) -> tuple[Array, float]:
        height, products = len(result[rows]), _aligned_zeros((parts, rows.stop - rows.start, padded_width), dtype)
        squares, products = add_run(rows, step, products), products[:, :height, : thin.width]
        entries = products[0] if parts == 1 else products.reshape(parts, -1).T @ weights
        return entries.reshape(height, thin.width, -1), squares

    @np.errstate(over="ignore", invalid="ignore")
    def fill(rows: slice) -> float:
        if is_added_in_place and rows.stop <= len(result):
            return add_run(rows, 0, result[rows].reshape(1, -1, padded_width))
        entries, squares = zip(*thread_map(partial(multiply_run, rows), runs), strict=True)
        found = entries[0] if len(runs) == 1 else np.sum(entries, axis=0, dtype=np.float64)
        if total is None:
            result[rows] = found
        else:
            result[rows] += found
        return sum(squares)

    bands = -(-len(result) // BAND)
    tasks = len(result) * parts * padded_width // _TASK_VALUES
    # A short result with long sums is one task, whose runs then share the threads.
    tasks = 1 if bands <= min(len(runs), _LEAST_TASKS) else min(bands, max(_LEAST_TASKS, tasks))
    edges = [bands * index // tasks * BAND for index in range(tasks + 1)]
    with in_place_of_blas():
        return result, sum(thread_map(fill, [slice(*pair) for pair in pairwise(edges)]))


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * dtype.itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(dtype).reshape(shape)
