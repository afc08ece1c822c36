"""The loops of the tiled product, around the two that `instructions.py` generates."""

from __future__ import annotations

from typing import NamedTuple

from qpass_cli.arrays import Array, Int64
from qpass_cli.linalg.tiled.instructions import UNROLL, address_of, form_sums, multiply_tile
from qpass_cli.linalg.tiled.processor import BAND, DEPTH, REGISTER_BYTES, TILE_ROWS
from qpass_cli.runtime.jit import kernel
from qpass_cli.runtime.primitives import greater, lesser

_CACHE_LINE = 64


class Matrix(NamedTuple):
    """A part of the large matrix, where it lies in memory. Its entries are side by side within each row."""

    address: int
    row_stride: int
    entry_bytes: int
    rows: int
    columns: int
    reader: int  # An index into `READERS`.


class Origin(NamedTuple):
    """Rows in the working precision, which are subtracted in turn from the rows of a matrix of bytes."""

    address: int  # 0 for none.
    row_stride: int
    entry_bytes: int
    first: int  # The one that goes with the matrix's first row.
    rows: int


@kernel
def multiply(x: Matrix, origin: Origin, adjoint: bool, right: Array, panels: Int64, sums: Array, total: Array) -> float:
    """Add each left sum of x, or of its transpose, times its right sum to `total`. Return the sum of x's squares.

    `right` is (step, sum, values), with a step for each DEPTH of the thin matrix's rows. Its values are one panel of
    columns after another, and `panels` has their widths in vectors. `total` is (sum, row, column), in whole bands of
    rows. `sums` is room for those of one patch of x, as (sum, row, column), and starts as zeros.
    """
    outer, inner = (x.columns, x.rows) if adjoint else (x.rows, x.columns)
    outer_stride, inner_stride = (x.entry_bytes, x.row_stride) if adjoint else (x.row_stride, x.entry_bytes)
    down, squares = sums.strides[2] if adjoint else sums.strides[1], 0.0

    # The next patch of x is fetched at the pace that finishes it as this patch is done.
    turns = 0
    for panel in range(len(panels)):
        turns += len(sums) * (DEPTH // UNROLL) * (BAND // TILE_ROWS[panels[panel] - 1])
    patch_rows, row_bytes = (DEPTH, BAND * x.entry_bytes) if adjoint else (BAND, DEPTH * x.entry_bytes)
    row_bytes += _CACHE_LINE
    pace = lesser(_CACHE_LINE, row_bytes // (2 * greater(turns // patch_rows, 1)) + 1)

    for top in range(0, outer, BAND):
        height = lesser(BAND, outer - top)
        for step in range(len(right)):
            length = lesser(DEPTH, inner - step * DEPTH)
            row, column = (step * DEPTH, top) if adjoint else (top, step * DEPTH)
            rows, columns = (length, height) if adjoint else (height, length)
            corner = x.address + row * x.row_stride + column * x.entry_bytes
            room = address_of(sums), sums.strides[1], sums.strides[0]
            turn = (origin.first + row) % origin.rows
            subtracted = origin.address + column * origin.entry_bytes, origin.row_stride, turn, origin.rows
            squares += form_sums(total, x.reader, (corner, x.row_stride, rows, columns), room, subtracted)

            is_last = step + 1 == len(right)
            row_ahead = x.address + (top + BAND) * outer_stride if is_last else corner + DEPTH * inner_stride
            offset_ahead = 0
            panel_address = address_of(right) + step * right.strides[0]
            for part in range(len(sums)):
                left = address_of(sums) + part * sums.strides[0]
                place = address_of(total) + part * total.strides[0] + top * total.strides[1]
                for panel in range(len(panels)):
                    vectors = panels[panel]
                    tile_rows, panel_bytes = TILE_ROWS[vectors - 1], DEPTH * vectors * REGISTER_BYTES
                    next_panel = panel_address + panel_bytes
                    panel_pace = vectors * REGISTER_BYTES * tile_rows // BAND + 1
                    for row in range(0, height, tile_rows):
                        target = place + row * total.strides[1]
                        places = left + row * down, panel_address, target, total.strides[1], next_panel, panel_pace
                        ahead = row_ahead, offset_ahead, pace, row_bytes, x.row_stride
                        row_ahead, offset_ahead = multiply_tile(total, adjoint, vectors, length, places, ahead)
                        next_panel += panel_pace * DEPTH
                    place += vectors * REGISTER_BYTES
                    panel_address += panel_bytes
    return squares
